"""What only the planning service can know to be wrong."""

from collections.abc import Sequence
from datetime import date

from gridflock_controller.zones.alarms import Alarm

#: The slots that are judged together: two hours.
JUDGED_SLOTS = 8
_SHARE = 0.25
#: A charger's hour. Chance moves a fleet's energy by the root of this times that energy.
_LUMP_KWH = 7.0
_SIGMAS = 2.0
_SERVICE = "planning"


def no_plan(day: date, is_today: bool, problem: str) -> Alarm:
    return Alarm(
        name="no_plan",
        severity="critical" if is_today else "warning",
        message=f"Nothing is bought for {day}: {problem}",
        service=_SERVICE,
    )


def not_dispatching() -> Alarm:
    message = (
        "Today's energy is bought, but nothing is dispatched: no counts come, or the broker is "
        "away. Check the collectors, and that each has enough homes."
    )
    return Alarm(name="not_dispatching", message=message, service=_SERVICE)


def solver_failed(reason: str) -> Alarm:
    message = f"Dispatch is by earliest deadline, which costs more, because {reason}."
    return Alarm(name="solver_failed", message=message, service=_SERVICE)


def off_purchase(dispatched_kwh: Sequence[float], bought_kwh: Sequence[float]) -> list[Alarm]:
    """If the last slots are too far from the purchase for chance to explain it."""
    dispatched, bought = sum(dispatched_kwh), sum(bought_kwh)
    size = max(abs(dispatched), abs(bought))
    allowed = max(_SHARE * size, _SIGMAS * (_LUMP_KWH * size) ** 0.5)
    if len(bought_kwh) < JUDGED_SLOTS or abs(dispatched - bought) <= allowed:
        return []
    message = (
        f"The fleet is far from its purchase: {dispatched:,.0f} kWh were dispatched in the last "
        f"two hours, and {bought:,.0f} kWh bought. Trade the difference for the hours ahead, or it "
        "is settled in real time."
    )
    return [Alarm(name="off_purchase", message=message, service=_SERVICE)]
