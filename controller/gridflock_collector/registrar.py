"""The collector's HTTPS service, at which gateways enrol and renew their certificates."""

import asyncio
import logging
import time

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from gridflock_collector.collector import Collector
from gridflock_collector.homes import HomeList, Refused
from gridflock_collector.settings import EnrolmentSettings
from gridflock_protocol import enrolment
from gridflock_runtime.certificates import REGISTRAR
from gridflock_runtime.daemon import run_together
from gridflock_runtime.errors import InputError
from gridflock_runtime.http_server import Listener, Refusal, read_body, refusal
from gridflock_runtime.rate_limits import RateLimit

log = logging.getLogger(__name__)

_UNREADABLE = ValueError, UnsupportedAlgorithm, x509.InvalidVersion, TimeoutError, ClientDisconnect


def _proven_key(application: enrolment.Application) -> ec.EllipticCurvePublicKey:
    request = x509.load_pem_x509_csr(application.request.encode())
    key = request.public_key()
    if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
        raise ValueError("not a P-256 key")
    if not request.is_signature_valid:
        raise ValueError("not signed by its key")
    return key


class RegistrarService:
    def __init__(self, collector: Collector, settings: EnrolmentSettings) -> None:
        self._collector, self._settings = collector, settings
        self._homes = HomeList(settings)
        self._rate = RateLimit(per_s=1, burst=60, max_names=10_000)
        assert collector.settings.broker.ca_file is not None
        self._broker_authority = collector.settings.broker.ca_file.read_text()
        self._read_at = self._homes.file.stat().st_mtime_ns
        collector.admit_only(self._homes.members())
        paths = enrolment.ENROL_PATH, enrolment.RENEW_PATH
        routes = [Route(path, self._answer, methods=["POST"]) for path in paths]
        files = (settings.folder / f"{REGISTRAR}.{ending}" for ending in ("crt", "key"))
        self._listener = Listener(Starlette(routes=routes), settings.host, settings.port, *files)

    async def run(self) -> None:
        await run_together(self._listener.run(), self._follow_homes())

    async def _follow_homes(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            try:
                changed_at = self._homes.file.stat().st_mtime_ns
                # Two writes can share a time, so a fresh one is read once more.
                if changed_at != self._read_at or abs(time.time_ns() - changed_at) < 10**9:
                    self._collector.admit_only(await asyncio.to_thread(self._homes.members))
                    self._read_at = changed_at
            except (OSError, InputError) as error:
                log.error("keeping the list of homes as it was: %s", error)
                await asyncio.sleep(30)

    async def _answer(self, request: Request) -> Response:
        if not self._rate.allows(request.client and request.client.host, time.monotonic()):
            return refusal(429, "too many requests from this address. Wait a minute.")
        try:
            async with asyncio.timeout(30):
                body = await read_body(request, enrolment.MAX_REQUEST_BYTES)
            application = enrolment.Application.model_validate_json(body)
            key, secret = _proven_key(application), bytes.fromhex(application.secret)
        except Refusal as refused:
            return refusal(refused.status, refused)
        except _UNREADABLE:
            return refusal(400, "this needs a certificate signing request from a P-256 key.")
        try:
            if request.scope["path"] == enrolment.ENROL_PATH:
                home, certificate = await asyncio.to_thread(self._homes.enrol, secret, key)
            else:
                home, certificate = await asyncio.to_thread(self._homes.renew, key)
        except Refused as refused:
            return refusal(403, refused)
        except InputError as error:
            log.error("%s", error)
            return refusal(503, "the collector cannot read its list of homes. Try again later.")
        membership = enrolment.Membership(
            zone=self._collector.settings.zone,
            collector=self._collector.settings.name,
            home=home,
            public_key=self._settings.public_key,
            broker_host=self._settings.broker_host,
            broker_port=self._settings.broker_port,
            certificate=certificate,
            broker_authority=self._broker_authority,
        )
        return JSONResponse(membership.model_dump())
