"""Collectors on a real broker, seen from where the controller stands."""

import asyncio

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings, RelaySettings
from gridflock_hil.broker import Broker
from gridflock_protocol import onion, topics
from gridflock_protocol.cap.messages import TicketUpdate
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import decode, encode
from gridflock_protocol.uplink import BATCH, join_answers
from gridflock_runtime.drops import Dropped
from gridflock_runtime.key_files import key_pem
from tests.support.clock import ManualClock
from tests.support.waiting import until
from tests.support.wire import listening, new_ask

NAMES = ["ash", "birch", "cedar"]
KEYS = {name: X25519PrivateKey.generate() for name in [*NAMES, "controller"]}
PUBLIC = {name: onion.encryption_key_text(key.public_key()) for name, key in KEYS.items()}


@pytest.fixture
async def street(tmp_path):
    clock = ManualClock(1_800_000_000.0)
    async with Broker(tmp_path) as broker, listening(broker.settings, "#") as tap:
        tap.clock, tap.collectors = clock, {}
        for name in NAMES:
            (tmp_path / name).write_bytes(key_pem(KEYS[name]))
            relay = RelaySettings(
                controller_key=PUBLIC["controller"],
                key_file=tmp_path / name,
                peers={peer: PUBLIC[peer] for peer in NAMES},
            )
            settings = CollectorSettings(
                name=name, zone="z", min_homes=3, broker=broker.settings, relay=relay
            )
            tap.collectors[name] = Collector(settings, clock)
        tasks = [asyncio.create_task(collector.run()) for collector in tap.collectors.values()]
        await until(lambda: all(c.connection.ready.is_set() for c in tap.collectors.values()))
        yield tap
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def send(tap, collector, home, message):
    tap.publish(topics.home_outbox(collector, home), encode(message))


async def move_in(tap, collector, homes):
    for home in range(homes):
        send(tap, collector, f"h{home}", LOAD.counts({"metered": 100}))
    await until(lambda: len(tap.collectors[collector].present) == homes)


def on(tap, topic):
    return [delivery.payload for delivery in tap.heard if delivery.topic == topic]


def batches(tap):
    sealed = on(tap, topics.batches("z"))
    return [decode(BATCH, onion.unwrap(payload, "z", KEYS["controller"])) for payload in sealed]


async def test_totals_pass_two_other_collectors_and_do_not_say_where_they_are_from(street):
    await move_in(street, "ash", 18)
    await move_in(street, "birch", 23)
    await move_in(street, "cedar", 2)
    await street.clock.advance(60)
    await until(lambda: len(batches(street)) == 3)
    [too_few] = [batch for batch in batches(street) if not batch.totals]
    assert too_few.withheld.model_dump() == {"end": street.clock.now(), "why": "too_few_homes"}
    totals = [total for batch in batches(street) for total in batch.totals]
    assert sorted((t.homes, t.counts["metered"]) for t in totals) == [(20, 1800), (20, 2300)]
    assert [len(on(street, topics.relay(name))) for name in NAMES] == [2, 2, 2]
    up = on(street, topics.batches("z"))
    assert len(up[0]) == len(up[1]) == len(up[2])
    between = [payload for name in NAMES for payload in on(street, topics.relay(name))]
    assert not any(b"metered" in payload for payload in between + up)
    assert not any(inner[-32:] in outer for inner in up for outer in between)


async def test_an_answer_reaches_only_the_home_that_asked(street):
    await move_in(street, "ash", 3)
    send(street, "ash", "h1", ask := new_ask())
    await until(lambda: batches(street))
    assert batches(street)[0].asks == [ask]
    answers = [("0" * 32, b"for nobody"), (ask.ticket, b"signed")]
    street.publish(topics.answers("z"), join_answers(answers))
    await until(lambda: on(street, topics.home_inbox("ash", "h1")))
    told = [d[:2] for d in street.heard if d.topic.endswith("/down")]
    assert told == [(topics.home_inbox("ash", "h1"), b"signed")]


async def test_a_returned_ticket_is_sent_again_until_the_controller_has_it(street):
    send(street, "ash", "h1", TicketUpdate(ticket="a" * 32, state="returned"))
    await until(lambda: len(batches(street)) >= 2)
    first, second = batches(street)[:2]
    assert first == second
    street.publish(topics.answers("z"), join_answers([(first.id, b"")]))
    await until(lambda: not street.collectors["ash"].uplink.unacknowledged)


async def test_what_a_collector_refuses_is_counted_and_its_log_names_no_home(street, caplog):
    outbox, drops = topics.home_outbox("ash", "number-12"), street.collectors["ash"].drops
    send(street, "ash", "number-12", new_ask())
    for payload in (b"\xff", b'{"kind":"number-12"}', b"[" * 100_000, b" " * 300_000):
        street.publish(outbox, payload)
    for _ in range(400):
        send(street, "ash", "number-12", LOAD.counts({}))
    path = [("ash", KEYS["ash"].public_key())]
    topic, wrapped = onion.wrap(b"{}", "z", KEYS["controller"].public_key(), path)
    for payload in (wrapped, wrapped, wrapped[:-1]):
        street.publish(topic, payload)
    await until(lambda: drops.by_cause["undecryptable"])
    assert drops.by_cause == {
        "too_few_homes": 1,
        "malformed": 3,
        "oversized": 1,
        "too_frequent": 104,
        "replayed": 1,
        "undecryptable": 1,
    }
    assert "dropped a message" in caplog.text
    assert "number-12" not in caplog.text


def test_each_layer_opens_with_its_own_key_alone():
    path = [(name, KEYS[name].public_key()) for name in ("ash", "birch")]
    topic, payload = onion.wrap(b"{}", "z", KEYS["controller"].public_key(), path)
    route = [topic]
    for name in ("ash", "birch"):
        for other in KEYS.keys() - {name}:
            with pytest.raises(Dropped, match="undecryptable"):
                onion.peel(payload, KEYS[other])
        topic, payload = onion.peel(payload, KEYS[name])
        route.append(topic)
    assert route == ["gridflock/1/relay/ash", "gridflock/1/relay/birch", "gridflock/1/zone/z/up"]
    assert onion.unwrap(payload, "z", KEYS["controller"]).strip() == b"{}"
    for zone, key in [("z", KEYS["birch"]), ("another", KEYS["controller"])]:
        with pytest.raises(Dropped):
            onion.unwrap(payload, zone, key)
