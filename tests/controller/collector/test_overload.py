"""A controller that falls behind: the collector refuses asks at once, and homes follow p(t)."""

import pytest

from gridflock_collector.collector import Collector
from gridflock_collector.settings import CollectorSettings
from gridflock_gateway.services.cap.service import Cap
from gridflock_protocol import topics
from gridflock_protocol.inbox import open_unsigned
from gridflock_protocol.messages import encode
from gridflock_protocol.uplink import BATCH, join_answers
from gridflock_runtime.clock import SystemClock
from gridflock_runtime.drops import Dropped
from gridflock_runtime.mqtt import Delivery
from tests.support.light_home import SteppedHome, start_signal
from tests.support.waiting import until
from tests.support.wire import new_ask


async def test_asks_past_the_limit_are_refused_until_the_controller_catches_up():
    settings = CollectorSettings(name="street", zone="home", min_homes=1, max_asks_in_flight=2)
    collector, sent = Collector(settings, SystemClock()), []
    collector.connection.publish = lambda topic, payload, qos=1: sent.append((topic, payload))

    def hear(home, ask):
        collector.on_message(Delivery(topics.home_outbox("street", home), encode(ask), False))

    def sent_on(wanted):
        return [payload for topic, payload in sent if topic == wanted]

    home = SteppedHome(services=[Cap])
    washer = home.add_washer(starts_at=100, max_delay="12 h")
    home.run(600, start_signal(p=0, q=1))
    ask, first = home.sent_of("ask")[0], new_ask()
    hear("a", first)
    hear("b", new_ask())
    for name, late in [("c", ask), ("a", first)]:
        with pytest.raises(Dropped, match="overloaded"):
            hear(name, late)
    assert not sent_on(topics.home_inbox("street", "a")), "it keeps its place in the queue"

    (refusal,) = sent_on(topics.home_inbox("street", "c"))
    home.logic.receive(open_unsigned(refusal, home.now.wall), home.now)
    home.sent.clear()
    home.run(600, start_signal(p=0, q=1))
    assert not washer.control.relay_closed
    assert not home.sent_of("ask")
    home.run(180, start_signal(p=1, q=1))
    assert washer.control.relay_closed

    (batch,) = map(BATCH.validate_json, await until(lambda: sent_on(topics.batches("home"))))
    assert ask not in batch.asks
    collector.on_message(Delivery(topics.answers("home"), join_answers([(batch.id, b"")]), False))
    hear("c", new_ask())
    await until(lambda: len(sent_on(topics.batches("home"))) == 2)

    collector.connection.behind_s = 1
    with pytest.raises(Dropped, match="overloaded"):
        hear("d", new_ask())
    assert sent_on(topics.home_inbox("street", "d"))


def test_a_refusal_with_no_ticket_is_dropped():
    with pytest.raises(Dropped, match="malformed"):
        open_unsigned(b"overloaded \xff", 0)
