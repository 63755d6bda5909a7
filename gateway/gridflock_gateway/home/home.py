"""One home: reports, broadcasts and the household's choices in; orders and messages out."""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from gridflock_gateway.home.arbiter import Arbiter
from gridflock_gateway.home.choosing import called, read_choices, with_changes
from gridflock_gateway.home.orders import order_for
from gridflock_gateway.home.reasons import device_status, plug_status
from gridflock_gateway.home.service import AnyService, AnyWish, ArmingWish, House
from gridflock_gateway.home.supply import LimitWish
from gridflock_gateway.links.meter import MeterSettings
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport
from gridflock_gateway.loads.choices import DeviceList, PlugChoices
from gridflock_gateway.loads.kinds import DEVICES, kind_of
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_protocol.signing import Received
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Delivery

log = logging.getLogger(__name__)

MAX_PLUGS = 250
#: After a start, a lease that a plug already has is left to run this long, unrenewed, so that the
#: services can hear from the operator again before it is taken away.
SETTLING_S = 120.0

T = TypeVar("T")


class Home:
    def __init__(self, house: House, services: Iterable[type[AnyService]], now: Now) -> None:
        self.house = house
        self.services = {service.name: service(house) for service in services}
        #: Ids of plugs, and names of services, whose choices have yet to be stored.
        self.unsaved_plugs: set[str] = set()
        self.unsaved_options: set[str] = set()
        self._arbiter = Arbiter(house)
        self._settled_at = now.monotonic + SETTLING_S
        self._last: Now | None = None
        self._gathered: dict[str, str] = {}

    def add_plug(self, plug_id: str, choices: PlugChoices) -> Plug:
        """With choices that have been checked before, however long ago."""
        plug = before = self.house.plugs.get(plug_id)
        if plug is None or type(plug) is not kind_of(choices):
            plug = self.house.plugs[plug_id] = kind_of(choices)(plug_id, self.house)
            if before:
                plug.take_over(before)
        plug.configure(choices)
        self.unsaved_plugs.add(plug_id)
        self._link_sensors()
        return plug

    def _link_sensors(self) -> None:
        plugs = self.house.plugs
        for plug in plugs.values():
            found = called(plug.choices.sensor, plugs.values()) if plug.choices.sensor else []
            found = [each for each in found if each is not plug] or found
            plug.sensor = found[0] if len(found) == 1 else None

    def forget(self, plug_id: str) -> None:
        del self.house.plugs[self.plug(plug_id).id]
        self.house.notices.pop(f"resume:{plug_id}", None)
        self.unsaved_plugs.add(plug_id)
        self._link_sensors()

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

    def choose(self, plug_id: str, changes: Mapping[str, Any], now: Now) -> None:
        """Change some of a plug's choices. All or nothing."""
        plug, plugs = self.plug(plug_id), self.house.plugs.values()
        self.add_plug(plug_id, read_choices(plug, changes, plugs, now.wall))
        if "role" in changes:
            self.house.notices.pop(f"resume:{plug_id}", None)

    def set_options(self, name: str, changes: Mapping[str, Any]) -> None:
        service = self.service(name)
        options = service.options = with_changes(service.options, changes)
        self.unsaved_options.add(name)
        # The meter and the devices are the home's, and are set under the names that users know.
        if isinstance(options, MeterSettings):
            self.house.supply.configure(options)
            self.house.volts = options.volts
        if isinstance(options, DeviceList):
            self._match_devices(options)

    def _match_devices(self, options: DeviceList) -> None:
        house = self.house
        known, house.devices = house.devices, {}
        for choices in options.devices:
            device, where = known.get(choices.name), {"kind", "dialect", "topic"}
            if device and device.choices.model_dump(include=where) == choices.model_dump(
                include=where
            ):
                known.pop(choices.name).configure(choices)
            else:
                device = DEVICES[choices.kind](choices, house)
            house.devices[choices.name] = device
        house.local += [gone.link.set_point(None) for gone in known.values()]

    def pause(self, paused: bool) -> None:
        self.house.paused = paused
        for plug in self.house.plugs.values():
            plug.configure(plug.choices)

    def report(self, report: PlugReport, now: Now) -> None:
        plug = self.house.plugs.get(report.id)
        if plug is None:
            if len(self.house.plugs) >= MAX_PLUGS:
                self.house.notices["plugs"] = f"Devices past the first {MAX_PLUGS} are ignored."
                return
            plug = self.add_plug(report.id, PlugChoices())
        if isinstance(plug, Machine):
            self._tell(plug, plug.take(report), now)
        else:
            plug.report = report

    def receive(self, received: Received, now: Now) -> None:
        for service in self.services.values():
            if type(received.body) in service.receives + service.hears:
                self._ask(service, service.receive, received, now)

    def topics(self) -> set[str]:
        """What to listen to on the home's own broker."""
        devices = self.house.devices.values()
        return self.house.supply.meter.topics.union(*(device.link.topics for device in devices))

    def hear(self, delivery: Delivery, now: Now) -> None:
        """Raises `Dropped`."""
        for device in self.house.devices.values():
            if delivery.topic in device.link.topics:
                device.link.hear(delivery, now.monotonic)
        self.house.supply.hear(delivery, now.monotonic)

    def step(self, now: Now) -> dict[str, PlugOrder]:
        """The orders that differ from the last ones. Set points go to `house.local`."""
        house = self.house
        self._update_loads(now)
        wishes: list[AnyWish] = []
        for service in self.services.values():
            wishes += self._ask(service, lambda step: list(step(now)), service.step) or ()
        limits = [wish for wish in wishes if isinstance(wish, LimitWish)]
        self._arbiter.decide(now, (wish for wish in wishes if isinstance(wish, Wish)), limits)
        self._gather_notices()

        arming = {wish.load_id: wish.order for wish in wishes if isinstance(wish, ArmingWish)}
        orders = {}
        for plug in house.plugs.values():
            if plug.winner or not self._is_settling(plug, now):
                order = order_for(plug, arming.get(plug.id), now)
                if order != plug.order:
                    orders[plug.id] = plug.order = order
        house.local += filter(None, (d.message(now.monotonic) for d in house.devices.values()))
        return orders

    def _update_loads(self, now: Now) -> None:
        house, last, self._last = self.house, self._last or now, now
        elapsed_s = now.monotonic - last.monotonic
        back_s = last.wall + elapsed_s - now.wall
        for load in house.loads:
            if isinstance(load, Plug) and load.deadline.has_passed(load.choices.finish_by, now):
                self.choose(load.id, {"finish_by": None}, now)
            if isinstance(load, Machine):
                self._tell(load, load.tick(now.monotonic), now)
            if back_s > 60:
                load.set_back(back_s)
            try:
                load.update(now, elapsed_s)
            except Exception as error:
                if isinstance(load, Plug):
                    load.protect("on, because the gateway has failed to follow it")
                self._failed(load.id, f"model of {load.name}", error)
        house.supply.update(now.monotonic, house.loads)

    def _gather_notices(self) -> None:
        house = self.house
        gathered = house.supply.notices | self._arbiter.notices
        for load in house.loads:
            for kind, text in load.notices.items():
                key = f"{kind}:{load.id}"
                gathered[key] = text
                if key not in self._gathered and kind.startswith("alarm"):
                    log.warning("%r", text)
        for key in self._gathered.keys() - gathered.keys():
            house.notices.pop(key, None)
        house.notices |= gathered
        self._gathered = gathered

    def _is_settling(self, plug: Plug, now: Now) -> bool:
        return (
            plug.order is None
            and now.monotonic < self._settled_at
            and plug.role > 0
            and plug.report.holds_leases
            and (not plug.report.online or Level.FLEET <= plug.report.level <= Level.HOME_LIMIT)
        )

    def _tell(self, machine: Machine, events: Iterable[Event], now: Now) -> None:
        for event in events:
            if event is Event.CAUGHT:
                wait_min = (machine.latest_start(now) - now.monotonic) / 60
                reason = machine.winner.reason if machine.winner else "as before the restart"
                log.info("holding %r: %s; starts within %.0f min", machine.name, reason, wait_min)
            elif event is Event.STARTED and machine.choices.finish_by is not None:
                self.choose(machine.id, {"finish_by": None}, now)
            elif event is Event.FAILED_TO_RESUME:
                self.choose(machine.id, {"role": "metered"}, now)
                notice = self.house.notices[f"resume:{machine.id}"] = (
                    f"{machine.name} did not go on after its start was held. Start it again by "
                    "hand. Its starts will not be held any more, unless you give it the role again."
                )
                log.warning("%r", notice)
            machine.changed |= machine.choices.appliance != "other"
            for service in self.services.values():
                self._ask(service, service.observe, machine, event, now)

    def _ask(self, service: AnyService, work: Callable[..., T], *arguments: Any) -> T | None:
        """A fault in one service ends its wishes, and leaves the others running."""
        try:
            return work(*arguments)
        except Exception as error:
            self._failed(service.name, f"{service.name} service", error)
            return None

    def _failed(self, name: str, part: str, error: Exception) -> None:
        key = f"fault:{name}"
        if key not in self.house.notices:
            log.exception("the %s failed", part)
        self.house.notices[key] = f"The {part} failed ({error!r}); see the log."

    def status(self, now: Now) -> dict[str, Any]:
        house, services, first = self.house, {}, self._arbiter.goes_first()
        for name, service in self.services.items():
            services[name] = {"options": service.options.model_dump(mode="json")}
            services[name] |= self._ask(service, service.status, now) or {}
        return {
            "time": now.wall,
            "paused": house.paused,
            "plugs": [plug_status(plug, now) for plug in house.plugs.values()],
            "devices": [device_status(device) for device in house.devices.values()],
            "order": [
                {"id": m.id, "name": m.name, "priority": m.priority, "has_turn": m.id in first}
                for m in self._arbiter.line()
            ],
            "services": services,
            "notices": dict(sorted(house.notices.items(), key=lambda n: n[0][:6] != "alarm:")),
        }
