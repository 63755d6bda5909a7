"""Runs the real controller or collector on a bench's clock: PART CONFIG [SPEED EPOCH ORIGIN]."""

import sys
from pathlib import Path

from gridflock_hil.wrong_clock import WrongClock
from gridflock_runtime.clock import Clock, ScaledClock, SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging


def _run(part: str, config: Path, clock: Clock) -> None:
    # Imported here, so that a collector does not load the controller's services.
    start_logging()
    if (error := config.with_suffix(".clock")).exists():
        clock = WrongClock(clock, error)
    if part == "controller":
        from gridflock_controller.daemon import run_controller
        from gridflock_controller.settings import load_controller_settings

        run_until_stopped(run_controller(load_controller_settings(config), clock))
    else:
        from gridflock_collector.daemon import run_collector
        from gridflock_collector.settings import load_collector_settings

        run_until_stopped(run_collector(load_collector_settings(config), clock))


if __name__ == "__main__":
    _times = [float(word) for word in sys.argv[3:]]
    _run(sys.argv[1], Path(sys.argv[2]), ScaledClock(*_times) if _times else SystemClock())
