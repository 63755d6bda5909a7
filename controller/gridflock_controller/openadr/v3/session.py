"""Requests to a 3.1 server: the token, and pages."""

import json
import math
import re
import time
from typing import Any
from urllib.parse import urlsplit

import httpx

from gridflock_controller.openadr.events import MAX_EVENTS
from gridflock_controller.openadr.settings import OpenAdrSettings, checked_url
from gridflock_controller.openadr.ven import TRIES, VtnError, exchange
from gridflock_runtime.errors import InputError

PAGE = 50


def _json(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise VtnError("its reply is not JSON. Check the settings url and version") from None


def _text(reply: Any, name: str) -> str:
    value = reply.get(name) if isinstance(reply, dict) else None
    if not isinstance(value, str) or not re.fullmatch(r"[!-~]{1,8000}", value):
        raise VtnError(f"its reply has no usable {name}")
    return value


class Session:
    def __init__(self, client: httpx.AsyncClient, settings: OpenAdrSettings) -> None:
        self._client, self._settings = client, settings
        self._url = (settings.url or "").rstrip("/")
        self._headers: dict[str, str] = {}
        self._renew_at = -math.inf

    async def _token_url(self) -> str:
        if self._settings.token_url:
            return self._settings.token_url
        try:
            reply = await exchange(self._client, "GET", f"{self._url}/auth/server")
        except VtnError as error:
            if error.status != 404:
                raise
            return f"{self._url}/auth/token"
        named = _text(_json(reply), "tokenURL")
        try:
            if urlsplit(checked_url(named))[:2] == urlsplit(self._url)[:2]:
                return named
        except InputError:
            pass
        raise VtnError(
            f"it wants our secret sent to {named[:200]}. If that is right, make it the token_url"
        )

    async def _sign_in(self) -> None:
        settings = self._settings
        if settings.client_secret is None or time.monotonic() < self._renew_at:
            return
        form = {
            "grant_type": "client_credentials",
            "client_id": settings.client_id,
            "client_secret": settings.client_secret.get_secret_value(),
        }
        url, asked_at = await self._token_url(), time.monotonic()
        try:
            reply = _json(await exchange(self._client, "POST", url, data=form))
        except VtnError as error:
            if error.status not in (400, 401):
                raise
            raise VtnError("it gave no token. Check client_id and client_secret") from None
        self._headers = {"authorization": f"Bearer {_text(reply, 'access_token')}"}
        lasts_s = reply.get("expires_in")
        known = isinstance(lasts_s, int) and 0 < lasts_s < 10**9
        self._renew_at = asked_at + 0.8 * lasts_s if known else math.inf

    async def call(self, method: str, path: str, **parts: Any) -> Any:
        """A POST is sent only once, since it may have been taken though its answer was lost."""

        async def send() -> bytes:
            await self._sign_in()
            url, tries = self._url + path, 1 if method == "POST" else TRIES
            return await exchange(self._client, method, url, tries, headers=self._headers, **parts)

        try:
            return _json(await send())
        except VtnError as error:
            if error.status != 401 or not self._headers:
                raise
        self._renew_at = -math.inf
        return _json(await send())

    async def all(self, path: str, **query: Any) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = []
        while len(found) <= MAX_EVENTS:
            page = await self.call("GET", path, params=query | {"skip": len(found), "limit": PAGE})
            if not isinstance(page, list) or not all(isinstance(item, dict) for item in page):
                raise VtnError(f"its {path} is not a list of objects")
            found += page
            if len(page) < PAGE:
                return found
        raise VtnError(f"its {path} has over {MAX_EVENTS} entries. Give the setting program")
