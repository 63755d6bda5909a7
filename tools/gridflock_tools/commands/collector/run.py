"""Run the collector until it is stopped."""

from gridflock_collector.daemon import run_collector
from gridflock_collector.settings import load_collector_settings
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption


def command(config: CollectorConfigOption = COLLECTOR_CONFIG) -> None:
    settings = load_collector_settings(config)
    start_logging(settings.monitoring.log_format)
    run_until_stopped(run_collector(settings, SystemClock()))
