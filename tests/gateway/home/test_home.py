import pytest

from gridflock_gateway.home.service import Service
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.load import Wish
from gridflock_runtime.errors import InputError
from tests.support.light_home import SteppedHome

PUMP = {"appliance": "pump", "role": "interruptible"}


def wishing(label, level, closed, until=1e9):
    class Wishing(Service):
        name = label

        def step(self, now):
            return [Wish("pump", level, closed, until, label)]

    return Wishing


def pump_under(*services, **choices):
    home = SteppedHome(services=services)
    plug = home.add_plug("pump", PUMP | choices)
    home.run(10)
    return home, plug


@pytest.mark.parametrize(
    ("first", "second", "closed", "reason"),
    [
        ((Level.FLEET, False), (Level.SERVICE_BOUND, True), True, "second"),
        ((Level.HOME_LIMIT, False), (Level.SERVICE_BOUND, True), False, "first"),
        ((Level.FLEET, True), (Level.FLEET, False), False, "second"),
    ],
)
def test_the_highest_wish_wins_and_gives_its_reason(first, second, closed, reason):
    home, plug = pump_under(wishing("first", *first), wishing("second", *second))
    assert plug.control.relay_closed is closed
    assert home.logic.status(home.now)["plugs"][0]["reason"] == reason


@pytest.mark.parametrize("choices", [{"critical": True}, {"role": "metered"}])
def test_a_critical_or_metered_plug_is_never_switched(choices):
    _, plug = pump_under(wishing("limit", Level.HOME_LIMIT, False), **choices)
    assert plug.control.relay_closed


def test_pausing_everything_brings_a_load_back_at_once():
    home, plug = pump_under(wishing("limit", Level.HOME_LIMIT, False))
    home.logic.pause(True)
    home.run(0)
    assert plug.control.relay_closed


def test_an_endless_wish_is_renewed_but_ends_soon_after_the_gateway_does():
    home, plug = pump_under(wishing("limit", Level.HOME_LIMIT, False))
    home.run(7200)
    assert sum(plug.control.arbiter.switches) == 1
    plug.control.tick(home.seconds + 900 + 60)
    assert plug.control.relay_closed


def test_a_service_that_fails_leaves_its_load_on_and_says_so():
    class Failing(Service):
        name = "failing"

        def step(self, now):
            if now.monotonic > 20:
                raise ZeroDivisionError
            return [Wish("pump", Level.FLEET, False, 1e9, "")]

    home, plug = pump_under(Failing)
    assert not plug.control.relay_closed
    home.run(20)
    assert plug.control.relay_closed
    assert "ZeroDivisionError" in home.logic.house.notices["fault:failing"]


def test_a_load_whose_model_fails_is_left_on_and_says_so(monkeypatch):
    home, plug = pump_under(wishing("limit", Level.HOME_LIMIT, False))
    monkeypatch.setattr(home.logic.plug("pump"), "_keep_bounds", lambda *_: 1 / 0)
    home.run(10)
    assert plug.control.relay_closed
    assert "ZeroDivisionError" in home.logic.house.notices["fault:pump"]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"appliance": "freezer"}, "only be switched by its temperature"),
        ({"appliance": "dishwasher"}, "must not be cut"),
        ({"role": "deferrable"}, "set appliance to washer"),
        ({"max_delay": "3"}, 'Write "3 h"'),
        ({"prority": 3}, "Did you mean priority"),
    ],
)
def test_an_unsafe_or_mistyped_choice_is_refused_and_changes_nothing(choices, message):
    home, _ = pump_under()
    with pytest.raises(InputError, match=message):
        home.logic.choose("pump", {"name": "new", **choices}, home.now)
    assert home.logic.plug("pump").choices.model_dump(exclude_unset=True) == PUMP


def test_a_compressor_always_has_minimum_times():
    _, plug = pump_under(appliance="fridge", role="thermostatic", min_off="0 s")
    assert plug.control.settings.min_off_s == plug.control.settings.min_on_s == 300
