"""The collector daemon."""

import asyncio
import logging

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings
from gridflock_collector.vitals import collector_vitals
from gridflock_runtime.clock import Clock
from gridflock_runtime.monitoring import monitored

log = logging.getLogger(__name__)


async def run_collector(settings: CollectorSettings, clock: Clock) -> None:
    collector = Collector(settings, clock)
    log.info(
        "collector %s of zone %s; nothing goes up from fewer than %d homes",
        settings.name,
        settings.zone,
        settings.min_homes,
    )
    monitoring = monitored(settings.monitoring, collector_vitals(collector))
    if settings.enrolment is None:
        async with monitoring:
            await collector.run()
        return
    # Only here: a collector that enrols nobody starts without a web server.
    from gridflock_collector.registrar import RegistrarService

    registrar = RegistrarService(collector, settings.enrolment)
    log.info("gateways enrol at %s:%d", settings.enrolment.public_host, settings.enrolment.port)
    async with monitoring, asyncio.TaskGroup() as tasks:
        tasks.create_task(collector.run())
        tasks.create_task(registrar.run())
