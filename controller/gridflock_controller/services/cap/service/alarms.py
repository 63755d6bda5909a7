"""What the operator must know of a zone's caps."""

from collections.abc import Mapping, Sequence

from gridflock_controller.services.cap.documents import KeptCap
from gridflock_controller.services.cap.policy.feedback import LEAST_SHARE
from gridflock_controller.services.cap.policy.terms import Cap, Measurement
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.load import MOST_HOMES

#: ε allows a minute over the cap now and then. This many in a row are told, or one this far over.
OVER_FOR_MIN = 3
_FAR_OVER = 1.2


def exceeded(caps: Sequence[Cap], latest: Sequence[Measurement]) -> list[Alarm]:
    """Of the caps in force. A bucket is there to be drawn on."""

    def excess(measured: Measurement) -> float:
        """Over the lowest cap of its minute, beyond what the noise explains."""
        own = [c for c in caps if c.start_minute <= measured.minute and not c.bucket_kwh]
        sure_kw = measured.kw - 2 * measured.noise_kw2**0.5
        return max((sure_kw / cap.cap_kw for cap in own), default=0.0)

    over = [excess(measured) for measured in latest[-OVER_FOR_MIN:]]
    if not over or not (over[-1] > _FAR_OVER or (len(over) == OVER_FOR_MIN and min(over) > 1)):
        return []
    cap_kw = min(cap.cap_kw for cap in caps if not cap.bucket_kwh)
    message = (
        f"The homes' machines draw {latest[-1].kw:,.1f} kW, over the cap of {cap_kw:g} kW. "
        "Running cycles are never cut, and no start waits past its household's limit. "
        "If it must come down sooner, limit the homes."
    )
    severity = "critical" if over[-1] > _FAR_OVER else "warning"
    return [
        Alarm.model_validate({"name": "cap_exceeded", "severity": severity, "message": message})
    ]


def blind(newest: Measurement | None, zone_homes: int) -> list[Alarm]:
    """While a cap governs starts."""
    if newest and newest.share >= MOST_HOMES:
        return []
    cause = "No load is reported"
    if newest:
        cause = f"Only {newest.homes:,} of {zone_homes:,} homes report their load"
    effect = "goes by the forecast, and may miss a busy day"
    if newest and newest.share >= LEAST_SHARE:
        effect = "takes the others to be like them, and keeps a wider margin"
    message = f"{cause}, so the cap {effect}. See that the zone's collectors are running."
    return [Alarm(name="cap_blind", message=message)]


def infeasible(open_caps: Mapping[str, KeptCap]) -> list[Alarm]:
    """One for all, about the earliest."""
    found = sorted(
        (kept.terms.start, name, kept.feasibility.message)
        for name, kept in open_caps.items()
        if kept.feasibility and not kept.feasibility.feasible
    )
    if not found:
        return []
    _, name, message = found[0]
    others = f" Nor can {len(found) - 1} more be kept." if len(found) > 1 else ""
    return [Alarm(name="cap_infeasible", message=f"Cap {name}: {message}{others}")]
