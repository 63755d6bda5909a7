import pytest

from gridflock_gateway.limit.meter import parse_power_w
from gridflock_gateway.limit.options import LimitOptions
from gridflock_runtime.drops import Dropped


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
    assert parse_power_w(payload, LimitOptions(**options)) == watts


@pytest.mark.parametrize(
    "payload",
    [b'{"watts": 1}', b'{"power": true}', b'{"power": 1e99}', b"7", b"\xff", b"[" * 50_000],
    ids=range(6),
)
def test_what_is_no_reading_is_dropped(payload):
    with pytest.raises(Dropped):
        parse_power_w(payload, LimitOptions(meter_field="power"))
