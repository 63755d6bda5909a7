"""What stands before every API route: tokens, roles, limits, the audit log, and durability."""

import asyncio
import contextlib
import functools
import logging
import re
import ssl
import time

import httpx
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridflock_controller.api_settings import ApiSettings
from gridflock_controller.client import PREFIX
from gridflock_controller.controller import Controller, NotDriven
from gridflock_controller.store import access
from gridflock_controller.store.access import AuditEntry, Holder
from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime.http_server import Refusal, read_body, refusal
from gridflock_runtime.rate_limits import RateLimit

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 16 * 1024 * 1024
STORE_PATIENCE_S = 10.0
#: The name under which the token of `token_file` acts.
FIRST_OPERATOR = "operator"
_AUDITED_BODY_BYTES = 2000
#: Marks a request that has been passed on once, and is not passed on again.
FORWARDED = "gridflock-forwarded"
_trust = functools.cache(ssl.create_default_context)


async def forward(
    api: ApiSettings, address: str, request: Request, body: bytes
) -> httpx.Response | None:
    """The same request and token, to another controller. None if that does not answer."""
    names = (b"authorization", b"content-type", b"accept")
    headers = [(name, value) for name, value in request.headers.raw if name in names]
    target = request.scope["raw_path"] + b"?" + request.scope["query_string"]
    try:
        async with httpx.AsyncClient(verify=_trust(cafile=api.ca_file), trust_env=False) as client:
            return await client.request(
                request.method,
                httpx.URL(address, raw_path=target),
                headers=[*headers, (FORWARDED.encode(), b"1")],
                content=body,
                timeout=httpx.Timeout(10 if request.method == "GET" else 100, connect=2),
            )
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError):
        return None


class Guard:
    def __init__(self, app: ASGIApp, controller: Controller, token: str) -> None:
        self._app, self._controller = app, controller
        self._first_digest = access.digest(token)
        api = controller.settings.api
        self._reads = RateLimit(api.reads_per_s, 10 * api.reads_per_s)
        self._changes = RateLimit(api.changes_per_s, 10 * api.changes_per_s)
        self._failures = RateLimit(0.2, 20, max_names=10_000)
        self._known: set[str] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(PREFIX):
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        changes = request.method not in ("GET", "HEAD")
        try:
            holder = await self._identify(request)
            rate = self._changes if changes else self._reads
            if not rate.allows(holder.name, time.monotonic()):
                raise Refusal(429, "too many requests with this token. Wait a second.")
            request.state.holder = holder
            response = await self._answer(request, holder, changes)
        except Refusal as refused:
            response = refusal(refused.status, refused)
        except StoreUnavailable as error:
            response = refusal(503, f"the database does not answer ({error}). Try again.")
        except ClientDisconnect:
            return None
        return await response(scope, receive, send)

    async def _identify(self, request: Request) -> Holder:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        digest = access.digest(token.strip() if scheme.lower() == "bearer" else "")
        if digest == self._first_digest:
            return Holder(name=FIRST_OPERATOR, role="operator")
        # Wrong tokens are limited before they cost a query, and cannot lock out a known one.
        address = request.client.host if request.client else "?"
        if digest not in self._known and not self._failures.allows(address, time.monotonic()):
            raise Refusal(429, "too many wrong tokens from this address. Wait a minute.")
        holders = await self._controller.database.run("query", access.holders)
        self._known = set(holders)
        if digest not in holders:
            log.warning("refused a request from %s: no valid token", address)
            raise Refusal(401, "this needs a valid token: send `Authorization: Bearer TOKEN`.")
        return holders[digest]

    async def _answer(self, request: Request, holder: Holder, changes: bool) -> ASGIApp:
        if changes and holder.role != "operator":
            await self._audit(request, holder, b"", 403)
            raise Refusal(403, f"{holder.name} may only look. This needs an operator's token.")
        body = await read_body(request, MAX_BODY_BYTES)
        named = re.match(f"{PREFIX}/zones/([^/]+)", request.scope["path"])
        zone = named[1] if named else ""
        address = self._controller.elsewhere.get(zone)
        if address is not None and FORWARDED not in request.headers:
            theirs = await forward(self._controller.settings.api, address, request, body)
            if theirs is None:
                raise Refusal(503, str(NotDriven(zone)))
            kept = ("content-type", "content-disposition", "retry-after", "allow")
            headers = {name: theirs.headers[name] for name in kept if name in theirs.headers}
            return Response(theirs.content, theirs.status_code, headers)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await request.receive()

        if not changes:
            return lambda scope, _, send: self._app(scope, replay, send)
        return await self._change(request, holder, body, zone, replay)

    async def _change(
        self, request: Request, holder: Holder, body: bytes, zone: str, replay: Receive
    ) -> ASGIApp:
        """The route's answer is held back until what it changed has been stored."""
        held: list[Message] = []

        async def hold(message: Message) -> None:
            held.append(message)

        driven = self._controller.zones
        before = [found for name, found in driven.items() if zone in ("", name)]
        status = 500
        try:
            await self._app(request.scope, replay, hold)
            status = held[0]["status"]
            if status < 400:
                async with asyncio.timeout(STORE_PATIENCE_S):
                    for found in {*before, *([driven[zone]] if zone in driven else [])}:
                        await found.journal.stored()
        except TimeoutError:
            status = 503
            raise Refusal(
                503, "the database did not confirm this, so it may not last. Look, then try again."
            ) from None
        finally:
            await self._audit(request, holder, body, status)

        async def respond(_scope: Scope, _receive: Receive, send: Send) -> None:
            for message in held:
                await send(message)

        return respond

    async def _audit(self, request: Request, holder: Holder, body: bytes, status: int) -> None:
        entry = AuditEntry(
            time=self._controller.clock.now(),
            who=holder.name,
            request=f"{request.method} {request.scope['raw_path'][:300].decode('latin-1')}",
            body=body[:_AUDITED_BODY_BYTES].decode(errors="replace").replace("\0", ""),
            status=status,
        )
        log.info("%s: %r answered %d", entry.who, entry.request, status)
        with contextlib.suppress(StoreUnavailable):
            await self._controller.database.run("query", access.add_audit_entry, entry)
