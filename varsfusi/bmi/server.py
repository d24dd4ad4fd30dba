"""The TCP server. Each connection has a thread, and nothing that a client does ends the others."""

import ipaddress
import os
import socket
import socketserver
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any

import numpy as np

from varsfusi.bmi.conversation import Conversation, StreamMaker, greet
from varsfusi.bmi.decoder import OnlineDecoder
from varsfusi.bmi.protocol import DEFAULT_PORT, VERSION, Channel, FramingError, Message
from varsfusi.errors import InputError

MAX_CONNECTIONS = 32
_HELLO_S = 5.0


def stream_maker(method: str, frames: int, frame_rate_hz: float | None, device: str) -> StreamMaker:
    """Load and warm up the method now, so that the first frames do not wait for it."""
    from varsfusi.models.weights import load_reconstructor
    from varsfusi.reconstruction.stream import DopplerStream

    model = load_reconstructor(method, device=device)
    usual_hz = frame_rate_hz or max(model.provenance.get("training", {}).get("frame_rate_hz", [500]))
    stream = DopplerStream(model, frame_rate_hz=usual_hz, frames=frames)
    stream.push(np.ones((stream.frames * stream.stride, 16, 16), np.complex64))
    return lambda rate_hz: DopplerStream(model, frame_rate_hz=rate_hz or frame_rate_hz, frames=frames)


def check_address(host: str, token: str | None) -> None:
    """Refuse to listen beyond this machine without a token. A name counts as loopback only if it is `localhost`."""
    with suppress(ValueError):
        if host == "localhost" or ipaddress.ip_address(host).is_loopback:
            return
    if not token:
        raise InputError(
            f"{host!r} is not a loopback address, and needs a token", "Set VARSFUSI_TOKEN, or --token."
        )


class Server(socketserver.ThreadingTCPServer):
    """Listens once it is made, and answers in `serve_forever`. Port 0 takes a free one."""

    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # there it would let a second server take the port
    request_queue_size = 128

    def __init__(
        self,
        decoder: OnlineDecoder,
        make_stream: StreamMaker,
        host: str = "127.0.0.1",
        port: int = DEFAULT_PORT,
        token: str | None = None,
    ) -> None:
        check_address(host, token)
        self.decoder = decoder
        self.make_stream = make_stream
        self.token = token or None
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._activity: dict[socket.socket, tuple[bool, float]] = {}
        self._guard = threading.Lock()
        try:
            super().__init__((host, port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise InputError(
                f"cannot listen at {host}:{port} ({error.strerror})", "Choose another --port."
            ) from error

    @property
    def port(self) -> int:
        return int(self.server_address[1])

    def _note(self, connection: socket.socket, greeted: bool) -> None:
        """Past the limit, drop the quietest connection. Those that have not said hello compete only with each other."""
        with self._guard:
            self._activity.pop(connection, None)
            rivals = [other for other, (known, _) in self._activity.items() if known == greeted]
            if len(rivals) >= MAX_CONNECTIONS:
                del self._activity[dropped := min(rivals, key=self._activity.__getitem__)]
                with suppress(OSError):
                    dropped.shutdown(socket.SHUT_RDWR)
            self._activity[connection] = greeted, time.monotonic()

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError, EOFError):  # the client is gone
                self._converse(Channel(request))
        finally:
            with self._guard:
                self._activity.pop(request, None)

    def _converse(self, channel: Channel) -> None:
        conversation = Conversation(self.decoder, self.make_stream)
        try:
            self._note(channel.socket, False)
            greet(channel.read_line(_HELLO_S), self.token)
            reply = {"ok": True, "version": VERSION, **self.decoder.status()}
            while True:
                self._note(channel.socket, True)
                channel.send(reply)
                message = channel.read_line()
                reply = _answer(conversation, message, channel.read_array(message))
        except FramingError as error:
            channel.send({"ok": False, "error": str(error), "closing": True})
            # Closing with unread bytes resets the connection, and the client would lose this reply.
            channel.socket.shutdown(socket.SHUT_WR)
            channel.socket.settimeout(1)
            deadline = time.monotonic() + 1
            while channel.socket.recv(1 << 16) and time.monotonic() < deadline:
                pass


def _answer(conversation: Conversation, message: Message, array: np.ndarray | None) -> Message:
    try:
        return {"ok": True, **conversation.answer(message, array)}
    except InputError as error:
        return {"ok": False, "error": str(error)}
    except Exception as error:  # an experiment is running: report the fault, and go on
        traceback.print_exc(file=sys.stderr)
        return {"ok": False, "error": f"internal error: {error!r}"}
