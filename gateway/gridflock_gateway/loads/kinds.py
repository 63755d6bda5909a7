"""Which model each appliance has."""

from gridflock_gateway.loads.choices import KEEPS_FOOD, RUNS_CYCLES, PlugChoices
from gridflock_gateway.loads.cold_store import ColdStore
from gridflock_gateway.loads.device import Battery, Charger, Device
from gridflock_gateway.loads.heated_room import HeatedRoom
from gridflock_gateway.loads.machine import Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_gateway.loads.tank import Tank

_APPLIANCES: dict[str, type[Plug]] = {
    **dict.fromkeys(RUNS_CYCLES, Machine),
    **dict.fromkeys(KEEPS_FOOD, ColdStore),
    **dict.fromkeys(("space_heater", "storage_heater", "heat_pump"), HeatedRoom),
    "water_heater": Tank,
}
DEVICES: dict[str, type[Device]] = {"wallbox": Charger, "battery": Battery}


def kind_of(choices: PlugChoices) -> type[Plug]:
    if (choices.appliance, choices.role) == ("other", "metered"):
        return Machine
    return _APPLIANCES.get(choices.appliance, Plug)
