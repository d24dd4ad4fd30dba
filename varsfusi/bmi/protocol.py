"""Version 1 of the wire protocol: a line of JSON, and after `image` and `iq` the array's bytes."""

import json
import math
import socket
import time
from typing import Any

import numpy as np

from varsfusi.errors import InputError

VERSION = 1
DEFAULT_PORT = 5757
MAX_LINE_BYTES = 1 << 16
MAX_ARRAY_BYTES = 256 << 20
STALL_S = 10.0
"""The longest that a line may take, and the longest pause within an array."""
_ARRAYS = {"image": ("<f4", (2,)), "iq": ("<c8", (2, 3))}

Message = dict[str, Any]


class FramingError(InputError):
    """It is unknown where the next message starts, so the connection must end."""


class Channel:
    """Messages over a socket. The end of the stream raises EOFError."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = connection
        self._unread = bytearray()

    def _fill(self, view: memoryview, timeout_s: float | None) -> int:
        self.socket.settimeout(None if timeout_s is None else max(timeout_s, 1e-3))
        try:
            count = self.socket.recv_into(view)
        except TimeoutError:
            raise FramingError("the message stalled", "Connect again.") from None
        if not count:
            raise EOFError
        return count

    def read_line(self, patience_s: float | None = None) -> Message:
        """The next message. `patience_s` limits the wait for its first byte."""
        scratch = memoryview(bytearray(4096))
        deadline = None
        while (end := self._unread.find(b"\n", 0, MAX_LINE_BYTES)) < 0:
            if len(self._unread) >= MAX_LINE_BYTES:
                raise FramingError(f"a line is above the limit of {MAX_LINE_BYTES} bytes")
            if self._unread and deadline is None:
                deadline = time.monotonic() + STALL_S
            self._unread += scratch[
                : self._fill(scratch, deadline - time.monotonic() if deadline else patience_s)
            ]
        line = self._unread[:end]
        self._unread = self._unread[end + 1 :]
        try:
            message = json.loads(line)
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            raise FramingError(f"expected a JSON object on one line, found {bytes(line[:40])!r}")
        return message

    def read_array(self, message: Message) -> np.ndarray | None:
        """The array that follows `message`, if its type has one."""
        if not isinstance(kind := message.get("type"), str) or kind not in _ARRAYS:
            return None
        dtype, ranks = _ARRAYS[kind]
        shape = message.get("shape")
        order = message.get("order", "C")
        sound = isinstance(shape, list) and all(type(size) is int and size > 0 for size in shape)
        if not sound or not shape or len(shape) not in ranks or order not in ("C", "F"):
            raise FramingError(
                f"expected a shape of {ranks[-1]} positive whole numbers, and the order C or F"
            )
        if (size := math.prod(shape) * np.dtype(dtype).itemsize) > MAX_ARRAY_BYTES:
            raise FramingError(
                "the array is above the limit of 256 MiB", "Send the frames in several messages."
            )
        data = np.empty(size, np.uint8)
        view = data.data
        held = min(size, len(self._unread))
        view[:held], self._unread = self._unread[:held], self._unread[held:]
        while held < size:
            held += self._fill(view[held:], STALL_S)
        return data.view(dtype).reshape(shape, order=order)

    def send(self, message: Message, array: np.ndarray | None = None) -> None:
        self.socket.settimeout(STALL_S)
        header = message if array is None else message | {"shape": array.shape}
        self.socket.sendall(json.dumps(header).encode() + b"\n")
        if array is not None:
            self.socket.sendall(
                np.ascontiguousarray(array, _ARRAYS[message["type"]][0]).reshape(-1).view(np.uint8).data
            )


class Client:
    """Each call sends a message of that type and returns the reply. A refusal raises InputError."""

    def __init__(self, port: int = DEFAULT_PORT, host: str = "127.0.0.1", token: str | None = None) -> None:
        try:
            self.channel = Channel(socket.create_connection((host, port), STALL_S))
        except OSError as error:
            raise InputError(
                f"no server answers at {host}:{port} ({error})", "Start `varsfusi bmi serve`."
            ) from error
        try:
            self.greeting = self("hello", version=VERSION, token=token)
        except InputError:
            self.close()
            raise

    def __call__(self, kind: str, array: np.ndarray | None = None, **keys: Any) -> Message:
        try:
            self.channel.send({"type": kind, **keys}, array)
            reply = self.channel.read_line()
        except (OSError, EOFError) as error:
            raise InputError("the server closed the connection", "See what it printed.") from error
        if not reply.get("ok"):
            raise InputError(f"the server refused {kind}: {reply.get('error')}")
        return reply

    def close(self) -> None:
        self.channel.socket.close()
