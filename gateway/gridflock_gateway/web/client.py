"""The client of a gateway's API, which the household's commands and the bench use."""

import json
import urllib.error
import urllib.request
from typing import Any, Self
from urllib.parse import quote

from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.errors import InputError


class GatewayClient:
    """A refusal is raised as an `InputError` with its reason."""

    def __init__(self, url: str, token: str) -> None:
        self._url, self._token = url, token
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    @classmethod
    def for_settings(cls, settings: GatewaySettings) -> Self:
        if not settings.token_file.exists():
            raise InputError("the gateway has never run. Start it with `gridflock gateway run`.")
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.web.host, settings.web.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{settings.web.port}"
        return cls(url, settings.token_file.read_text(encoding="ascii").strip())

    def call(self, method: str, *path: str, body: Any = None) -> Any:
        """`call("PATCH", "plugs", plug_id, body={...})` is PATCH /api/v1/plugs/ID."""
        request = urllib.request.Request(
            "/".join([self._url, "api/v1", *(quote(part, safe="") for part in path)]),
            data=None if body is None else json.dumps(body).encode(),
            headers={"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"},
            method=method,
        )
        try:
            try:
                with self._opener.open(request, timeout=90) as response:
                    return json.load(response)
            except urllib.error.HTTPError as refusal:
                with refusal:
                    reason = json.load(refusal)["error"]
        except OSError as error:
            reason = (
                f"no gateway answers at {self._url} ({getattr(error, 'reason', error)}). "
                "Start it with `gridflock gateway run`."
            )
        except (ValueError, LookupError):
            reason = f"{self._url} did not answer as a gateway does. Check [web], and its log."
        raise InputError(reason)
