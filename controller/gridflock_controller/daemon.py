"""The controller daemon: a controller and its HTTP API."""

import asyncio
import gc
import logging

from gridflock_controller.api.app import make_app
from gridflock_controller.controller import Controller
from gridflock_controller.settings import ControllerSettings
from gridflock_controller.vitals import controller_vitals
from gridflock_runtime.clock import Clock
from gridflock_runtime.http_server import Listener
from gridflock_runtime.monitoring import monitored

log = logging.getLogger(__name__)


async def run_controller(settings: ControllerSettings, clock: Clock) -> None:
    controller = Controller(settings, clock)
    api = settings.api
    try:
        # From the start, so that /health can say that the database is what it waits for.
        async with monitored(settings.monitoring, controller_vitals(controller)):
            await controller.open()
            app = make_app(controller)
            listener = Listener(app, api.host, api.port, api.cert_file, api.key_file)
            log.info("console and API at %s, database %s", api.address, controller.database.url)
            # All this lasts. Searching it for garbage again and again would hold up answers.
            gc.freeze()
            gc.set_threshold(10_000)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(controller.run())
                tasks.create_task(listener.run())
    finally:
        controller.database.close()
