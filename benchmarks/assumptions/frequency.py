"""Two losses of generation, with relays and an inertia that the policy is not told of."""

from itertools import product

from gridflock_tools.simulators.contingency.relays import RelayCase, run_relays

RELAY_DELAYS_S = (0, 0.1, 0.2, 0.3)
INERTIA_ERRORS = (-0.25, 0, 0.25)
SEEDS = range(5)
LOWEST_HZ, HIGHEST_HZ, MOST_SHED_PU = 59.6, 60.25, 0.19


def rows() -> list[dict[str, str | float | bool]]:
    """Each figure is the worst of the seeds, for 2,000 plugs on 30% of the grid's load."""
    found: list[dict[str, str | float | bool]] = []
    for delay_s, error in product(RELAY_DELAYS_S, INERTIA_ERRORS):
        cases = (RelayCase(relay_delay_s=delay_s, inertia_error=error, seed=s) for s in SEEDS)
        runs = [run_relays(case).series.figures() for case in cases]
        nadir_hz = min(run["nadir_hz"] for run in runs)
        peak_hz, shed_pu = (max(run[name] for run in runs) for name in ("peak_hz", "shed_pu"))
        found.append(
            {
                "world": f"--relay-delay {delay_s:g}s --inertia-error {error:g}",
                "nadir_hz": round(nadir_hz, 3),
                "peak_hz": round(peak_hz, 3),
                "shed_pu": round(shed_pu, 3),
                "met": nadir_hz >= LOWEST_HZ and peak_hz <= HIGHEST_HZ and shed_pu <= MOST_SHED_PU,
            }
        )
    return found
