"""Check a log of limits against a contract, and say how much energy is still owed."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gridflock_protocol.limit.curve import parse_curve
from gridflock_protocol.limit.history import History, broken_promises
from gridflock_protocol.limit.owed import J_PER_KWH, energy_owed, in_kwh
from gridflock_protocol.limit.violation import first_violation_s, longest_cut_s
from gridflock_recordings.limits import read_limits
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import format_duration
from gridflock_tools.commands._recordings import DateOrderOption
from gridflock_tools.output import Result

_LISTED = 12


def command(
    curve: Annotated[
        str, "POWER:LENGTH,…", "The service curve, lowest power first."
    ] = "1kW:2h,3kW:4h,9kW:18h",
    limits: Annotated[
        Path | None, "FILE", "time_s,limit_kw[,at_least_s]; the last row is now."
    ] = None,
    date_order: DateOrderOption = None,
) -> Result:
    try:
        contract = parse_curve(curve)
    except InputError as error:
        raise InputError(f"--curve: {error}") from None
    changes = read_limits(limits, date_order) if limits else []
    history = History([c.time_s for c in changes] or [0.0], [c.limit_w for c in changes[:-1]])
    violation_s = first_violation_s(contract, history)
    owed = energy_owed(contract, history)
    broken = [
        {
            "promised_at_s": changes[made].time_s,
            "promised_kw": changes[made].limit_w / 1000,
            "broken_at_s": changes[breaking].time_s,
            "limit_kw": changes[breaking].limit_w / 1000,
        }
        for made, breaking in broken_promises(changes)
    ]
    fields: dict[str, Any] = {
        "first_violation_s": None if violation_s is None else round(violation_s, 6),
        "guaranteed": in_kwh(owed),
        "broken_promises": broken,
    }

    lines = [f"Contract: {contract}" + ("" if limits else ", with no limits so far")]
    if violation_s is None:
        lines.append("No violation.")
    else:
        after = format_duration(violation_s - changes[0].time_s)
        lines.append(f"First violation at {violation_s:.1f} s, {after} after the first row.")
    lines += [
        "Broken promise: {promised_kw:g} kW, promised at {promised_at_s:.0f} s, was cut to "
        "{limit_kw:g} kW at {broken_at_s:.0f} s.".format(**promise)
        for promise in broken[:_LISTED]
    ]
    if len(broken) > _LISTED:
        lines.append(f"{len(broken) - _LISTED:,} more are listed by --json.")
    lines.append("Energy still owed:")
    for row in np.unique(np.linspace(1, len(owed) - 1, _LISTED).round().astype(int)):
        within = f"within {format_duration(owed[row, 0])}" if owed[row, 0] else "overdue"
        lines.append(f"  {owed[row, 1] / J_PER_KWH:9.2f} kWh {within}")

    def cuts() -> Iterator[str]:
        for rate_w in list(contract.lines)[:_LISTED] if violation_s is None else ():
            if (length_s := longest_cut_s(contract, history, rate_w)) is not None:
                yield f"A cut to {rate_w / 1000:g} kW may last {format_duration(length_s)}."

    return Result(fields, chain(lines, cuts()))
