"""The dual variable from the firmware's clusters over Zigbee, through real gateways and a real
collector, and back. Time is virtual, and the broker is in memory."""

import asyncio
import contextlib
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings
from gridflock_controller.services.frequency.policy.response import chosen_response
from gridflock_gateway.daemon import Gateway
from gridflock_gateway.links.zigbee.link import ZigbeeLink
from gridflock_gateway.settings import GatewaySettings, OperatorSettings
from gridflock_hil.air.capacity import Capacity
from gridflock_hil.air.cluster_plug import ClusterPlug
from gridflock_plug.frequency import wire
from gridflock_plug.frequency.responder import FULL
from gridflock_protocol import topics
from gridflock_protocol.frequency.messages import FrequencySignal, HomeDual
from gridflock_protocol.inbox import mean_dual
from gridflock_protocol.messages import encode
from gridflock_protocol.signing import Signer, public_key_text
from gridflock_runtime.drops import Drops
from tests.support.in_step import memory_broker
from tests.support.virtual_zigbee import VirtualClock, VirtualNetwork

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
#: Every plug is last in line, so none sheds and only the variable moves.
LAST = (0, *[250] * 10)


class SharingHome(VirtualNetwork):
    def __init__(self, folder, clock, patch, plugs):
        folder.mkdir()
        super().__init__(folder, clock, patch)
        self.name = folder.name
        self.plugs = [ClusterPlug(self.medium, 1 + n, clock) for n in range(plugs)]
        self.frames = []
        self.medium.taps.append(self.frames.append)

    def start(self):
        key = public_key_text(KEY.public_key())
        operator = OperatorSettings(zone="north", collector="elm", home=self.name, public_key=key)
        settings = GatewaySettings(data=self.port, operator=operator)
        link = ZigbeeLink(str(self.port), self.database, self.clock, channel=15)
        self.gateway = Gateway(settings, self.clock, [link])
        self._task = asyncio.create_task(self.gateway.run())

    @property
    def duals(self):
        return [plug.endpoint.clusters[-1]._responder.dual for plug in self.plugs]

    def values_on_air(self):
        return [f for f in self.frames if (f.cluster, f.payload[4:5]) == (wire.CLUSTER, b"\x10")]


class Street:
    def __init__(self, connection):
        self.homes = []
        self.everything = connection(None, ["#"], lambda _: None, Drops())

    async def live(self, seconds, hertz=lambda home: 50.0, each_step=lambda: None):
        for _ in range(round(10 * seconds)):
            for number, home in enumerate(self.homes):
                for plug in home.plugs:
                    plug.frequency_hz = hertz(number)
                    plug.measure()
            each_step()
            await asyncio.sleep(0.1)

    async def dip(self, each_step=lambda: None):
        """Each home's meter sees it last 0.1 s longer than the one before."""
        await self.live(0.1, lambda _: 49.9)
        for step in range(3 + len(self.homes)):
            await self.live(0.1, lambda home, step=step: 49.79 if step < 3 + home else 49.9)
        await self.live(12, each_step=each_step)

    def heard(self, topic_end, mark):
        lines = (line.split(" ", 1) for line in self.everything.heard)
        return [text for topic, text in lines if topic.endswith(topic_end) and mark in text]

    def spread(self):
        duals = [dual for home in self.homes for dual in home.duals]
        return max(duals) - min(duals)


@contextlib.asynccontextmanager
async def street_of(folder, plugs_by_home, **choices):
    folder.mkdir(exist_ok=True)
    with VirtualClock().running() as clock, pytest.MonkeyPatch.context() as patch:
        connection = memory_broker()
        for module in ("collector.collector", "gateway.operator_link"):
            patch.setattr(f"gridflock_{module}.Connection", connection)
        street = Street(connection)
        street.collector = Collector(CollectorSettings(name="elm", zone="north"), clock)
        async with contextlib.AsyncExitStack() as parts:
            parts.callback(asyncio.create_task(street.collector.run()).cancel)
            for number, plugs in enumerate(plugs_by_home):
                home = SharingHome(folder / f"home-{number}", clock, patch, plugs)
                street.homes.append(await parts.enter_async_context(home))
                while len(home.gateway.home.house.plugs) < plugs:
                    await street.live(1)
                for plug in home.plugs:
                    choice = {"role": "interruptible", "priority": 100}
                    home.gateway.home.choose(plug.id, choice, home.gateway.now())
            settings = chosen_response({"nominal_hz": 50, **choices}).for_plugs(LAST)
            signed = Signer(KEY).seal("north", FrequencySignal(settings=settings), clock.now(), 180)
            street.everything.publish(topics.broadcasts("north"), signed)
            await street.live(20)
            for home in street.homes:
                home.medium.capacity = Capacity()
                home.frames.clear()
            yield street


async def test_homes_come_to_agree_during_an_event_and_within_the_air(tmp_path):
    async with street_of(tmp_path / "alone", [3, 1, 1, 1, 1]) as street:
        await street.dip()
        assert street.heard("/up", '"dual"') == []
        alone = street.spread()
    async with street_of(tmp_path / "sharing", [3, 1, 1, 1, 1], share_dual=True) as street:
        assert street.heard("/up", '"dual"') == []
        await street.dip()
        assert street.spread() < alone / 2
        sent = street.heard("home-0/up", '"dual"')
        assert 9 <= len(street.heard("home-0/down", "mean")) <= len(sent) <= 11
        assert json.loads(sent[0]).keys() == {"kind", "value"}
        # Two frames a second for each plug, as when it talks to its own home's.
        assert len(street.homes[0].values_on_air()) <= 3 * 2 * (len(sent) + 1)
        assert street.homes[0].medium.capacity.lost == 0
        await street.live(60)
        assert street.heard("home-0/up", '"dual"') == sent
        assert street.heard("north/up", "dual") == []


async def test_too_few_homes_get_no_mean_and_a_crowded_network_stays_out(tmp_path):
    async with street_of(tmp_path, [2, 1, 1, 1, 4], share_dual=True) as street:
        await street.dip()
        assert street.heard("/down", "mean") == []
        assert len(street.heard("home-0/up", '"dual"')) == 3, "and then it gives up"
        assert any(frame.source and frame.destination for frame in street.homes[0].values_on_air())
        assert street.homes[4].values_on_air() == []
        assert min(street.homes[4].duals) > 0


async def test_neither_a_lying_home_nor_a_lying_collector_starts_an_event_or_moves_it_far(tmp_path):
    async def dual_after(name, lie):
        """Four homes are no crowd, so any mean that they get has the lie in it."""
        async with street_of(tmp_path / name, [1] * 4, share_dual=True) as street:
            await street.live(3, each_step=lambda: lie(street))
            assert [home.duals for home in street.homes] == [[0]] * 4
            assert street.homes[0].values_on_air() == []
            await street.dip(lambda: lie(street))
            return street.homes[0].duals[0]

    def home(street):
        street.everything.publish(topics.home_outbox("elm", "liar"), encode(HomeDual(value=FULL)))

    def collector(street):
        street.everything.publish(topics.home_inbox("elm", "home-0"), mean_dual(FULL))

    honest = await dual_after("honest", lambda _: None)
    assert 0 < abs(await dual_after("home", home) - honest) <= FULL / 16
    assert await dual_after("collector", collector) - honest == FULL // 16
