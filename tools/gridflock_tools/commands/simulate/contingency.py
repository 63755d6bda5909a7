"""Simulate two losses of generation, and a fleet of loads that catches the frequency."""

from typing import Annotated, Any, Literal

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_csv, write_summary
from gridflock_tools.simulators.contingency.paper import PaperCase, run_paper
from gridflock_tools.simulators.contingency.relays import RelayCase, run_relays
from gridflock_tools.simulators.contingency.scenario import STEPS_PER_S, play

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
    if policy != "default" and (relay_delay or message_loss or firmware):
        raise InputError(
            "--relay-delay, --message-loss and --firmware describe relay plugs. "
            "Leave them out, or give --policy default."
        )
    if relay_delay:
        given["relay_delay_s"] = _delay_s(relay_delay)
    fields: dict[str, Any] = {"policy": policy, "max_relay_operations": 0}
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
        fields["max_relay_operations"] = int(relays.fleet.operations.max())
        fields["messages"] = relays.fleet.plugs.messages
        remarks = [f"Most movements of one relay: {fields['max_relay_operations']}"]
    else:
        series, remarks = play(None), []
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

        studies = Studies(policy, series, lines)
        with progress("Studies") as on_progress:
            if isinstance(case, PaperCase):
                studies.of_paper(case)
            elif case:
                studies.of_order(relays)
            if case:
                plugs = case if isinstance(case, RelayCase) else RelayCase(seed=seed, model=model)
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
    steps = parse_duration_s(text) * STEPS_PER_S
    if steps > 5 * STEPS_PER_S or abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f'--relay-delay "{text}" will not do. Give a multiple of 50 ms, up to 5 s.'
        )
    return round(steps) / STEPS_PER_S
