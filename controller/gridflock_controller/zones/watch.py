"""All of a zone's alarms: those of its link, clocks and load, and each service's own."""

import logging
from collections.abc import Callable, Iterable, Sequence

from gridflock_controller.zones.alarms import Alarm, AlarmLog, RaisedAlarm
from gridflock_controller.zones.oversold import Oversold
from gridflock_controller.zones.service import Service, Zone

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, zone: Zone, wanted: Iterable[str]) -> None:
        """`wanted` names the services that should have started."""
        self._zone, self._log = zone, AlarmLog(zone.name)
        self._not_started = [name for name in wanted if name not in zone.services]
        self._oversold = {name: Oversold(service) for name, service in zone.services.items()}
        self._failing: set[tuple[str, str]] = set()

    def alarms(self) -> list[RaisedAlarm]:
        zone = self._zone
        found = self.about_broadcasts()
        if zone.broker_problem() is None and zone.clocks.skew_s() is None:
            found += zone.load.alarms()
        else:
            zone.load.listen_afresh()
        for service in zone.services.values():
            found += self.of_service(service)
        found += [_failed(name, "did not start") for name in self._not_started]
        return self._log.update(found, zone.clock.now())

    def about_broadcasts(self) -> list[Alarm]:
        """What keeps any promise from reaching the homes."""
        zone, found = self._zone, []
        if problem := zone.broker_problem():
            message = (
                f"The controller has no broker: {problem}. Until it is back nothing is measured "
                "or sent. In the homes, caps, limits and offers run out within 15 minutes."
            )
            found.append(Alarm(name="broker_down", severity="critical", message=message))
        if kinds := zone.outbox.unsent():
            message = (
                f"Not yet sent to the homes: the newest {', '.join(kinds).replace('_', ' ')}. "
                "They act on the one before while that lasts. Bring the broker back."
            )
            found.append(Alarm(name="not_sent", severity="critical", message=message))
        return found + zone.clocks.alarms(zone.outbox.shortest_lease_s())

    def of_service(self, service: Service) -> list[Alarm]:
        own = self._ask(service, "its alarms", service.alarms)
        sold = self._ask(service, "its promises", self._oversold[service.name].alarms)
        return [alarm.model_copy(update={"service": service.name}) for alarm in (*own, *sold)]

    def _ask(
        self, service: Service, what: str, find: Callable[[], Sequence[Alarm]]
    ) -> Sequence[Alarm]:
        try:
            found = list(find())
        except Exception:
            if (service.name, what) not in self._failing:
                log.exception("zone %s: %s cannot tell %s", self._zone.name, service.name, what)
            self._failing.add((service.name, what))
            return [_failed(service.name, f"cannot tell {what}")]
        self._failing.discard((service.name, what))
        return found


def _failed(service: str, how: str) -> Alarm:
    message = f"The {service} service {how}. The controller's log has the cause."
    return Alarm(name="service_failed", severity="critical", message=message, service=service)
