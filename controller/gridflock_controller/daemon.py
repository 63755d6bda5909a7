"""The controller daemon: a controller, its HTTP API, and its health check and metrics."""

import gc
import logging
from collections.abc import Iterator
from functools import partial

from gridflock_controller.api.app import make_app
from gridflock_controller.api.zones import status_of
from gridflock_controller.controller import Controller
from gridflock_controller.registry import SERVICES
from gridflock_controller.settings import ControllerSettings
from gridflock_controller.zones.alarms import RaisedAlarm
from gridflock_controller.zones.driven import DrivenZone
from gridflock_runtime.clock import Clock
from gridflock_runtime.daemon import run_together
from gridflock_runtime.http_server import Listener
from gridflock_runtime.monitoring import Sample, Vitals, certificate_samples, monitored

log = logging.getLogger(__name__)

#: A metric's name and meaning, and the field of a service's status that it is, times a factor.
_FROM_STATUS = [
    ("cap_watts", "The cap in force.", "admission.cap_kw", 1000),
    ("capped_load_watts", "The load that a cap applies to.", "admission.load_kw", 1000),
    ("tickets_waiting", "Starts that have asked, and wait.", "admission.waiting", 1),
    ("tickets_running", "Cycles that hold a ticket.", "admission.running", 1),
    ("tickets_refused_total", "Asks that found the queue full.", "admission.refused", 1),
    ("starts_waiting", "An estimate of all held starts.", "admission.decision.expected_waiting", 1),
    ("regulation_offer_watts", "The offer in force.", "regulation.capacity_kw", 1000),
    ("regulation_target_watts", "What the signal asks for.", "regulation.target_kw", 1000),
    ("regulation_response_watts", "What the fleet does.", "regulation.response_kw", 1000),
    ("regulation_score", "PJM's score of the last hour.", "regulation.score.composite", 1),
    ("purchase_watts", "Bought for this slot.", "planning.last_dispatch.purchase_kw", 1000),
    ("dispatched_watts", "Dispatched in it.", "planning.last_dispatch.dispatched_kw", 1000),
    ("openadr_connected", "1 while the utility's server answers.", "openadr.connected", 1),
    ("plugs_shed", "Plugs that are off for the frequency.", "frequency.plugs_shed", 1),
]


def _watts(kw: float | None) -> float | None:
    return None if kw is None else 1000 * kw


def _load_samples(zone: DrivenZone) -> Iterator[Sample]:
    where, load = {"zone": zone.name}, zone.load
    heard, whole = load.heard(), load.whole()
    yield Sample("zone_homes", "Homes that report their load.", heard.homes if heard else 0, where)
    for role, watts in whole.counts.items() if whole else ():
        yield Sample("zone_load_watts", "Measured by plugs.", watts, where | {"role": role})
    yield Sample("zone_load_age_seconds", "Since it was last measured.", load.age_s(), where)
    yield Sample("zone_collectors", "Known to be there.", load.collectors, where)
    yield Sample("zone_collectors_silent", "Those not heard.", load.missing_collectors(), where)
    yield Sample("clock_ahead_seconds", "Of the collectors' clocks.", zone.clocks.ahead_s(), where)


def _service_samples(zone: DrivenZone, now: float) -> Iterator[Sample]:
    where = {"zone": zone.name}
    found = {name: status_of(service, now) for name, service in zone.services.items()}
    statuses = {name: each.status for name, each in found.items()}
    for name, meaning, path, factor in _FROM_STATUS:
        value: object = statuses
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        if isinstance(value, int | float):
            yield Sample(name, meaning, factor * value, where)
    problems = len(statuses.get("planning", {}).get("problems", ()))
    yield Sample("plans_missing", "Of today and tomorrow, how many failed.", problems, where)
    for name, each in found.items():
        which = where | {"service": name}
        yield Sample("capacity_watts", "Could be delivered.", _watts(each.capacity_kw), which)
        yield Sample("free_watts", "What of that is not promised.", _watts(each.free_kw), which)


def _alarms(controller: Controller) -> list[RaisedAlarm]:
    return controller.alarms() + [alarm for zone in controller.driven() for alarm in zone.alarms()]


def _samples(controller: Controller) -> Iterator[Sample]:
    settings = controller.settings
    yield Sample("signing_key_generation", "Rises at each rotation.", controller.keys.generation)
    yield from certificate_samples(broker=settings.broker.cert_file, api=settings.api.cert_file)
    yield from controller.certificates.samples()
    for alarm in _alarms(controller):
        labels = {"zone": alarm.zone or "", "service": alarm.service or ""}
        labels |= {"name": alarm.name, "severity": alarm.severity}
        yield Sample("alarm", "Above 0 while it is raised, and else left out.", 1, labels)
    for name in settings.zones:
        driven = name in controller.zones
        yield Sample("zone_driven", "1 if this process drives it.", driven, {"zone": name})
    for zone in controller.zones.values():
        yield from _load_samples(zone)
        yield from _service_samples(zone, controller.clock.now())


def _checks(controller: Controller) -> dict[str, bool]:
    driven = controller.zones.keys() | controller.elsewhere.keys()
    raised = {alarm.name for alarm in _alarms(controller)}
    return {
        "broker": controller.connection.ready.is_set(),
        "database": controller.database_up,
        "zones": driven >= controller.settings.zones.keys(),
        "services": all(len(z.services) == len(SERVICES) for z in controller.zones.values()),
        "collectors": raised.isdisjoint({"collector_silent", "homes_silent"}),
        "clock": "clock_skew" not in raised,
        "certificates": "certificate_invalid" not in raised,
    }


def _problems(controller: Controller) -> Iterator[str]:
    for alarm in _alarms(controller):
        if alarm.severity == "critical":
            yield f"{alarm.zone}: {alarm.message}" if alarm.zone else alarm.message


def controller_vitals(controller: Controller) -> Vitals:
    parts = partial(_checks, controller), partial(_samples, controller)
    return Vitals("controller", controller.drops, *parts, partial(_problems, controller))


async def run_controller(settings: ControllerSettings, clock: Clock) -> None:
    controller = Controller(settings, clock)
    api = settings.api
    try:
        # From the start, so that /health can say that the database is what it waits for.
        async with monitored(settings.monitoring, controller_vitals(controller)):
            await controller.open()
            app = make_app(controller)
            listener = Listener(app, api.host, api.port, api.cert_file, api.key_file)
            log.info("console and API at %s, database %s", api.address, controller.database.url)
            # All this lasts. Searching it for garbage again and again would hold up answers.
            gc.freeze()
            gc.set_threshold(10_000)
            await run_together(controller.run(), listener.run(), controller.certificates.run())
    finally:
        controller.database.close()
