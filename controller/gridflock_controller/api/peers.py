"""Passing a request on to the controller process that drives its zone."""

import functools
import ssl

import httpx
from starlette.requests import Request

from gridflock_controller.api_settings import ApiSettings

#: Marks a request that has been passed on once, and is not passed on again.
FORWARDED = "gridflock-forwarded"


class Peers:
    def __init__(self, settings: ApiSettings) -> None:
        self._settings = settings

    @functools.cached_property
    def _trust(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self._settings.ca_file)

    async def forward(self, address: str, request: Request, body: bytes) -> httpx.Response | None:
        """The same request, with its caller's own token. None if the process does not answer."""
        names = ("authorization", "content-type", "accept")
        headers = {
            name: request.headers[name].encode("latin-1")
            for name in names
            if name in request.headers
        }
        target = request.scope["raw_path"] + b"?" + request.scope["query_string"]
        try:
            async with httpx.AsyncClient(verify=self._trust, trust_env=False) as client:
                return await client.request(
                    request.method,
                    httpx.URL(address, raw_path=target),
                    headers=[(k.encode(), v) for k, v in (headers | {FORWARDED: b"1"}).items()],
                    content=body,
                    timeout=httpx.Timeout(10 if request.method == "GET" else 100, connect=2),
                )
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError):
            return None
