"""Faults while a start is held, through the real stack. Times are on the bench's fast clock."""

import asyncio
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_protocol import topics
from gridflock_protocol.cap.messages import StartSignal
from gridflock_protocol.signing import Signer
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection
from tests.support.waiting import until

#: Three real seconds, for a loaded machine to pass the relay's movement on.
SLACK_S = 300
#: The longest lease, and the random wait after it.
LEASE_S = 900 + 60


@pytest.mark.parametrize("victim", ["controller", "broker", "gateway"])
async def test_a_held_start_runs_by_its_deadline_whatever_dies(stack, victim):
    process = {
        "controller": stack.servers.controller,
        "broker": stack.broker.process,
        "gateway": stack.home.gateway,
    }[victim]
    held_at = await stack.hold_a_start(360)
    process.kill()
    assert await stack.relay_closes() - held_at == pytest.approx(360, abs=SLACK_S / 1.5)
    assert stack.plug.power_w == 2000


async def test_a_gateway_that_boots_in_the_past_holds_nothing_for_longer(stack):
    await stack.hold_a_start(12 * 3600)
    stack.home.gateway.kill()
    killed_at = stack.clock.monotonic()
    await stack.home.start(replace(stack.clock, epoch=86400.0))
    assert await stack.relay_closes() - killed_at <= LEASE_S + SLACK_S

    async def complaint():
        return (await stack.status())["dropped"].get("from_the_future")

    await until(complaint)
    assert "clock" in stack.home.gateway.log.read_text()


async def test_a_hold_is_renewed_until_the_button_ends_it(stack):
    await stack.hold_a_start(12 * 3600)

    def cap():
        return stack.servers.api.get("/zones/home")["services"]["admission"]["status"]

    await until(lambda: cap()["waiting"] == 1)
    await stack.clock.sleep(LEASE_S + SLACK_S)
    assert not stack.plug.relay_closed
    stack.plug.press()
    await stack.relay_closes()
    await until(lambda: cap()["running"] == 1)
    await until(lambda: stack.plug.appliance.finished == 1)
    assert [closed for _, closed in stack.plug.relay_moves[-2:]] == [False, True]


async def test_bad_messages_are_dropped_counted_and_logged_and_change_nothing(stack):
    await stack.hold_a_start(12 * 3600)
    topic, heard = topics.broadcasts("home"), []
    outsider = Connection(stack.broker.settings, [topic], heard.append, Drops())
    connected = asyncio.create_task(outsider.run())
    await until(lambda: heard)
    genuine = heard[0].payload
    free = StartSignal(slot_s=60, ask_probability=0, start_probability={})
    forged = Signer(Ed25519PrivateKey.generate()).seal("home", free, stack.clock.now(), 900)
    for payload in (forged, b'{"kind": ', b"[" * 300_000, genuine):
        outsider.publish(topic, payload)

    async def dropped(*causes):
        return set(causes) <= (await stack.status())["dropped"].keys()

    await until(lambda: dropped("bad_signature", "malformed", "oversized", "replayed"))
    await stack.clock.sleep(120)
    assert not stack.plug.relay_closed
    assert "dropped a message: bad_signature" in stack.home.gateway.log.read_text()

    # With the controller gone, a gateway that starts finds only an old retained signal.
    stack.servers.controller.kill()
    stack.home.gateway.kill()
    outsider.publish(topic, heard[-1].payload, retain=True)
    await stack.home.start()
    await until(lambda: dropped("retained"))
    assert (await stack.status())["services"]["admission"]["signal"] is None
    await stack.relay_closes()
    connected.cancel()
