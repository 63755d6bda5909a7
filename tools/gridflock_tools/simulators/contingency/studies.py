"""The report of `simulate contingency`, and the further runs that it compares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridflock_protocol.frequency.messages import BANDS
from gridflock_tools.report import GREY, Report
from gridflock_tools.simulators.contingency.paper import ContinuousLoads, PaperCase, run_paper
from gridflock_tools.simulators.contingency.relays import RelayCase, RelayRun, run_relays
from gridflock_tools.simulators.contingency.scenario import Series, play

_NEIGHBOURS = (0, 1, 5, 40)
_DELAYS_S = (0, 0.1, 0.2, 0.3, 0.5)
_LOSSES = (0, 0.5, 0.9, 1)
_MOST_PLUGS_IN_A_STUDY = 2000
_COLUMNS = {
    "nadir_hz": "lowest, Hz",
    "peak_hz": "highest, Hz",
    "shed_pu": "shed, pu",
    "disutility_ratio": "disutility / optimum",
    "out_of_order_share": "share shed out of order",
}


class Studies:
    def __init__(
        self,
        policy: str,
        series: Series,
        sentences: Iterable[str],
        fleet_share: float,
        inertia_error: float,
    ) -> None:
        self._free = play(None, inertia_error=inertia_error)
        self.report = Report(f"Two losses of generation: policy {policy}")
        #: The tables of the report, for summary.json.
        self.fields: dict[str, Any] = {}
        self.report.figures(dict(sentence.split(": ", 1) for sentence in sentences))
        self.report.text(
            "A simulated 60 Hz grid loses 0.05 pu of generation at 20 s and 0.10 pu more at 50 s, "
            "as in Zhao, Topcu and Low, “Optimal Load Control via Frequency Measurement and "
            "Neighborhood Area Communication”. The loads that can be shed add up to "
            f"{fleet_share:g} pu, and the grid has {1 + inertia_error:g} times the inertia of "
            "their model."
        )
        self._plot_frequency("Frequency", {} if policy == "none" else {policy: series})
        with self.report.plot("Load shed", "seconds", "pu") as axes:
            axes.plot(series.time_s, series.shed_pu, label="shed")
            axes.plot(series.time_s, series.lost_pu, ":", color=GREY, label="generation lost")

    def _plot_frequency(self, title: str, runs: Mapping[str, Series]) -> None:
        with self.report.plot(title, "seconds", "Hz") as axes:
            for label, series in runs.items():
                axes.plot(series.time_s, series.frequency_hz, linewidth=1.2, label=label)
            free = self._free
            axes.plot(free.time_s, free.frequency_hz, ":", color=GREY, label="no control")

    def _table(self, field: str, label: str, rows: Mapping[Any, Mapping[str, float]]) -> None:
        self.fields[f"by_{field}"] = [{field: key, **row} for key, row in rows.items()]
        columns = [name for name in _COLUMNS if name in next(iter(rows.values()))]
        self.report.table(
            [label, *(_COLUMNS[name] for name in columns)],
            ([key, *(f"{row[name]:.3f}" for name in columns)] for key, row in rows.items()),
        )

    def of_paper(self, case: PaperCase) -> None:
        models = {name: run_paper(replace(case, model=name)) for name in ("accurate", "simplified")}
        self._plot_frequency(
            "Accurate against simplified model", {name: run.series for name, run in models.items()}
        )
        self._table("model", "model", {name: run.figures() for name, run in models.items()})

        reaches = {count: run_paper(replace(case, neighbours=count)) for count in _NEIGHBOURS}
        with self.report.plot(
            "Neighbours against the central optimum", "seconds", "disutility"
        ) as axes:
            for count, run in reaches.items():
                time_s = np.arange(len(run.disutility)) * ContinuousLoads.period_s
                axes.plot(time_s, run.disutility, linewidth=1.2, label=f"K = {count}")
            axes.plot(time_s, run.least_disutility, "k:", label="central optimum")
        self._table("neighbours", "K", {count: run.figures() for count, run in reaches.items()})
        self.report.text(
            "The ratio is over the last 30 s. It can fall under 1 when the loads shed less than "
            "was lost."
        )

        self.report.heading("The step size")
        diminishing = replace(case, step="diminishing")
        steps = {
            "constant": case,
            "diminishing, from the start of the run": diminishing,
            "diminishing, after a day of uptime": replace(diminishing, uptime_s=86_400),
        }
        self._table("step", "step", {name: run_paper(c).figures() for name, c in steps.items()})

    def of_order(self, run: RelayRun) -> None:
        with self.report.plot("Least important first", "priority", "% of the power shed") as axes:
            names = [f"{10 * band}–{10 * band + 9 + (band == BANDS - 1)}" for band in range(BANDS)]
            axes.bar(names, 100 * run.shed_share_by_band)

    def of_delay_and_loss(self, case: RelayCase, on_progress: Callable[[float], None]) -> None:
        case = replace(case, loads=min(case.loads, _MOST_PLUGS_IN_A_STUDY), firmware=False)
        delays = {delay_s: replace(case, relay_delay_s=delay_s) for delay_s in _DELAYS_S}
        losses = {loss: replace(case, message_loss=loss) for loss in _LOSSES}
        sharing = {shares: replace(case, share_dual=shares) for shares in (False, True)}
        cases = dict.fromkeys([*delays.values(), *losses.values(), *sharing.values()])
        runs = {}
        for done, each in enumerate(cases):
            on_progress(done / len(cases))
            runs[each] = run_relays(each)
        self._plot_frequency(
            f"Relay delay, with {case.loads:,} relay plugs",
            {f"{delay_s:g} s": runs[each].series for delay_s, each in delays.items()},
        )
        self._table("relay_delay_s", "delay, s", {k: runs[c].figures() for k, c in delays.items()})
        self.report.heading(f"Lost messages, with {case.loads:,} relay plugs")
        self._table("message_loss", "share lost", {k: runs[c].figures() for k, c in losses.items()})
        self.report.heading("Other homes as neighbours, through their collector")
        self._table("share_dual", "shared", {k: runs[c].figures() for k, c in sharing.items()})
        self.report.text(
            "Power is shed out of order if a central dispatcher, shedding as much, would have left "
            "it on."
        )
