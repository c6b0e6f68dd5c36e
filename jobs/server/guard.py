"""Refuse, before its body is read, a request that is not the owner's or that is past a limit."""

import hmac
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BYTES = 200_000_000  # in a request
MOST_WAITING = 32  # uploads in hand at once, beyond those that are being recognised
_OPEN = ("/", "/health")  # which tell nothing of a store


def error_response(status: int, message: str, parameter: str | None = None) -> JSONResponse:
    """In the shape of OpenAI's errors."""
    kind = (
        "server_error" if status >= 500 else "rate_limit_error" if status == 429 else "invalid_request_error"
    )
    error = {
        "message": message,
        "type": kind,
        "param": parameter,
        "code": "invalid_api_key" if status == 401 else None,
    }
    return JSONResponse({"error": error}, status, {"Retry-After": "2"} if status in (429, 503) else None)


class Guard:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, key: str | None, workers: int) -> None:
        self._app, self._key, self._room = app, key, workers + MOST_WAITING

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        uploads, received = int(scope["method"] == "POST"), 0
        if refusal := self._refusal(scope["path"], Headers(scope=scope), uploads):
            return await error_response(*refusal)(scope, receive, send)

        async def counted() -> Message:
            """A body that is sent in chunks gives no length in advance."""
            nonlocal received
            received += len((message := await receive()).get("body", b""))
            if received > MOST_BYTES:
                raise HTTPException(*_TOO_LARGE)
            return message

        self._room -= uploads
        try:
            return await self._app(scope, counted, send)
        finally:
            self._room += uploads

    def _refusal(self, path: str, headers: Headers, uploads: int) -> tuple[int, str] | None:
        host, length = headers.get("host", ""), headers.get("content-length", "0")
        if not self._key and not _is_loopback(
            host
        ):  # another site's name may have been pointed at this machine
            return 403, "without a key, this server answers only to localhost"
        if "origin" in headers and headers["origin"].partition("://")[2] != host:
            return 403, "a page of another site may not use this server"
        if path not in _OPEN and headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return 403, "a page of another site may not use this server"
        given = headers.get("authorization", "").removeprefix("Bearer ").encode()
        if self._key and path not in _OPEN and not hmac.compare_digest(given, self._key.encode()):
            return 401, "the API key is missing or wrong"
        if length.isdecimal() and (len(length) > 12 or int(length) > MOST_BYTES):
            return _TOO_LARGE
        return (429, "too many requests are waiting; try again shortly") if uploads > self._room else None


_TOO_LARGE = (
    413,
    f"a request holds at most {MOST_BYTES // 10**6} MB; use `soundalike transcribe` for a larger file",
)


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    return False
