"""A 2.0b VEN's conversation: registering, polling, opting and reporting."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from xml.etree.ElementTree import Element

import httpx
from pydantic import BaseModel

from gridflock_controller.openadr.events import MAX_EVENTS, Event, Unusable, duration_s
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.openadr.v2 import payloads
from gridflock_controller.openadr.v2.events import read_event
from gridflock_controller.openadr.v2.payloads import text
from gridflock_controller.openadr.v2.reports import Subscription
from gridflock_controller.openadr.ven import TRIES, Standing, VtnError, exchange
from gridflock_controller.store.state import State
from gridflock_controller.zones.service import Zone

log = logging.getLogger(__name__)

#: A poll brings only what is new, so the whole list is fetched this often as well.
REFRESH_S = 600.0
MAX_SUBSCRIPTIONS = 20
_MESSAGES_PER_POLL = 10
#: "Invalid ID", and "not registered or not authorized".
_UNKNOWN_TO_THE_SERVER = (452, 463)


class _Registration(BaseModel):
    ven: str | None = None
    id: str | None = None


class Ven2:
    def __init__(
        self, client: httpx.AsyncClient, settings: OpenAdrSettings, zone: Zone, state: State
    ) -> None:
        self._client, self._settings, self._zone, self._state = client, settings, zone, state
        self.poll_s = settings.poll
        self._name = settings.ven_name or zone.name
        #: Empty while we are not registered.
        self._ven = ""
        self._refresh_at = 0.0
        #: For each event that wants an answer, the request that brought it; and our last answers.
        self._requests: dict[str, str] = {}
        self._told: dict[str, tuple[str, bool]] = {}
        self._subscriptions: dict[str, Subscription] = {}

    async def _post(self, service: str, body: bytes, tries: int = TRIES) -> Element:
        url = f"{(self._settings.url or '').rstrip('/')}/{service}"
        headers = {"content-type": "application/xml"}
        reply = await exchange(self._client, "POST", url, tries, content=body, headers=headers)
        return payloads.open_payload(reply)

    async def _register(self) -> None:
        before = self._state.get("registration", _Registration) or _Registration()
        request = payloads.create_registration(self._name, before.ven, before.id)
        try:
            reply = await self._post("EiRegisterParty", request)
        except VtnError as error:
            if error.status in _UNKNOWN_TO_THE_SERVER:
                self._state.delete("registration")
            raise
        ven, registration = text(reply, "venID")[:256], text(reply, "registrationID")[:256]
        if not (ven and registration):
            self._state.delete("registration")
            raise VtnError(f"it will not register {self._name}. Check the setting ven_name")
        self._state.put("registration", _Registration(ven=ven, id=registration))
        with suppress(Unusable):
            wished_s = duration_s(text(reply, "oadrRequestedOadrPollFreq/duration"))
            self.poll_s = min(self._settings.poll, max(wished_s, 1))
        self._subscriptions, self._told, self._refresh_at = {}, {}, 0.0
        offer = payloads.register_report(ven, self._zone.name, self._zone.clock.now())
        reply = await self._post("EiReport", offer)
        if reply.find("oadrReportRequest") is not None:
            await self._subscribe(ven, reply)
        self._ven = ven

    async def _subscribe(self, ven: str, message: Element) -> None:
        code, now, wants_offer = 200, self._zone.clock.now(), None
        for request in message.iterfind("oadrReportRequest"):
            name, specifier = text(request, "reportRequestID"), request.find("reportSpecifier")
            try:
                if specifier is None or len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
                    raise Unusable(f"it is empty, or there are {MAX_SUBSCRIPTIONS} already")
                if text(specifier, "reportSpecifierID") == "METADATA":
                    wants_offer = name
                else:
                    self._subscriptions[name] = Subscription.read(specifier, now)
            except Unusable as why:
                log.warning("zone %s: refused a request for reports: %s", self._zone.name, why)
                code = 452
        await self._list_pending("oadrCreatedReport", ven, message, code)
        if wants_offer:
            offer = payloads.register_report(ven, self._zone.name, now, wants_offer)
            await self._post("EiReport", offer)

    async def _list_pending(self, name: str, ven: str, message: Element, code: int = 200) -> None:
        request = text(message, "requestID") or text(message, "eiResponse/requestID")
        await self._post(
            "EiReport", payloads.pending_reports(name, ven, request, self._subscriptions, code)
        )

    async def events(self, known: Mapping[str, Event]) -> list[Event] | None:
        try:
            if not self._ven:
                await self._register()
            return await self._poll(known)
        except VtnError as error:
            # The server may count as delivered what we never got.
            self._refresh_at = 0.0
            if error.status in _UNKNOWN_TO_THE_SERVER:
                self._ven = ""
            raise

    async def _poll(self, known: Mapping[str, Event]) -> list[Event] | None:
        events: list[Event] | None = None
        for _ in range(_MESSAGES_PER_POLL):
            refreshing = time.monotonic() >= self._refresh_at
            if refreshing:
                message = await self._post("EiEvent", payloads.request_events(self._ven))
                self._refresh_at = time.monotonic() + REFRESH_S
            else:
                message = await self._post("OadrPoll", payloads.poll(self._ven), tries=1)
            if message.tag == "oadrResponse" and not refreshing:
                break
            if message.tag in ("oadrDistributeEvent", "oadrResponse"):
                events = self._read_events(message, known)
            elif message.tag == "oadrCancelPartyRegistration":
                await self._acknowledge("EiRegisterParty", "oadrCanceledPartyRegistration", message)
                self._state.delete("registration")
                self._ven = ""
                return []
            else:
                await self._obey(message)
        return events

    async def _acknowledge(self, service: str, name: str, message: Element) -> None:
        request = text(message, "requestID")
        await self._post(service, payloads.acknowledgement(name, self._ven, request))

    async def _obey(self, message: Element) -> None:
        if message.tag == "oadrRequestReregistration":
            await self._acknowledge("EiRegisterParty", "oadrResponse", message)
            self._ven = ""
            await self._register()
        elif message.tag == "oadrCreateReport":
            await self._subscribe(self._ven, message)
        elif message.tag == "oadrCancelReport":
            for name in ((node.text or "").strip() for node in message.iterfind("reportRequestID")):
                if name in self._subscriptions and text(message, "reportToFollow") == "true":
                    self._subscriptions[name].end = self._zone.clock.now()
                else:
                    self._subscriptions.pop(name, None)
            await self._list_pending("oadrCanceledReport", self._ven, message)
        elif message.tag == "oadrRegisterReport":
            await self._acknowledge("EiReport", "oadrRegisteredReport", message)

    def _read_events(self, message: Element, known: Mapping[str, Event]) -> list[Event]:
        """A known event that is left out has been cancelled."""
        listed = message.findall("oadrEvent[eiEvent]")
        if len(listed) > MAX_EVENTS:
            raise VtnError(f"it has over {MAX_EVENTS} events for the zone")
        events, requests = [], {}
        for entry in listed:
            event = read_event(entry.findall("eiEvent")[0], self._settings, {self._ven, self._name})
            before = known.get(event.id)
            if before and before.version.isdecimal() and int(before.version) > int(event.version):
                event = before
            elif text(entry, "oadrResponseRequired") != "never":
                requests[event.id] = text(message, "requestID")
            events.append(event)
        self._requests = requests
        self._told = {name: told for name, told in self._told.items() if name in requests}
        return events

    async def answer(self, standings: Mapping[str, Standing]) -> None:
        if not self._ven:
            return
        for name, request in self._requests.items():
            event, opted_in = standings[name]
            # A cancellation is acknowledged by opting in.
            choice = event.version, opted_in or event.cancelled
            if self._told.get(name) != choice:
                await self._tell(
                    "EiEvent", payloads.created_event(self._ven, request, name, *choice)
                )
                self._told[name] = choice
        now = self._zone.clock.now()
        for name, subscription in list(self._subscriptions.items()):
            if (until := subscription.due_until(now)) is not None:
                if readings := await subscription.readings(self._zone, until):
                    update = payloads.update_report(self._ven, name, readings, now)
                    reply = await self._tell("EiReport", update)
                    if (cancel := reply.find("oadrCancelReport")) is not None:
                        await self._obey(cancel)
                subscription.sent_until = until
                if until >= subscription.end:
                    self._subscriptions.pop(name, None)

    async def _tell(self, service: str, body: bytes) -> Element:
        """What the server will never take is not sent again, lest it hold up the rest."""
        try:
            return await self._post(service, body)
        except VtnError as error:
            if not (error.status == 400 or 450 <= (error.status or 0) < 463):
                raise
            log.warning("zone %s: the utility's server: %s", self._zone.name, error)
            return Element("oadrResponse")
