"""What the release stored in `data/`, and the questions that read it back from either version."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime

from tests.released import bench
from tests.released.compare import recorded, shape
from tests.released.versions import DATA

#: The daemons' clock is set to these, so nothing that is stored ever expires. The recording
#: runs through midnight, when a gateway closes a day's accounts.
WRITTEN_AT = datetime(2030, 1, 6, 23, 0, tzinfo=UTC).timestamp()
OPENED_AT = WRITTEN_AT + 4 * 3600
TIMEZONE = "Europe/Berlin"
PASSWORD = "only for this test"
ZONE = "/zones/north"
DAY = "start=2030-01-06T23:00:00Z&end=2030-01-07T02:00:00Z"


def controller_on(the_bench, broker):
    planning = {"prices": {"file": "prices.csv"}, "vehicles": 50}
    return bench.Controller(the_bench, broker, timezone=TIMEZONE, planning=planning)


def _without(value, *keys):
    if isinstance(value, dict):
        return {key: _without(inner, *keys) for key, inner in value.items() if key not in keys}
    return [_without(item, *keys) for item in value] if isinstance(value, list) else value


def fields_of(answer):
    """Its shape, less the tables whose keys are not fields."""
    return shape(_without(answer, "notices", "figures", "dropped"))


async def read_gateway(gateway):
    status = await gateway.call("GET", "status")
    services = status["services"]
    async with gateway.http() as http:
        history = (await http.get("/api/v1/history?days=2")).json()
        csv = (await http.get("/api/v1/history.csv?days=2")).text.splitlines()
    async with bench.http_client(gateway.port, headers={"X-Gridflock-Page": "1"}) as browser:
        tries = [
            (await browser.post("/api/v1/session", json={"password": each})).status_code
            for each in ("another password", PASSWORD)
        ]
    sent = (await gateway.call("GET", "sent"))["sent"]
    network = await bench.eventually(lambda: gateway.stick.network)
    return {
        "id": status["id"],
        "paused": status["paused"],
        "choices": {plug["id"]: plug["choices"] for plug in status["plugs"]},
        "options": {name: service["options"] for name, service in services.items()},
        "contract": {key: services["contract"][key] for key in ("curve", "breaches")},
        "saved": round(services["planning"]["saved"], 4),
        "evidence": await gateway.call("GET", "evidence"),
        "sent": [entry for entry in sent if entry["time"] < OPENED_AT],
        "history": {total["id"]: total for total in history["totals"]},
        "history.csv": csv,
        "wrong and right password": tries,
        "zigbee": [network.extended_pan_id, network.pan_id, network.channel, network.key.hex()],
    }


async def read_controller(controller):
    async def get(path):
        async with bench.http_client(controller.port) as http:
            headers = {"Authorization": f"Bearer {recorded('facts')['viewer_token']}"}
            return (await http.get(f"/api/v1{path}", headers=headers)).raise_for_status().json()

    paths = ["/me", "/tokens", "/audit", f"{ZONE}/caps", f"{ZONE}/planning/plans/2030-01-08"]
    found = {path: await get(path) for path in paths}
    status, zone = await get("/status"), await get(ZONE)
    frequency = await get(f"{ZONE}/frequency")
    series = {n: await get(f"{ZONE}/history/{n}?{DAY}") for n in await get(f"{ZONE}/history")}
    return found | {
        "keys": {key: status[key] for key in ("public_key", "key_generation")},
        "contracts": _without(await get(f"{ZONE}/contracts"), "guaranteed"),
        "promised": {name: each["reservations"] for name, each in zone["services"].items()},
        "frequency": frequency["response"],
        "starts_per_day": round((await get(f"{ZONE}/forecast"))["starts_per_day"], -1),
        "events": await get(f"{ZONE}/events?{DAY}"),
        "history": {name: points for name, points in series.items() if points},
    }


@asynccontextmanager
async def opened_gateway(version, folder, source):
    """`source` is "folder", as after an upgrade in place, or "backup"."""
    async with bench.Bench(folder, bench.clock_at(1, OPENED_AT)) as the_bench:
        operator = bench.Gateway.operator(await the_bench.broker(), recorded("facts")["public_key"])
        gateway = bench.Gateway(the_bench, timezone=TIMEZONE, operator=operator)
        await _put_in_place(version, gateway, source)
        yield gateway


@asynccontextmanager
async def opened_controller(version, folder, source):
    async with bench.Bench(folder, bench.clock_at(1, OPENED_AT)) as the_bench:
        controller = controller_on(the_bench, await the_bench.broker())
        await _put_in_place(version, controller, source)
        yield controller


async def _put_in_place(version, daemon, source):
    if source == "backup":
        backup = DATA / f"{daemon.part}-backup.zip"
        await daemon.gridflock(version, [daemon.part, "restore", backup])
    else:
        bench.unpack("folders.zip", daemon.bench.folder, daemon.config.parent.name)
    await daemon.start(version)
