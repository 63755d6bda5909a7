"""Works every route and command of a running daemon, and notes the fields of each answer."""

import asyncio
import json
import re

import paho.mqtt.client as mqtt

from tests.released import bench, describe, stored
from tests.released.stored import ZONE, fields_of
from tests.released.versions import RELEASED

#: Each with every field of its request. A gateway refuses a field that it does not know.
#: POST /updates has a test of its own, and `home quit` is among the commands of the units' test.
GATEWAY_ROUTES = [
    ("PATCH", "plugs/PLUG", {"name": "Pool", "appliance": "pump", "role": "interruptible"}),
    ("PATCH", "services/limit", {"limit": "3.5 kW"}),
    ("PATCH", "services/contract", {"group": "flex"}),
    ("PATCH", "services/planning", {"tariff": "00:30-04:30=0.09; 0.28"}),
    ("PATCH", "services/regulation", {"take_part": False}),
    ("PATCH", "services/reports", {"period": "5 s"}),
    ("POST", "plugs/PLUG/calibration", {"power_w": 1100, "voltage_v": 230}),
    ("GET", "status", None),
    ("GET", "forms", None),
    ("GET", "recent", None),
    ("GET", "history?days=1", None),
    ("GET", "history.csv?days=1", None),
    ("GET", "sent?latest=5", None),
    ("GET", "evidence", None),
    ("GET", "backup", None),
    ("GET", "updates", None),
    ("POST", "request", {"plugs": ["PLUG", "none"], "state": "on", "duration": "10 min"}),
    ("POST", "switch", {"plugs": ["PLUG", "none"], "state": "auto"}),
    ("PATCH", "plugs/PLUG", {"appliance": "washer", "role": "deferrable"}),
    ("POST", "plugs/PLUG/resume-check", None),
    ("DELETE", "plugs/PLUG/resume-check", None),
    ("PUT", "paused", {"paused": False}),
    ("POST", "join", {"seconds": 5, "install_code": None}),
    ("PUT", "password", {"password": stored.PASSWORD}),
    ("POST", "session", {"password": stored.PASSWORD, "setup_code": ""}),
    ("GET", "session", None),
    ("DELETE", "session", None),
    ("PATCH", "plugs/none", {}),
]
LAST_GATEWAY_ROUTES = [
    ("PUT", "plugs/PLUG/network", {"name": "bench", "password": "emulated air", "gateway": ""}),
    ("DELETE", "plugs/PLUG", None),
    ("POST", "restart", None),
]
HOME_COMMANDS = [
    "home status",
    "home plug Pool priority=10",
    "home service limit limit=4kW",
    "home switch auto Pool",
    "home request auto Pool",
    "home pause",
    "home resume",
    "home join",
    "home sent",
    "gateway check",
]
#: The routes that answer with an object which their description leaves open.
OPEN_ROUTES = ["", "/frequency", "/planning", "/openadr"]
OPERATOR_COMMANDS = [
    "zones",
    "cap list",
    "cap add --cap-kw 50 --window 10:00-11:00 --day 2030-02-01",
    "cap cancel later",
    "limit list",
    "limit headroom flex",
    "limit curve other 1kW:2h,9kW:22h",
    "limit lift flex",
    "regulation status",
    "regulation stop",
    "frequency status",
    "frequency events",
    "frequency stop",
    "planning status",
    "planning resume",
    "token add carl",
    "token list",
    "token audit",
    "token revoke carl",
    "release",
]


async def _commands(daemon, version, commands):
    printed = await daemon.gridflock(version, *map(str.split, commands))
    return dict(zip(commands, map(fields_of, printed), strict=True))


async def _routes(gateway, plug, routes):
    found = {}
    async with gateway.http() as http:
        for method, path, body in routes:
            sent = json.loads(json.dumps(body).replace("PLUG", plug.id))
            answer = await http.request(
                method, f"/api/v1/{path.replace('PLUG', plug.id)}", json=sent
            )
            kind = answer.headers["content-type"].partition(";")[0]
            noted = found[f"{method} {path}"] = {"status": answer.status_code, "type": kind}
            if kind == "application/json":
                noted["fields"] = fields_of(json.loads(answer.text.replace(plug.id, "PLUG")))
    return found


def _listen(the_bench, port):
    """The last message on each topic of a broker."""
    heard, client = {}, mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _, __, message: heard.update({message.topic: message.payload})
    client.connect("127.0.0.1", port)
    client.loop_start()
    the_bench.callback(lambda: (client.disconnect(), client.loop_stop()))
    return heard


async def _home_assistant(gateway, plug, heard):
    """Its entities as they are announced, and the fields of their states."""
    names = {(await gateway.call("GET", "status"))["id"]: "ID", plug.id.replace(":", ""): "PLUG"}

    def by_topic():
        text = json.dumps({topic: payload.decode() for topic, payload in dict(heard).items()})
        for name, stand_in in names.items():
            text = text.replace(name, stand_in)
        return {k: json.loads(v) for k, v in json.loads(text).items() if v.startswith("{")}

    last = "homeassistant/number/gridflock_ID/PLUG_priority/config"
    await bench.eventually(lambda: last in by_topic())
    kept = ("unique_id", "state_topic", "command_topic", "value_template", "unit_of_measurement")
    return {
        topic: {k: v for k, v in body.items() if k in kept} or fields_of(body)
        for topic, body in by_topic().items()
    }


async def ask_gateway(version, folder):
    """Its plug is always a released one."""
    async with bench.Bench(folder, bench.clock_at(20)) as the_bench:
        broker = await the_bench.broker()
        heard = _listen(the_bench, broker["port"])
        gateway = bench.Gateway(the_bench, mqtt=broker)
        plug = gateway.wifi_plug("plug")
        plug.appliance.draw = 1000
        await asyncio.gather(gateway.start(version), the_bench.flash(RELEASED, [plug]))
        await gateway.pair(plug)
        await gateway.shows(plug, power_w=1000)
        routes = await _routes(gateway, plug, GATEWAY_ROUTES)
        found = {
            "mqtt": await _home_assistant(gateway, plug, heard),
            "commands": await _commands(gateway, version, HOME_COMMANDS),
            **await _monitoring(gateway),
        }
        return found | {"routes": routes | await _routes(gateway, plug, LAST_GATEWAY_ROUTES)}


async def _monitoring(daemon):
    health = await bench.healthy(daemon.process, daemon.monitoring_port)
    return {"health": health, "metrics": await bench.metrics(daemon.monitoring_port)}


def _operation(operation, document):
    def within(part):
        schemas = (each["schema"] for each in part.get("content", {}).values())
        return {k: v for each in schemas for k, v in describe.fields(each, document).items()}

    request = within(operation.get("requestBody", {}))
    for each in operation.get("parameters", ()):
        if each["in"] != "path":
            request[f"?{each['name']}"] = {"required": each["required"]}
    successes = {code: each for code, each in operation["responses"].items() if code < "300"}
    return request, {
        code: dict.fromkeys(within(answer), True) for code, answer in successes.items()
    }


async def ask_controller(version, controller):
    """It must have opened what the release stored."""
    document = await controller.call("GET", "/openapi.json")
    found = {"requests": {}, "responses": {}, "open": {}, **await _monitoring(controller)}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            name = f"{method.upper()} {re.sub('{.*?}', '*', path)}"
            found["requests"][name], found["responses"][name] = _operation(operation, document)
    for path in OPEN_ROUTES:
        found["open"][ZONE + path] = fields_of(await controller.call("GET", ZONE + path))
    async with bench.http_client(controller.port, follow_redirects=True) as browser:
        found["console"] = (await browser.get("/console")).status_code
    return found | {"commands": await _commands(controller, version, OPERATOR_COMMANDS)}
