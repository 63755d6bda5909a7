import pytest

from gridflock_gateway.links.meter import MeterLink, MeterSettings
from gridflock_runtime.drops import Dropped
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.settings import check_settings


def read(payload, **options):
    return MeterLink(MeterSettings(meter_topic="m", **options)).read(Delivery("m", payload, False))


@pytest.mark.parametrize(
    ("payload", "options", "watts"),
    [
        (b" -412.5\n", {}, -412.5),
        (b"1.25", {"meter_unit": "kW"}, 1250),
        (b'{"ENERGY": {"Power": 830}}', {"meter_field": "ENERGY.Power"}, 830),
        (b'{"SML": {"16.7.0": "77"}}', {"meter_field": "SML.16.7.0"}, 77),
        (b'{"meters": [{"w": 1}, {"w": 2}]}', {"meter_field": "meters.1.w"}, 2),
        (b'{"power": null}', {"meter_field": "power"}, None),
        (b"unavailable", {"meter_field": "power"}, None),
    ],
)
def test_readings(payload, options, watts):
    assert read(payload, **options)[0] == watts


@pytest.mark.parametrize(
    "payload",
    [b'{"watts": 1}', b'{"power": true}', b'{"power": 1e99}', b"7", b"\xff", b"[" * 50_000],
    ids=range(6),
)
def test_what_is_no_reading_is_dropped(payload):
    with pytest.raises(Dropped):
        read(payload, meter_field="power")


@pytest.mark.parametrize(
    ("payload", "options"),
    [
        (b'{"a": 230, "b": 460, "c": 0}', {"meter_phases": "a, b, c"}),
        (b'{"ENERGY": {"Power": [230, 460, 0]}}', {"meter_field": "ENERGY.Power", "phases": 3}),
        (
            b'{"kw": 0.69, "amps": [1, 2, 0]}',
            {"meter_field": "kw", "meter_unit": "kW"}
            | {"meter_phases": "amps.0,amps.1,amps.2", "meter_phase_unit": "A"},
        ),
    ],
    ids=["fields", "a list", "amperes"],
)
def test_phases_in_one_message(payload, options):
    assert read(payload, **options) == pytest.approx({0: 690, 1: 230, 2: 460, 3: 0})


def test_phases_on_topics_of_their_own():
    meter = MeterLink(MeterSettings(meter_phases="em/0/power,em/1/power,em/2/power"))
    readings = [meter.read(Delivery(f"em/{n}/power", b"%d" % (n + 5), False)) for n in range(3)]
    assert readings == [{1: 5}, {2: 6}, {3: 7, 0: 18}]


def test_a_phase_that_is_missing_does_not_cost_the_total():
    assert read(b'{"w": 9, "a": 1}', meter_field="w", meter_phases="a,b,c") == {0: 9, 1: 1}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"meter_phases": "a/1,a/2", "phases": 3}, "names 2"),
        ({"meter_phases": "a,b,c"}, "meter_topic"),
    ],
)
def test_phases_that_cannot_be_read_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        check_settings(options, MeterSettings)
