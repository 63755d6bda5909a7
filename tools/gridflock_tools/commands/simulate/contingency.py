"""Simulate two losses of generation, and a fleet of loads that catches the frequency."""

import math
from typing import Annotated, Any, Literal

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.simulators.contingency.paper import PaperCase, run_paper
from gridflock_tools.simulators.contingency.relays import RelayCase, run_relays
from gridflock_tools.simulators.contingency.scenario import FLEET_PU, play

Policy = Literal["none", "paper", "default"]
Model = Literal["accurate", "simplified"]


def command(
    policy: Annotated[
        Policy, "No control, the paper's continuous loads, or relay plugs."
    ] = "default",
    loads: Annotated[int | None, (1, 100_000), "2,000 plugs, or the paper's 100 loads."] = None,
    neighbours: Annotated[int | None, (0, 100_000), "On each side: 2, or the paper's 5."] = None,
    model: Annotated[Model, "The grid model that loads use."] = "accurate",
    relay_delay: Annotated[str | None, "0.1s", "From a reading to the relay's opening."] = None,
    message_loss: Annotated[float, (0, 1), "The share of plugs' messages that is lost."] = 0,
    fleet_share: Annotated[float, (0.0001, 1), "The power that can be shed, per unit."] = FLEET_PU,
    inertia_error: Annotated[
        float, (-0.75, 4), "The grid's inertia over that of the loads' model, less 1."
    ] = 0,
    share_dual: Annotated[bool, "As in `frequency set`."] = False,
    slowest_relay: Annotated[str | None, "0.3s", "As in `frequency set`."] = None,
    firmware: Annotated[
        bool,
        "Run the firmware itself in each plug, across its tick counter's wrap. It is "
        "slower than its twin in arrays, and gives the same result.",
    ] = False,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    given: dict[str, Any] = {"loads": loads, "neighbours": neighbours, "model": model, "seed": seed}
    given = {name: value for name, value in given.items() if value is not None}
    if math.isnan(fleet_share + inertia_error + message_loss):
        raise InputError("--fleet-share, --inertia-error and --message-loss each need a number.")
    world: dict[str, Any] = {"fleet_share": fleet_share, "inertia_error": inertia_error}
    given |= world
    if policy != "default" and any(
        (relay_delay, message_loss, firmware, share_dual, slowest_relay)
    ):
        raise InputError(
            "--relay-delay, --message-loss, --share-dual, --slowest-relay and --firmware describe "
            "relay plugs. Leave them out, or give --policy default."
        )
    if relay_delay:
        given["relay_delay_s"] = _delay_s(relay_delay)
    if slowest_relay:
        given["slowest_relay_s"] = parse_duration_s(slowest_relay)
    if share_dual:
        given["share_dual"] = True
    fields: dict[str, Any] = {"policy": policy, "max_relay_operations": 0, **world}
    case: PaperCase | RelayCase | None = None
    if policy == "paper":
        case = PaperCase(**given)
        paper = run_paper(case)
        series = paper.series
        fields["disutility_ratio"] = round(paper.disutility_ratio, 4)
        remarks = [f"Disutility: {fields['disutility_ratio']:.3f} times the central optimum"]
    elif policy == "default":
        case = RelayCase(**given, message_loss=message_loss, firmware=firmware)
        with progress("Simulating") as on_progress:
            relays = run_relays(case, on_progress)
        series = relays.series
        fields["out_of_order_share"] = relays.figures()["out_of_order_share"]
        fields["max_relay_operations"] = int(relays.fleet.operations.max())
        fields["messages"] = relays.fleet.plugs.messages
        fields["means_heard"] = relays.fleet.homes.means
        remarks = [f"Most movements of one relay: {fields['max_relay_operations']}"]
    else:
        series, remarks = play(None, inertia_error=inertia_error), []
    if case:
        fields |= {"loads": case.loads, "neighbours": case.neighbours, "model": case.model}
    fields |= series.figures()
    lines = [
        "Frequency: lowest {nadir_hz:.3f} Hz, highest {peak_hz:.3f} Hz, "
        "{final_hz:.3f} Hz at the end".format(**fields),
        f"Shed: {fields['shed_pu']:.4f} pu, for {series.lost_pu[-1]:g} pu of generation lost",
        *remarks,
    ]
    if out:
        # Plotting is slow to import.
        from gridflock_tools.simulators.contingency.studies import Studies

        studies = Studies(policy, series, lines, **world)
        with progress("Studies") as on_progress:
            if isinstance(case, PaperCase):
                studies.of_paper(case)
            elif case:
                studies.of_order(relays)
            if case:
                usual = RelayCase(seed=seed, model=model, **world)
                plugs = case if isinstance(case, RelayCase) else usual
                studies.of_delay_and_loss(plugs, on_progress)
        fields |= studies.fields
        studies.report.write(out)
        write_summary(out, fields)
        columns = series.time_s, series.frequency_hz.round(5), series.shed_pu.round(6)
        write_csv(
            out / "series.csv", ["time_s", "frequency_hz", "shed_pu"], zip(*columns, strict=True)
        )
        lines.append(f"Report: {out / 'report.html'}")
    return Result(fields, lines)


def _delay_s(text: str) -> float:
    if (seconds := parse_duration_s(text)) > 5:
        raise InputError(f'--relay-delay "{text}" is too long. Give up to 5 s.')
    return seconds
