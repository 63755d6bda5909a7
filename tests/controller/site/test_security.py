"""What `init` sets up, run as it stands on real Mosquitto, with gateways that enrol."""

import asyncio
import contextlib
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from cryptography import x509

from gridflock_collector.settings import load_collector_settings
from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site.keys import Keys
from gridflock_gateway.enrolment import keep_renewing
from gridflock_gateway.settings import GatewaySettings
from gridflock_hil.broker import find_mosquitto
from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process
from gridflock_hil.servers import start_connected
from gridflock_protocol import topics
from gridflock_protocol.enrolment import read_code, write_code
from gridflock_protocol.load import LOAD
from gridflock_protocol.signing import KEY_GENERATION, KeyNotice
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.settings import load_settings
from tests.support.waiting import until
from tests.support.wire import WireHome, listening


@dataclass
class Site:
    folder: Path
    cli: object
    mosquitto: Process

    def run(self, part, *words):
        return self.cli(part, *words, "--config", self.folder / f"{part}.toml")

    def gateway(self, name, *words):
        return self.cli("gateway", *words, "--config", self.folder / name / "gateway.toml")

    def enrol(self, name):
        code = self.run("collector", "invite", name, "--json").json["code"]
        self.gateway(name, "init")
        assert self.gateway(name, "enrol", code, "--json").json["home"] == name
        operator = load_settings(self.folder / name / "gateway.toml", GatewaySettings).operator
        return operator, code

    def edit(self, part, old, new):
        file = self.folder / f"{part}.toml"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))

    @contextlib.asynccontextmanager
    async def running(self, *parts):
        daemons = [
            Process(
                [sys.executable, "-m", "gridflock_tools", part, "run", "--config", config],
                config.with_suffix(".log"),
            )
            for part in parts
            for config in [self.folder / f"{part}.toml"]
        ]
        try:
            await asyncio.gather(*map(start_connected, daemons))
            yield
        finally:
            await asyncio.gather(*(daemon.stop() for daemon in daemons))


@pytest.fixture
async def site(tmp_path, cli):
    folder = tmp_path / "the operator"
    command = [find_mosquitto(), "-c", folder / "broker" / "mosquitto.conf"]
    site, port = Site(folder, cli, Process(command, tmp_path / "mosquitto.log")), free_port()
    assert site.run("controller", "init", "--port", port, "--api-port", free_port()).status == 0
    for name, config in [("oak", "oak.toml"), ("elm", "collector.toml")]:
        ports = ["--port", free_port(), "--homes-port", free_port()]
        made = cli("collector", "init", "--name", name, *ports, "--config", folder / config)
        assert made.status == 0, made.stderr
    site.edit("collector", "min_homes = 5", "min_homes = 1")
    site.mosquitto.start()
    await site.mosquitto.wait_until(lambda: b"running" in site.mosquitto.log.read_bytes())
    assert is_listening(port)
    yield site
    await site.mosquitto.stop()


def wire_home(operator):
    names = operator.home, operator.zone, operator.collector
    return WireHome(operator.broker, operator.public_key, SystemClock(), *names)


async def admits(broker, **changes):
    """Whether the broker accepts an MQTT connection with these settings."""
    broker = broker.model_copy(update=changes)
    context = ssl.create_default_context(cafile=broker.ca_file) if broker.ca_file else None
    if context and broker.cert_file:
        context.load_cert_chain(broker.cert_file, broker.key_file)
    try:
        reader, writer = await asyncio.open_connection(broker.host, broker.port, ssl=context)
        with contextlib.closing(writer):
            writer.write(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x1e\x00\x01x")
            return await reader.read(4) == b"\x20\x02\x00\x00"
    except OSError:
        return False


async def test_a_home_reaches_its_own_topics_and_no_others(site):
    async with site.running("collector"):
        (ours, _), (theirs, _) = site.enrol("no.1"), site.enrol("no.2")
    controller = load_controller_settings(site.folder / "controller.toml").broker
    elm, oak = (load_collector_settings(site.folder / f) for f in ("collector.toml", "oak.toml"))
    assert await admits(ours.broker)
    assert not await admits(ours.broker, cert_file=None)
    assert not await admits(ours.broker, ca_file=None)
    assert not await admits(ours.broker, port=controller.port)
    assert not await admits(ours.broker, port=oak.enrolment.broker_port)
    assert not await admits(controller, cert_file=None)

    own_up, own_down = topics.home_outbox("elm", "no.1"), topics.home_inbox("elm", "no.1")
    other_up, other_down = topics.home_outbox("elm", "no.2"), topics.home_inbox("elm", "no.2")
    down, up, answers = (f("main") for f in (topics.broadcasts, topics.batches, topics.answers))
    every = [own_up, own_down, other_up, other_down, down, up, answers, topics.relay("elm")]
    every += [topics.zone_input("main", "regulation"), topics.home_outbox("oak", "no.1")]
    every += [topics.broadcasts("other"), topics.home_inbox("oak", "no.1")]
    brokers = {
        "home": ours.broker.model_copy(update={"username": "controller"}),
        "neighbour": theirs.broker,
        "collector": elm.broker,
        "oak": oak.broker,
        "controller": controller,
    }
    allowed = {
        ("home", own_up, "collector"),
        ("neighbour", other_up, "collector"),
        ("collector", own_down, "home"),
        ("collector", other_down, "neighbour"),
        *((sender, up, "controller") for sender in ("collector", "oak")),
        *((sender, topics.relay("elm"), "collector") for sender in ("collector", "oak")),
        *(("controller", down, home) for home in ("home", "neighbour")),
        *(("controller", answers, collector) for collector in ("collector", "oak")),
    }
    async with contextlib.AsyncExitStack() as stack:
        clients = {
            name: await stack.enter_async_context(listening(broker, "#", "$SYS/#"))
            for name, broker in brokers.items()
        }

        def crossed(prefix):
            return {
                (heard.payload.decode().removeprefix(prefix), heard.topic, name)
                for name, client in clients.items()
                for heard in client.heard
                if heard.payload.startswith(prefix.encode())
            }

        # The broker keeps each client's order, so the second round follows all of the first.
        for prefix in ("first ", "second "):
            for name, client in clients.items():
                for topic in every:
                    client.publish(topic, f"{prefix}{name}".encode())
            await until(lambda: crossed(prefix) >= allowed)  # noqa: B023
        assert crossed("first ") == allowed
        assert not any(d.topic.startswith("$") for c in clients.values() for d in c.heard)


async def test_a_code_works_once_a_certificate_renews_and_a_revoked_home_is_shut_out(site):
    site.edit("collector", "[enrolment]", '[enrolment]\ncertificate_lasts = "2 s"')
    async with site.running("collector"):
        brief, code = site.enrol("brief")
        site.gateway("second", "init")
        registrar, secret = read_code(code)
        elsewhere = write_code(registrar.model_copy(update={"fingerprint": "0" * 64}), secret)
        for wrong, cause in [
            (code.lower(), "unknown, used or expired"),
            (write_code(registrar, bytes(16)), "unknown, used or expired"),
            (code[:-3], "cut short or mistyped"),
            (elsewhere, "is not the collector"),
        ]:
            refused = site.gateway("second", "enrol", wrong)
            assert (refused.status, cause in refused.stderr) == (2, True), refused.stderr

        async def expired():
            return not await admits(brief.broker)

        await until(expired)

    site.edit("collector", '"2 s"', '"90 d"')
    reload = f'reload_broker = ["sh", "-c", "kill -HUP {site.mosquitto.pid}"]\n#'
    site.edit("collector", "# reload_broker", reload)
    async with site.running("collector"):
        renewing = asyncio.create_task(keep_renewing(brief.renewal, brief.broker))
        async with wire_home(brief) as home:
            renewing.cancel()
            certificate = x509.load_pem_x509_certificate(brief.broker.cert_file.read_bytes())
            assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days == 91
            (later, _), (kept, _) = site.enrol("later"), site.enrol("kept")
            for name, revoked in [("brief", brief), ("later", later)]:
                assert site.run("collector", "revoke", name, "--json").json["broker_reloaded"]

                async def refused(broker=revoked.broker):
                    return not await admits(broker)

                await until(refused)
            assert await admits(kept.broker)
            log = site.folder / "collector.log"
            await home.repeat(LOAD.counts({}), lambda: "not_enrolled" in log.read_text())
    states = {h["name"]: h["state"] for h in site.run("collector", "homes", "--json").json["homes"]}
    assert states == {"brief": "revoked", "later": "revoked", "kept": "enrolled"}
    assert site.run("collector", "invite", "brief").status == 2


async def test_the_signing_key_is_rotated_under_a_running_home_and_the_old_one_is_dead(site):
    stolen = Keys(site.folder / "keys").signer
    controller = load_controller_settings(site.folder / "controller.toml").broker
    async with site.running("collector", "controller"):
        operator, _ = site.enrol("no.1")
        async with wire_home(operator) as home, listening(controller) as thief:

            def forge():
                payload = stolen.seal("main", KeyNotice(), SystemClock().now(), 60)
                thief.publish(topics.broadcasts("main"), payload)

            await home.be_granted()
            assert site.run("controller", "rotate", "--json").json == {"key_generation": 2}
            await until(lambda: home.verifier.newest[KEY_GENERATION] == 2)
            forge()
            await until(lambda: home.drops.by_cause == {"retired_key": 1})
            await home.be_granted()
    on_the_controllers_side = [site.folder / "controller.log", *site.folder.glob("controller.db*")]
    assert not any(b"no.1" in file.read_bytes() for file in on_the_controllers_side)
