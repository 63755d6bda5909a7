"""Runs the released daemons and plugs for two simulated hours, and keeps what they stored."""

import asyncio
import math
import shutil
import zipfile
from datetime import UTC, datetime

from tests.released import bench, stored
from tests.released.bench import eventually
from tests.released.stored import ZONE
from tests.released.versions import DATA, RELEASED

OPTIONS = {
    "limit": {
        "limit": "11 kW",
        "fuse_amps": 25,
        "phases": 3,
        "volts": 235,
        "tariff_limit": "9.5 kW",
        "tariff_window": "30 min",
        "meter_topic": "tele/meter/SENSOR",
        "meter_field": "ENERGY.Power",
        "meter_unit": "kW",
        "meter_timeout": "2 min",
        "other_load": "300 W",
    },
    "contract": {"group": "flex", "curve": "3kW:2h,9kW:22h", "obey_in_breach": True},
    "planning": {
        "follow_operator": False,
        "tariff": "0.28; 00:30-04:30=0.09",
        "currency": "EUR",
        "charge_now": True,
        "share_meter": True,
        "devices": [
            {"name": "car", "topic": "garage/wallbox", "power": "11 kW", "ready_by": "06:15"},
            {"name": "van", "dialect": "evcc", "topic": "evcc/loadpoints/1", "power": "3.7 kW"},
            {"name": "cellar", "kind": "battery", "topic": "cellar/battery", "power": "3 kW"},
            {"name": "roof", "kind": "battery", "dialect": "evcc", "topic": "evcc/site"}
            | {"power": "5 kW", "energy": "9.6 kWh"},
        ],
    },
    "regulation": {"take_part": False},
    "reports": {"period": "30 s", "discovery_prefix": "hass", "accept_commands": False},
}
THERMOMETER = "00:00:00:00:00:00:00:63"


def _thermostat(name, appliance, sensor, **band):
    choices = {"appliance": appliance, "role": "thermostatic", "sensor": sensor}
    return {"name": name, **choices, "regulation": band}


#: Later releases refuse some of these as input, and must open them all the same.
LIGHT_PLUGS = [
    _thermostat("Freezer", "freezer", THERMOMETER, low_c=18, high_c=22)
    | {"limit": {"longest_off": "12 h"}},
    _thermostat("Tank", "water_heater", THERMOMETER, low_c=35, high_c=42),
    _thermostat("Half a band", "space_heater", THERMOMETER, low_c=19),
    _thermostat("Sensor by name", "heat_pump", "Hall", low_c=19.5, high_c=21.5)
    | {"frequency": {"take_part": False}},
    _thermostat("Kühlschrank", "fridge", THERMOMETER, low_c=2, high_c=6) | {"critical": True},
    _thermostat("Study", "space_heater", THERMOMETER, low_c=20, high_c=22)
    | {"min_on": "4 min", "min_off": "7 min", "daily_switch_budget": 48, "priority": 85},
    {"name": "Pool", "appliance": "pump", "role": "interruptible", "limit": {"power": "750 W"}}
    | {"regulation": {"hours_per_day": 8, "leeway": "3 h"}},
    {"name": "Bricks", "appliance": "storage_heater", "role": "interruptible"}
    | {"planning": {"shift": False, "run": "5 h", "ready_by": "05:45"}},
    {"name": "Scooter", "appliance": "charger", "role": "interruptible", "priority": 0}
    | {"planning": {"run": "2 h"}},
    {"name": "Dishes", "appliance": "dishwasher", "role": "deferrable", "finish_by": 4102444800}
    | {"max_delay": "5 h", "start_threshold": "12 W"},
    {"name": "Dryer", "appliance": "dryer"},
]
LIGHT_PLUGS[5]["regulation"] |= {"times_of_use": "06:00-09:00, 17:00-23:00", "setback_c": 4.5}
WASHER = {"name": "Washer", "appliance": "washer", "role": "deferrable", "max_delay": "9 h"}
HEATER = {"name": "Heater", "appliance": "space_heater", "role": "interruptible", "priority": 20}
HEATER |= {"min_on": "5 s", "min_off": "10 s", "daily_switch_budget": 60, "start_threshold": "45 W"}
NETWORK = {"name": "attic", "password": "only for this test"}


def _iso(hours):
    return datetime.fromtimestamp(stored.WRITTEN_AT + hours * 3600, UTC).isoformat()


async def _promise(controller):
    """Returns a viewer's token."""
    call = controller.call
    washers = {"cycles_kw": [[2.0] * 20 + [0.2] * 40], "starts_per_hour": [30.0] * 24}
    await call("PUT", f"{ZONE}/prior", {"classes": {"washer": washers}})
    later = {"start": _iso(48), "end": _iso(50), "epsilon": 0.05, "max_delay_s": 7200}
    await call("POST", f"{ZONE}/caps", {"id": "later", "cap_kw": 20, "bucket_kwh": 3, **later})
    dropped = {"id": "dropped", "cap_kw": 30, "start": _iso(72), "end": _iso(73)}
    await call("POST", f"{ZONE}/caps", dropped)
    await call("DELETE", f"{ZONE}/caps/dropped")
    await call("PUT", f"{ZONE}/contracts/flex", {"curve": "1kW:2h,9kW:22h"})
    planned = {"limit_kw": 2.5, "start": _iso(96), "duration_s": 1800, "at_least_s": 600}
    await call("POST", f"{ZONE}/contracts/flex/limits", planned)
    offer = {"capacity_kw": 4, "start": _iso(120), "end": _iso(121), "force": True}
    await call("PUT", f"{ZONE}/regulation", offer)
    await call("PUT", f"{ZONE}/frequency", {"nominal_hz": 50, "dead_band_hz": 0.3, "hold_s": 90})
    await call("POST", f"{ZONE}/planning/plans/2030-01-08")
    await call("POST", "/tokens", {"name": "bert", "role": "operator"})
    return (await call("POST", "/tokens", {"name": "anna", "role": "viewer"}))["token"]


async def _live(the_bench, gateway, controller):
    """Returns the two plugs that run the firmware."""
    clock = the_bench.clock
    washer, heater = plugs = gateway.wifi_plug("washer"), gateway.wifi_plug("heater")
    lights = [bench.LightPlug(gateway.medium, n + 1, clock) for n in range(len(LIGHT_PLUGS))]
    thermometer = bench.TemperatureSensor(gateway.medium, 0x63, 20.5)
    drying_from = math.inf

    async def measure():
        while True:
            drying = 0 < clock.now() - drying_from < 1200
            for plug, watts in zip(lights, [*[120] * 9, 0, 900 * drying], strict=True):
                plug.measure(watts)
            thermometer.measure(20.5)
            await asyncio.sleep(0.1)

    the_bench.callback(asyncio.create_task(measure()).cancel)
    await the_bench.flash(RELEASED, plugs)
    await gateway.pair(*plugs, *lights, thermometer)
    chosen = [WASHER, HEATER, *LIGHT_PLUGS, {"name": "Hall"}]
    for device, choices in zip([*plugs, *lights, thermometer], chosen, strict=True):
        await gateway.call("PATCH", "plugs", device.id, body=choices)
    await gateway.call("PUT", "password", body={"password": stored.PASSWORD})
    # For a while, rates by which the scooter's wait saves something.
    rates = {"tariff": "00:00-01:00=0.5; 01:00-04:00=0.1; 0.3"}
    await gateway.call("PATCH", "services", "planning", body=rates)
    await gateway.call("PATCH", "services", "contract", body=OPTIONS["contract"])

    drying_from = clock.now() + 60
    assert clock.now() < stored.WRITTEN_AT + 3300, "the machine is too busy"
    heater.appliance.draw = 1000
    await gateway.shows(heater, power_w=1000)
    await gateway.call("POST", "plugs", heater.id, "calibration", body={"power_w": 1100})
    await gateway.call("PUT", "plugs", heater.id, "network", body=NETWORK)
    heater.set_networks({NETWORK["name"]: NETWORK["password"]})

    # It keeps to the operator's curve, and breaks the one that the household entered.
    await controller.call(
        "POST", f"{ZONE}/contracts/flex/limits", {"limit_kw": 1, "duration_s": 900}
    )
    await eventually(lambda: gateway.call("GET", "evidence"), lambda found: found["breaches"])
    await clock.sleep(stored.WRITTEN_AT + 2 * 3600 - clock.now())

    for name, options in OPTIONS.items():
        await gateway.call("PATCH", "services", name, body=options)
    cap = {"id": "evening", "cap_kw": 0.001, "policy": "paper", "ask_probability": 1, "force": True}
    await controller.call("POST", f"{ZONE}/caps", cap | {"start": _iso(2), "end": _iso(3)})
    await gateway.call("POST", "request", body={"plugs": [heater.id], "state": "off"})
    await gateway.shows(heater, relay_closed=False)
    await gateway.call("POST", "switch", body={"plugs": [heater.id], "state": "off"})
    await clock.sleep(300)
    washer.appliance.draw = 2000
    await gateway.shows(washer, held=True)
    await clock.sleep(400)
    return {"washer": washer, "heater": heater}


async def write_stored(folder):
    """Returns what the tests need beside the archives, and the plugs' flash."""
    async with bench.Bench(folder, bench.clock_at(40, stored.WRITTEN_AT)) as the_bench:
        config = folder / "site" / "controller.toml"
        *_, checked = RELEASED.gridflock(
            ["controller", "init", "--plain", "--config", config],
            ["controller", "rotate", "--config", config],
            ["controller", "check", "--config", config],
        )
        prices = [f"{_iso(n - 24)},{40 + n * 7 % 50}\n" for n in range(96)]
        config.with_name("prices.csv").write_text("time,price (EUR/MWh)\n" + "".join(prices))
        broker = await the_bench.broker()
        controller = stored.controller_on(the_bench, broker)
        collector = bench.Collector(the_bench, broker)
        operator = bench.Gateway.operator(broker, checked["public_key"])
        gateway = bench.Gateway(the_bench, timezone=stored.TIMEZONE, operator=operator)
        await asyncio.gather(*(part.start(RELEASED) for part in (controller, collector, gateway)))
        viewer_token = await _promise(controller)
        plugs = await _live(the_bench, gateway, controller)
        for plug in plugs.values():
            plug.cut_power()
        flash = {name: bench.files_on(plug) for name, plug in plugs.items()}
        await gateway.call("PUT", "paused", body={"paused": True})
        assert the_bench.clock.now() < stored.WRITTEN_AT + 3 * 3600, "the machine is too busy"

    for daemon in (gateway, controller):
        made = folder / f"{daemon.part}-backup.zip"
        await daemon.gridflock(RELEASED, [daemon.part, "backup", made])
        shutil.copyfile(made, DATA / made.name)
    with zipfile.ZipFile(DATA / "folders.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted([*folder.glob("home/**/*"), *folder.glob("site/**/*")]):
            if path.is_file() and path.suffix != ".toml" and "offline" not in path.parts:
                archive.write(path, path.relative_to(folder))
    return {"public_key": checked["public_key"], "viewer_token": viewer_token}, flash
