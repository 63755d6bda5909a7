"""One home: reports, broadcasts and the household's choices in; orders and messages out."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from paho.mqtt.client import topic_matches_sub

from gridflock_gateway.home import arbiter
from gridflock_gateway.home.choices import PlugChoices
from gridflock_gateway.home.plug import Event, Plug, Request
from gridflock_gateway.home.service import House, Now, Service
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport
from gridflock_protocol.signing import Received
from gridflock_runtime.drops import Dropped
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import S, check_settings

log = logging.getLogger(__name__)

MAX_PLUGS = 250
#: After a start, a lease that a plug already has is left to run this long, unrenewed, so that the
#: services can hear from the operator again before it is taken away.
SETTLING_S = 120.0

AnyService = Service[Any, Any]


def _with_changes(current: S, changes: Mapping[str, Any]) -> S:
    values = current.model_dump(mode="json", exclude_defaults=True)
    return check_settings({**values, **changes}, type(current))


class Home:
    def __init__(self, house: House, services: Iterable[type[AnyService]], now: Now) -> None:
        self.house = house
        self.services = {service.name: service(house) for service in services}
        #: Ids of plugs, and names of services, whose choices or state have yet to be stored.
        self.unsaved_plugs: set[str] = set()
        self.unsaved_options: set[str] = set()
        self._settled_at = now.monotonic + SETTLING_S

    def add_plug(self, plug_id: str) -> Plug:
        plug = self.house.plugs[plug_id] = Plug(plug_id)
        self.unsaved_plugs.add(plug_id)
        return plug

    def forget(self, plug_id: str) -> None:
        del self.house.plugs[self.plug(plug_id).id]
        for service in self.services.values():
            service.options_by_plug.pop(plug_id, None)
        self.house.notices.pop(f"resume:{plug_id}", None)
        self.unsaved_plugs.add(plug_id)

    def plug(self, plug_id: str) -> Plug:
        if plug_id not in self.house.plugs:
            raise InputError(f"no plug has the id {plug_id[:64]!r}. List the plugs for their ids.")
        return self.house.plugs[plug_id]

    def service(self, name: str) -> AnyService:
        if name not in self.services:
            raise InputError(
                f"{name[:64]!r} is no service. Use one of: {', '.join(self.services)}."
            )
        return self.services[name]

    def choose(self, plug_id: str, changes: Mapping[str, Any]) -> None:
        """Change some of a plug's choices; a service's name leads its own. All or nothing."""
        plug = self.plug(plug_id)
        own = {key: value for key, value in changes.items() if key not in self.services}
        choices: PlugChoices = _with_changes(plug.choices, own)
        options = {}
        for name in changes.keys() & self.services.keys():
            if not isinstance(changes[name], Mapping):
                raise InputError(f"{name} takes a table of settings, such as {name}.NAME=VALUE.")
            options[name] = _with_changes(self.services[name].plug_options(plug), changes[name])
        for name, value in options.items():
            self.services[name].options_by_plug[plug_id] = value
        if "role" in own:
            self.house.notices.pop(f"resume:{plug_id}", None)
        plug.choices, plug.settings = choices, choices.for_the_plug(self.house.paused)
        self.unsaved_plugs.add(plug_id)

    def choices_of(self, plug: Plug, defaults: bool = True) -> dict[str, Any]:
        """In the form that `choose` takes."""
        values = plug.choices.model_dump(mode="json", exclude_defaults=not defaults)
        for name, service in self.services.items():
            options = service.plug_options(plug)
            if chosen := options.model_dump(mode="json", exclude_defaults=not defaults):
                values[name] = chosen
        return values

    def set_options(self, name: str, changes: Mapping[str, Any]) -> None:
        service = self.service(name)
        service.options = _with_changes(service.options, changes)
        self.unsaved_options.add(name)

    def pause(self, paused: bool) -> None:
        self.house.paused = paused
        for plug in self.house.plugs.values():
            plug.settings = plug.choices.for_the_plug(paused)

    def report(self, report: PlugReport, now: Now) -> None:
        plug = self.house.plugs.get(report.id)
        if plug is None:
            if len(self.house.plugs) >= MAX_PLUGS:
                self.house.notices["plugs"] = f"Devices past the first {MAX_PLUGS} are ignored."
                return
            plug = self.add_plug(report.id)
        for event in plug.take(report):
            self._tell(plug, event, now)

    def receive(self, received: Received, now: Now) -> None:
        for service in self.services.values():
            if isinstance(received.body, service.receives):
                with self._contained(service):
                    service.receive(received, now)

    def topics(self) -> set[str]:
        return {topic for service in self.services.values() for topic in service.topics()}

    def hear(self, delivery: Delivery, now: Now) -> None:
        for service in self.services.values():
            if any(topic_matches_sub(topic, delivery.topic) for topic in service.topics()):
                with self._contained(service):
                    service.hear(delivery, now)

    def step(self, now: Now) -> dict[str, PlugOrder]:
        """The orders that differ from the last ones."""
        for plug in self.house.plugs.values():
            for event in plug.tick(now.monotonic):
                self._tell(plug, event, now)
        requests: defaultdict[str, list[Request]] = defaultdict(list)
        for service in self.services.values():
            with self._contained(service):
                for request in service.step(now):
                    requests[request.plug_id].append(request)

        orders = {}
        for plug in self.house.plugs.values():
            plug.winner = arbiter.choose(plug, requests[plug.id], now)
            if plug.winner is None and self._is_settling(plug, now):
                continue
            order = arbiter.order_for(plug, now, self.house.random)
            for service in self.services.values():
                order = service.amend(plug, order)
            if order != plug.order:
                orders[plug.id] = plug.order = order
        return orders

    def _is_settling(self, plug: Plug, now: Now) -> bool:
        return (
            plug.order is None
            and now.monotonic < self._settled_at
            and plug.role > 0
            and plug.report.holds_leases
            and (not plug.report.online or Level.FLEET <= plug.report.level <= Level.HOME_LIMIT)
        )

    def _tell(self, plug: Plug, event: Event, now: Now) -> None:
        if event is Event.CAUGHT:
            wait_min = (arbiter.latest_start(plug, now) - now.monotonic) / 60
            reason = plug.winner.reason if plug.winner else "as before the restart"
            log.info("holding %r: %s; starts within %.0f min", plug.name, reason, wait_min)
        elif event is Event.STARTED and plug.choices.finish_by is not None:
            self.choose(plug.id, {"finish_by": None})
        elif event is Event.FAILED_TO_RESUME:
            self.choose(plug.id, {"role": "metered"})
            notice = self.house.notices[f"resume:{plug.id}"] = (
                f"{plug.name} did not go on after its start was held. Start it again by hand. "
                "Its starts will not be held any more, unless you give it the role again."
            )
            log.warning("%r", notice)
        if plug.choices.appliance != "other":
            self.unsaved_plugs.add(plug.id)
        for service in self.services.values():
            with self._contained(service):
                service.observe(plug, event, now)

    @contextmanager
    def _contained(self, service: AnyService) -> Iterator[None]:
        """A fault in one service ends its requests, and leaves the others running."""
        try:
            yield
        except Dropped:
            raise
        except Exception as error:
            key = f"fault:{service.name}"
            if key not in self.house.notices:
                log.exception("the %s service failed", service.name)
            self.house.notices[key] = f"The {service.name} service failed ({error!r}); see the log."

    def plug_status(self, plug: Plug, now: Now) -> dict[str, Any]:
        reason, until = arbiter.explain(plug, now)
        reported = asdict(plug.report)
        for private in ("at", "held_since", "spent_gate_id"):
            del reported[private]
        return {
            **{
                key: value for key, value in reported.items() if not isinstance(value, bytes | dict)
            },
            "name": plug.name,
            "level": plug.report.level.name.lower(),
            "held": plug.held,
            "running": plug.running,
            "reason": reason,
            "until": until,
            "choices": self.choices_of(plug),
        }

    def status(self, now: Now) -> dict[str, Any]:
        services = {}
        for name, service in self.services.items():
            services[name] = {"options": service.options.model_dump(mode="json")}
            with self._contained(service):
                services[name] |= service.status(now)
        return {
            "time": now.wall,
            "paused": self.house.paused,
            "plugs": [self.plug_status(plug, now) for plug in self.house.plugs.values()],
            "services": services,
            "notices": dict(self.house.notices),
        }
