"""What a collector says of each minute, when its clock is set or its homes vanish."""

import json

from gridflock_protocol.load import LOAD
from tests.support.clock import ManualClock
from tests.support.in_step import in_step

NOW = 1_800_000_000.0


def minutes_heard(stack):
    """The end of each, and why it has no total."""
    found = []
    for line in stack.controller.connection.heard:
        batch = json.loads(line.partition(" ")[2])
        said = [t for t in batch["totals"] if t["tally"] == "load"] + [batch["withheld"]]
        found += [((each["end"] - NOW) / 60, each.get("why")) for each in said if each]
    return found


def report(stack):
    for home in range(10):
        stack.collector._hear(f"h{home}", LOAD.counts({"metered": 900}).model_dump_json().encode())


async def test_no_minute_is_sent_twice_when_the_clock_is_put_back(tmp_path, monkeypatch):
    clock = ManualClock(NOW)
    async with in_step(tmp_path, monkeypatch, clock) as stack:
        report(stack)
        await stack.pass_minutes(2)
        clock._now -= 120
        await stack.pass_minutes(4)
        assert [end for end, _ in minutes_heard(stack)] == [1, 2, 3, 4]


async def test_vanished_homes_are_still_silent_once_their_levels_have_lapsed(tmp_path, monkeypatch):
    async with in_step(tmp_path, monkeypatch, ManualClock(NOW)) as stack:
        report(stack)
        await stack.pass_minutes(30)
        assert {why for end, why in minutes_heard(stack) if end > 7} == {"homes_silent"}
