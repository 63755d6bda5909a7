"""A 3.1 VEN's conversation: registering, listing events, and reporting."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import httpx
from pydantic import ValidationError

from gridflock_controller.openadr.events import Event, Unusable, groups_meant, time_s
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.openadr.v3 import objects, reports
from gridflock_controller.openadr.v3.objects import EventObject, Heading, Laid, Program
from gridflock_controller.openadr.v3.session import Session
from gridflock_controller.openadr.ven import Standing, VtnError, printable
from gridflock_controller.zones.service import Zone

log = logging.getLogger(__name__)


def _where(error: ValidationError) -> str:
    return printable(".".join(map(str, error.errors()[0]["loc"])))


class Ven3:
    def __init__(self, client: httpx.AsyncClient, settings: OpenAdrSettings, zone: Zone) -> None:
        self._session, self._settings, self._zone = Session(client, settings), settings, zone
        self.poll_s = settings.poll
        self._name = settings.ven_name or zone.name
        #: The VEN's name and id, once it is registered.
        self._own: set[str] = set()
        self._wishes: dict[str, tuple[Sequence[objects.ReportDescriptor], list[Laid]]] = {}
        #: For each event that is listed: the reports that the server has, and our last choice.
        self._sent: dict[str, set[str]] = {}
        self._told: dict[str, bool] = {}

    async def _register(self) -> None:
        found: list[Any] = []
        try:
            found = await self._session.all("/vens", venName=self._name)
            if not found:
                request = {"objectType": "VEN_VEN_REQUEST", "venName": self._name}
                found = [await self._session.call("POST", "/vens", json=request)]
        except VtnError as error:
            # A public tariff has no VENs, and some utilities make them by hand.
            if error.status not in (401, 403, 404, 409, 501):
                raise
        self._own = {self._name, *(str(ven.get("id")) for ven in found if isinstance(ven, dict))}

    async def _list(self, path: str, **query: str) -> dict[str, dict[str, Any]]:
        """A server shows what has targets only to a request that names them."""
        targets = [*self._settings.targets, *self._settings.group_targets]
        found = await self._session.all(path, **query)
        if targets:
            found += await self._session.all(path, targets=targets, **query)
        return {str(item.get("id")): item for item in found}

    async def _programs(self) -> dict[str, Program]:
        wanted = self._settings.program
        try:
            listed = map(Program.model_validate, (await self._list("/programs")).values())
            programs = {p.id: p for p in listed if wanted in (None, p.program_name)}
        except ValidationError as error:
            raise VtnError(f"a program's {_where(error)} cannot be read") from None
        if wanted and not programs:
            raise VtnError(f"it has no program {wanted}. Check the setting program")
        return programs

    async def events(self, known: Mapping[str, Event]) -> list[Event]:
        if not self._own:
            await self._register()
        programs = await self._programs()
        listed: dict[str, Any] = {}
        for query in [{"programID": p} for p in programs] if self._settings.program else [{}]:
            listed |= await self._list("/events", **query)
        # An event slips between two pages when one before it is deleted. So ask for it by name.
        for name in known.keys() - listed.keys():
            try:
                if re.fullmatch(objects.ID_PATTERN, name):
                    listed[name] = await self._session.call("GET", f"/events/{name}")
            except VtnError as error:
                if error.status not in (403, 404):
                    raise
        self._wishes = {}
        events = [event for item in listed.values() if (event := self._read(item, programs))]
        self._sent = {event.id: self._sent.get(event.id, set()) for event in events}
        self._told = {name: told for name, told in self._told.items() if name in self._sent}
        return events

    def _read(self, item: Any, programs: Mapping[str, Program]) -> Event | None:
        try:
            heading = Heading.model_validate(item)
        except ValidationError as error:
            raise VtnError(f"an event's {_where(error)} cannot be read") from None
        program = programs.get(heading.program_id)
        groups = groups_meant(set(heading.targets or ()), self._settings, self._own)
        if groups is None or (self._settings.program and program is None):
            return None
        name, version = heading.id, printable(heading.modification_date_time)
        try:
            event = EventObject.model_validate(item)
            intervals = objects.lay_out(event, self._zone.clock.now())
            self._wishes[name] = event.report_descriptors or (), intervals
            inherited = program.payload_descriptors if program else None
            descriptors = [*(event.payload_descriptors or ()), *(inherited or ())]
            price = objects.descriptor(descriptors, "PRICE")
            return Event(
                id=name,
                version=version,
                name=printable(event.event_name or ""),
                priority=event.priority,
                issued=time_s(version),
                groups=groups,
                spans=objects.spans_of(intervals, descriptors),
                currency=printable((price and price.currency) or ""),
            )
        except ValidationError as error:
            return Event(id=name, version=version, fault=f"its {_where(error)} cannot be read")
        except Unusable as why:
            return Event(id=name, version=version, fault=str(why))

    async def answer(self, standings: Mapping[str, Standing]) -> None:
        now = self._zone.clock.now()
        for name, sent in self._sent.items():
            event, opted_in = standings[name]
            if self._told.get(name) != opted_in and now < (event.end or now + 1):
                # Opting in goes without saying, unless we have opted out before.
                restricts = any(span.kind != "price" for span in event.spans)
                if restricts or not opted_in or name in self._told:
                    report = reports.opt_report(opted_in, now)
                    await self._report(name, reports.OPT, report, only_replace=opted_in)
                    self._told[name] = opted_in
            for due in reports.due_reports(*self._wishes.get(name, ((), [])), now):
                if due.name not in sent:
                    await self._report(name, due.name, await reports.load_report(self._zone, due))
                    sent.add(due.name)

    async def _report(
        self, event: str, name: str, content: dict[str, Any], only_replace: bool = False
    ) -> None:
        """Looking first makes a repeat harmless, after a lost answer or a restart."""
        name = f"{self._name}-{event}-{name}"
        body = {"eventID": event, "clientName": self._name, "reportName": name} | content
        try:
            listed = await self._session.all("/reports", eventID=event, clientName=self._name)
            same = [str(report.get("id")) for report in listed if report.get("reportName") == name]
            if same and re.fullmatch(objects.ID_PATTERN, same[0]):
                await self._session.call("PUT", f"/reports/{same[0]}", json=body)
            elif not only_replace:
                await self._session.call("POST", "/reports", json=body)
        except VtnError as error:
            # What the server will never take must not hold up the rest.
            if error.status not in (400, 401, 403, 404, 409):
                raise
            log.warning("zone %s: the report %s was refused: %s", self._zone.name, name, error)
