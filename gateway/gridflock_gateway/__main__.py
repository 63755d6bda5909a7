"""The gateway's own process. `gridflock gateway run` starts it under the supervisor."""

import logging
import sys
from pathlib import Path

from gridflock_gateway import supervisor
from gridflock_gateway.daemon import Gateway
from gridflock_gateway.opening import open_links
from gridflock_gateway.settings import GatewaySettings
from gridflock_gateway.store.backup import sole_use
from gridflock_gateway.web.home_assistant.bridge import Bridge
from gridflock_gateway.web.server import serving
from gridflock_gateway.web.vitals import gateway_vitals
from gridflock_runtime.clock import Clock, SystemClock
from gridflock_runtime.daemon import run_until_stopped, start_logging
from gridflock_runtime.errors import InputError
from gridflock_runtime.monitoring import monitored
from gridflock_runtime.settings import load_settings

log = logging.getLogger("gridflock_gateway")


def run_gateway(config: Path, clock: Clock) -> int:
    status = supervisor.QUIT

    async def main() -> None:
        nonlocal status
        settings = load_settings(config, GatewaySettings)
        start_logging(settings.monitoring.log_format)
        log.info("settings: %s", settings.model_dump_json(exclude_none=True))
        with sole_use(settings.data):
            gateway = Gateway(settings, clock, open_links(settings, clock))
            parts = {"Home Assistant": Bridge(gateway, settings.mqtt).run} if settings.mqtt else {}
            async with (
                monitored(settings.monitoring, gateway_vitals(gateway)),
                serving(gateway, config),
            ):
                status = await gateway.run(parts)

    start_logging()
    try:
        run_until_stopped(main())
    except InputError as error:
        print(f"gridflock: {error}", file=sys.stderr)
        return supervisor.BAD_SETTINGS
    return status


if __name__ == "__main__":
    sys.exit(run_gateway(Path(sys.argv[1]), SystemClock()))
