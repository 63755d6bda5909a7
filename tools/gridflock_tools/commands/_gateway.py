"""How a command finds the home's gateway: its settings, its API and its plugs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from gridflock_gateway.settings import GatewaySettings
from gridflock_gateway.web.client import GatewayClient
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import load_settings

_ConfigOption = Annotated[Path, "FILE", "$GRIDFLOCK_GATEWAY_CONFIG", "The gateway's settings."]


@dataclass
class Gateway:
    config: _ConfigOption = Path("gateway.toml")

    def settings(self) -> GatewaySettings:
        return load_settings(self.config, GatewaySettings)

    @cached_property
    def api(self) -> GatewayClient:
        return GatewayClient.for_settings(self.settings())

    @cached_property
    def plugs(self) -> dict[str, dict[str, Any]]:
        return {plug["id"]: plug for plug in self.api.call("GET", "status")["plugs"]}

    def plug_id(self, name_or_id: str) -> str:
        wanted = name_or_id.casefold()
        found = [each for each in self.plugs if wanted == each.casefold()]
        found = found or [each for each, p in self.plugs.items() if wanted == p["name"].casefold()]
        if len(found) != 1:
            cause = "several plugs are" if found else "no plug is"
            raise InputError(
                f"{cause} called {name_or_id!r}. `gridflock home status` lists their ids."
            )
        return found[0]
