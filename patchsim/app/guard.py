"""Letting in only the browser that was given the printed address."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
UPLOAD_LIMIT = 100_000_000  # bytes in a file
TOO_LARGE = f"A file can be at most {UPLOAD_LIMIT // 10**6} MB. Crop it, or name it in a scenario that you start with."
_COOKIE = "patchsim"


class Guard:
    """ASGI middleware. The address's key is exchanged for a cookie, which every other request must then bring."""

    def __init__(self, app: ASGIApp, port: int):
        self._app, self._key = app, secrets.token_urlsafe(24)
        self._host = HOST if port == 80 else f"{HOST}:{port}"  # as a browser writes it
        # A browser sends a host's cookies to all its ports, but only for their own path, which no other server knows.
        self._root = f"/{secrets.token_hex(12)}"
        self.address = f"http://{self._host}/?key={self._key}"
        self._headers = {
            "Content-Security-Policy": (
                "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
                f"connect-src 'self' ws://{self._host}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
            ),
            "Cache-Control": "no-store",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        instead = None if scope["type"] == "lifespan" else self._instead(HTTPConnection(scope))
        if instead and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            answer = instead or self._app
            await answer({**scope, "root_path": self._root}, receive, send_with_headers)

    def _instead(self, request: HTTPConnection) -> Response | None:
        """The answer to a request that is not to reach the app."""
        headers, origin = request.headers, f"http://{self._host}"
        if (
            headers.get("host") != self._host
            or headers.get("origin", origin) != origin
            or headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        ):
            return PlainTextResponse("Paste the address that patchsim app printed into the address bar.", 403)
        if request.scope["path"] == "/" and self._is_key(request.query_params.get("key", "")):
            response = RedirectResponse(f"{self._root}/", 303)  # which takes the key out of the address bar
            response.set_cookie(_COOKIE, self._key, path=f"{self._root}/", httponly=True, samesite="strict")
            return response
        is_within = request.scope["path"].startswith(f"{self._root}/")
        if not (self._is_key(request.cookies.get(_COOKIE, "")) and is_within):
            return PlainTextResponse("Open the whole address that patchsim app printed, with its key.", 403)
        # The server reads no more of a body than its stated length, so that is all there is to check.
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its length.", 411)
        if int(headers.get("content-length", 0)) > UPLOAD_LIMIT:
            return PlainTextResponse(TOO_LARGE, 413)
        return None

    def _is_key(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), self._key.encode())
