"""The client of the controller's HTTP API, which every operator's command uses."""

import ssl
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name

PREFIX = "/api/v1"


class ApiClient:
    """Paths are given from /api/v1 on. A refusal is raised as an `InputError` with its reason."""

    def __init__(self, url: str, token: str, ca_file: Path | None = None) -> None:
        if not token.isascii() or not token.isprintable() or not token.strip():
            raise InputError("the API token is not usable. Copy it again, on one line.")
        self._url = url.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token.strip()}"}
        self._ca_file = ca_file

    def get(self, path: str, **query: Any) -> Any:
        return self._request("GET", path, params={k: v for k, v in query.items() if v is not None})

    def post(self, path: str, body: Any = None) -> Any:
        return self._request("POST", path, json=body)

    def put(self, path: str, body: Any) -> Any:
        return self._request("PUT", path, json=body)

    def delete(self, path: str) -> Any:
        return self._request("DELETE", path)

    def zone_path(self, zone: str | None, *parts: str) -> str:
        """The path /zones/ZONE/part/part. With None, the zone is the controller's only one."""
        if zone is None:
            names = [found["name"] for found in self.get("/zones")]
            if len(names) != 1:
                raise InputError(f"name the zone with --zone: one of {', '.join(names)}.")
            zone = names[0]
        return "/".join(["/zones", checked_name(zone), *(quote(part, safe="") for part in parts)])

    def _request(self, method: str, path: str, **options: Any) -> Any:
        secure = self._url.startswith("https:")
        try:
            response = httpx.request(
                method,
                self._url + PREFIX + path,
                headers=self._headers,
                verify=secure and ssl.create_default_context(cafile=self._ca_file),
                trust_env=secure,
                timeout=120,
                **options,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise InputError(
                f"no controller answers at {self._url} ({error}). "
                "Start it with `gridflock controller run`, or check --url."
            ) from None
        except ValueError:
            raise InputError("a number is not finite. Give an ordinary number.") from None
        try:
            answer = response.json() if response.content else None
        except ValueError:
            raise InputError(f"{self._url} is not a Gridflock controller. Check --url.") from None
        if not response.is_success:
            reason = answer.get("detail") if isinstance(answer, dict) else None
            raise InputError(str(reason or f"the controller answered {response.status_code}."))
        return answer
