"""A choice either takes effect, or is refused, or the household is told why it does not."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridflock_gateway.links.plug import PlugReport
from gridflock_gateway.services.planning.tariff import parse_rates
from gridflock_runtime.errors import InputError
from tests.support.light_home import EPOCH, SteppedHome

BERLIN = ZoneInfo("Europe/Berlin")
HEATER = {"appliance": "space_heater", "role": "thermostatic"}
BAND = {"regulation": {"low_c": 19, "high_c": 21}}


def home_with(choices):
    """At 09:00 on 15 January 2027, in a room at 25 °C."""
    home = SteppedHome()
    home.logic.house.timezone = BERLIN
    home.sensors["a4:c1"] = lambda _: 25.0
    home.run(5)
    home.logic.choose("a4:c1", {"name": "Hall"}, home.now)
    plug = home.add_plug("plug", choices)
    home.run(10)
    return home, plug


def shown(home):
    return home.logic.status(home.now)["plugs"][1]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("07:00", "2027-01-16 07:00"),
        ("7:00", "2027-01-16 07:00"),
        ("21.30", "2027-01-15 21:30"),
        ("7:05:00", "2027-01-16 07:05"),
        ("2027-01-17 06:00", "2027-01-17 06:00"),
        ("2027-01-17T06:00:00Z", "2027-01-17 07:00"),
        (EPOCH + 7200, "2027-01-15 11:00"),
        ("1800007200", "2027-01-15 11:00"),
    ],
)
def test_a_deadline_is_read_on_the_homes_clock(given, meant):
    home, _ = home_with({"appliance": "washer", "role": "deferrable", "finish_by": given})
    deadline = datetime.fromtimestamp(shown(home)["choices"]["finish_by"], BERLIN)
    assert f"{deadline:%Y-%m-%d %H:%M}" == meant


@pytest.mark.parametrize(
    "given",
    [7, "7", 700, 7.3, "25:00", "tomorrow", "2027-01-14 07:00", EPOCH - 60, "nan", [], True],
)
def test_what_is_no_time_ahead_is_refused_with_an_example(given):
    with pytest.raises(InputError, match="like 07:00"):
        home_with({"appliance": "washer", "role": "deferrable", "finish_by": given})


@pytest.mark.parametrize("name", ["Hall", " hall", "A4:C1"])
def test_a_sensor_given_by_name_governs_and_may_be_renamed(name):
    home, plug = home_with(HEATER | BAND | {"sensor": name})
    home.logic.choose("a4:c1", {"name": "Landing"}, home.now)
    home.run(10)
    assert not plug.control.relay_closed and not home.logic.house.notices


def test_a_sensor_that_is_not_there_yet_is_told_of_and_found_when_it_is():
    home, plug = home_with(HEATER | BAND | {"sensor": "Landing"})
    assert "No one thermometer is called 'Landing'" in shown(home)["notices"][0]
    home.logic.choose("a4:c1", {"name": "Landing"}, home.now)
    home.run(10)
    assert not plug.control.relay_closed and not home.logic.house.notices


def test_a_name_that_two_sensors_have_is_refused():
    home, _ = home_with(HEATER)
    home.logic.report(PlugReport("b5:d2", home.seconds, temperature_c=20), home.now)
    home.logic.choose("b5:d2", {"name": "hall"}, home.now)
    with pytest.raises(InputError, match="a4:c1, b5:d2"):
        home.logic.choose("plug", {"sensor": "Hall"}, home.now)


@pytest.mark.parametrize(("given", "missing"), [("low_c", "high_c"), ("high_c", "low_c")])
def test_half_a_band_is_told_of_until_it_is_whole(given, missing):
    home, _ = home_with(
        HEATER | {"sensor": "Hall", "regulation": {given: BAND["regulation"][given]}}
    )
    assert f"Set regulation.{missing} too" in home.logic.house.notices["band:plug"]
    home.logic.choose("plug", {"regulation": {missing: BAND["regulation"][missing]}}, home.now)
    home.run(5)
    assert not home.logic.house.notices


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        (
            BAND | {"role": "interruptible"},
            "band is not used, because its role is not thermostatic",
        ),
        (HEATER | BAND | {"critical": True}, "it is marked critical"),
        (HEATER | {"sensor": "Hall"}, "It has no band"),
        ({"planning": {"run": "2 h"}}, "its role is not interruptible"),
        ({"role": "interruptible", "planning": {"run": "2 h", "shift": False}}, "shift is off"),
        ({"role": "interruptible", "regulation": {"leeway": "2 h"}}, "leeway is not used"),
        (
            {
                "role": "interruptible",
                "planning": {"run": "2 h"},
                "regulation": {"hours_per_day": 4},
            },
            "because it has regulation.hours_per_day",
        ),
        ({"appliance": "washer", "finish_by": "07:00"}, "its role is not deferrable"),
        ({"appliance": "freezer", "limit": {"longest_off": "12 h"}}, "counts as 4 h"),
        ({"appliance": "freezer", "min_off": "2 h"}, "counts as 30 min"),
    ],
)
def test_a_choice_that_another_makes_idle_is_told_of(choices, words):
    home, _ = home_with(choices)
    [warning] = shown(home)["warnings"]
    assert words in warning


def test_an_empty_value_brings_the_default_back():
    home, _ = home_with({"max_delay": "20 min", "limit": {"longest_off": "2 h"}})
    home.logic.choose("plug", {"max_delay": None, "limit": {"longest_off": None}}, home.now)
    choices = shown(home)["choices"]
    assert (choices["max_delay"], choices["limit"]["longest_off"]) == ("3 h", "1 h")


@pytest.mark.parametrize(
    "tariff",
    [
        "0.28; 00:30-04:30=0.09",
        "00:30-04:30=0.09; 0.28",
        "0,28\n00:30-04:30=0,09",
        "00:00-24:00=0.28; 00:30-04:30=0.09",
        "22:00-06:00=0.28; 00:30-04:30=0.09; 0.28",
    ],
)
def test_a_night_rate_counts_wherever_it_is_written(tariff):
    assert parse_rates(tariff).by_minute == (0.28,) * 30 + (0.09,) * 240 + (0.28,) * 1170


def test_a_rate_that_never_applies_is_told_of():
    home, _ = home_with({})
    home.logic.set_options("planning", {"tariff": "0.28; 0.09"})
    home.run(5)
    assert "rate 0.09 never applies" in home.logic.house.notices["tariff"]
