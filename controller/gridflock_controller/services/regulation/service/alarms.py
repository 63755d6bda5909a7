"""What regulation alone can know to be wrong, in an operator's words."""

from collections.abc import Iterator

from gridflock_controller.services.regulation.policy.backoff import Backoff
from gridflock_controller.services.regulation.policy.delay import LoopDelay
from gridflock_controller.services.regulation.policy.score import QUALIFYING_SCORE
from gridflock_controller.services.regulation.policy.totals import Totals
from gridflock_controller.zones.alarms import Alarm


def backed_off(kind: str, backoff: Backoff, delay: LoopDelay | None, now: float) -> Alarm:
    """`delay` is None for pumps, whose delay is not measured."""
    if delay and not delay.is_answered:
        cause = "The totals show no answer to calls: check that homes hear the broadcasts."
    elif delay and (delay.measured_s or 0) > 40:
        cause = f"A call takes {delay.seconds:.0f} s to show in the totals: check the network."
    else:
        cause = "The offer may be too large, or the signal too fast, for these loads."
    doing = "It is trying again now."
    if backoff.retry_at is not None:
        minutes = max(backoff.retry_at - now, 60) / 60
        doing = f"They run normally, to spare their relays, for another {minutes:.0f} min."
    return Alarm(
        name="backed_off" if kind == "heaters" else "pumps_backed_off",
        severity="critical",
        message=f"Regulation has backed off: the {kind} did not track the signal. {doing} {cause}",
    )


def low_score(composite: float) -> Alarm:
    return Alarm(
        name="low_score",
        message=f"Regulation scores {composite:.2f} over the last hour, under the "
        f"{QUALIFYING_SCORE} that qualifies. Offer less, or enrol more loads.",
    )


def small_crowds(totals: Totals | None, min_homes: int) -> Iterator[Alarm]:
    """A collector with this crowd is being heard. `totals` is None if it names no load."""
    if totals is None:
        problem = (
            f"Fewer than {min_homes} homes have a heater that takes part, and fewer than "
            f"{min_homes} a pump. That crowd is too small for the collector to pass on, so no "
            "signal can be followed."
        )
    elif hidden := [kind for kind, fleet in totals.by_kind.items() if fleet.doubt_w]:
        problem = (
            f"Fewer than {min_homes} homes' {' or '.join(hidden)} are drawing. That crowd is too "
            "small for the collector to give their power, so the response is known only to "
            f"±{totals.doubt_w / 1000:.1f} kW."
        )
    else:
        return
    yield Alarm(name="crowd_too_small", message=f"{problem} Enrol more homes.")
