"""Serving an HTTP application from a daemon's own event loop."""

import asyncio
import contextlib
import socket
from collections.abc import Iterator
from pathlib import Path

import uvicorn
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp

from gridflock_runtime.errors import InputError


class Refusal(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


def refusal(status: int, detail: object) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
    # A stranger's text may hold half a surrogate pair, which UTF-8 cannot carry.
    text = str(detail).encode(errors="replace").decode()
    return JSONResponse({"detail": text}, status, headers.get(status))


async def read_body(request: Request, max_bytes: int) -> bytes:
    body = bytearray()
    too_large = Refusal(413, f"the request is over the limit of {max_bytes} bytes.")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large
    async for chunk in request.stream():
        body += chunk
        if len(body) > max_bytes:
            raise too_large
    return bytes(body)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The daemon handles signals itself."""
        yield


class Listener:
    """Takes its port when it is made, so that a taken port stops a daemon before it acts."""

    def __init__(
        self, app: ASGIApp, host: str, port: int, cert_file: Path | None, key_file: Path | None
    ) -> None:
        config = uvicorn.Config(
            app,
            ssl_certfile=cert_file,
            ssl_keyfile=key_file,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=1000,
            timeout_graceful_shutdown=2,
        )
        self._server = _Server(config)
        try:
            config.load()
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family)
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port}: {error.strerror or error}. Stop what is using "
                "the port, or change the host, port or certificate in the settings."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    async def run(self) -> None:
        serving = asyncio.ensure_future(self._server.serve([self._socket]))
        try:
            await asyncio.shield(serving)
        finally:
            self._server.should_exit = True
            await serving
