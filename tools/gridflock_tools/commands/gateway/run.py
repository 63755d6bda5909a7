"""Run the gateway, and start it again if it crashes or hangs."""

import os
import sys

from gridflock_gateway import supervisor
from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.settings import load_settings
from gridflock_tools.household import CONFIG, ConfigOption


def command(config: ConfigOption = CONFIG) -> None:
    load_settings(config, GatewaySettings)
    gateway = [sys.executable, "-P", "-m", "gridflock_gateway", str(config)]
    # In place of this process, whose imports would hold memory for as long as the gateway runs.
    os.execv(sys.executable, [sys.executable, "-I", "-S", supervisor.__file__, *gateway])
