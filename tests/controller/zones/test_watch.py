"""Services' own alarms, and broadcasts that do not get out."""

import json

from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.service import Service
from gridflock_protocol.cap.messages import StartSignal
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_runtime.settings import Settings
from tests.support.clock import ManualClock
from tests.support.zone import running_zone

NOW = 1_800_000_000.0


class Worried(Service):
    name = "worried"

    def alarms(self):
        return [Alarm(name="tracking", message=f"It is {self.zone.clock.now()}.")]


class Broken(Service):
    name = "broken"

    def alarms(self):
        raise RuntimeError("a bug")


class Unborn(Service):
    name = "unborn"

    def __init__(self, zone, settings):
        raise RuntimeError("another")


async def test_a_service_that_fails_hides_no_others_alarm_and_each_is_logged_once(tmp_path, caplog):
    services = dict.fromkeys([Worried, Broken, Unborn], Settings())
    async with running_zone(tmp_path, ManualClock(NOW), services) as bench:
        await bench.pass_s(60)
        assert [(a.service, a.name, a.since.timestamp()) for a in bench.zone.alarms()] == [
            ("broken", "service_failed", NOW + 10),
            ("unborn", "service_failed", NOW + 10),
            ("worried", "tracking", NOW + 10),
        ]
    assert caplog.text.count("alarm tracking") == caplog.text.count("RuntimeError: a bug") == 1


async def test_the_newest_broadcast_goes_out_when_the_broker_returns_unless_it_is_fleeting(
    tmp_path,
):
    holding, free = (
        StartSignal(slot_s=60, ask_probability=q, start_probability={}) for q in (1, 0)
    )
    async with running_zone(tmp_path, ManualClock(NOW), {Worried: Settings()}) as bench:
        bench.lose_broker()
        bench.zone.broadcast(holding, 900)
        bench.zone.broadcast(free, 900)
        await bench.pass_s(100)
        bench.zone.broadcast(RegulationSignal(call=3), 30)
        assert "start signal" in bench.alarms()["not_sent"].message
        assert any("Not yet sent" in warning for warning in bench.service(Worried).warnings())

        bench.regain_broker()
        assert json.loads(bench.sent[-1][1].partition(b" ")[2])["lease_s"] == 800
        # Again for homes that return later than we do, and then no more.
        await bench.pass_s(120)
        assert bench.broadcasts(StartSignal) == [free] * 5
        assert (bench.broadcasts(RegulationSignal), bench.zone.delivery()) == ([], "sent")
