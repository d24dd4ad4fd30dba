"""Who may talk to the app."""

import hmac
from typing import Any

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Guard:
    """Every request and socket needs the token: in the address, or in the cookie that such a request sets.

    Cookies ignore ports, so a page of another local server would send ours. Hence the check of the origin.
    """

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self.app = app
        self.token = token
        self.cookie = f"varsfusi-{port}"
        self.hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    def _knows(self, given: Any) -> bool:
        return hmac.compare_digest(str(given).encode(errors="replace"), self.token.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        host = request.headers.get("host")
        in_address = self._knows(request.query_params.get("token"))
        local = host in self.hosts and request.headers.get("origin") in (None, f"http://{host}")
        if not local or not (in_address or self._knows(request.cookies.get(self.cookie))):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await PlainTextResponse("Open the address that `varsfusi app` printed.", 403)(
                scope, receive, send
            )

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = [(b"x-frame-options", b"DENY"), (b"referrer-policy", b"same-origin")]
                cookie = f"{self.cookie}={self.token}; Path=/; HttpOnly; SameSite=Lax".encode()
                if in_address:
                    headers.append((b"set-cookie", cookie))
                message["headers"] = [*message.get("headers", []), *headers]
            await send(message)

        await self.app(scope, receive, send_guarded)
