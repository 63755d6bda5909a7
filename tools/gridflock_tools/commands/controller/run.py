"""Run the controller until it is stopped."""

from gridflock_controller.daemon import run_controller
from gridflock_controller.settings import load_controller_settings
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging
from gridflock_tools.operating import CONFIG, ConfigOption


def command(config: ConfigOption = CONFIG) -> None:
    settings = load_controller_settings(config)
    start_logging(settings.monitoring.log_format)
    run_until_stopped(run_controller(settings, SystemClock()))
