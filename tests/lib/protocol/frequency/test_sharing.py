import pytest

from gridflock_protocol.frequency.sharing import HomeSharing, Round
from gridflock_protocol.inbox import open_unsigned
from gridflock_protocol.messages import decode
from gridflock_protocol.uplink import FROM_HOME
from gridflock_runtime.drops import Dropped


def means(values, min_homes=5):
    gathering = Round(min_homes)
    for home, value in values:
        gathering.hear(home, value)
    found = gathering.close()
    assert gathering.close() == {}, "no value is in two means"
    return found


def test_every_home_of_a_crowd_gets_the_one_mean():
    assert means(enumerate([900, 1000, 1100, 1200, 1800])) == dict.fromkeys(range(5), 1200)


@pytest.mark.parametrize(
    ("values", "min_homes"),
    [
        ([*enumerate([1000] * 4)], 5),
        ([*enumerate([1000] * 4), (3, 2000)], 5),
        ([*enumerate([0, 0, 0, 0, 1000])], 5),
        ([*enumerate([1000, 2000])], 1),
    ],
)
def test_no_mean_is_given_from_which_one_home_could_be_read(values, min_homes):
    assert means(values, min_homes) == {}


@pytest.mark.parametrize("lie", [0, 65_535])
def test_a_liar_among_ten_moves_the_mean_by_a_tenth_of_a_sixteenth(lie):
    assert abs(means(enumerate([20_000] * 9 + [lie]))[0] - 20_000) <= 65_535 / 160 + 1


def test_a_round_takes_a_thousand_homes():
    assert len(means((home, 1) for home in range(1000))) == 1000
    with pytest.raises(Dropped, match="overloaded"):
        means((home, 1) for home in range(1001))


def test_a_plug_that_floods_its_gateway_costs_the_collector_under_two_messages_a_second():
    home, passed = HomeSharing(), 0
    for step in range(1000):
        passed += home.passes_on("pump", step, step / 100)
        home.answered(step / 100)
    assert 10 <= passed < 20


def test_only_one_mean_is_taken_for_a_value_and_only_in_time():
    home = HomeSharing()
    assert home.answered(0) == {}
    assert [home.passes_on("pump", 5, 10), home.passes_on("tank", 6, 10.1)] == [True, False]
    assert [home.answered(10.6), home.answered(10.7)] == [{"pump": 5, "tank": 6}, {}]
    home.passes_on("pump", 15, 11)
    assert home.answered(12.1) == {}


def test_a_silent_collector_is_tried_again_after_a_pause():
    home = HomeSharing()
    assert [at for at in range(30) if home.passes_on("pump", at, at)] == [0, 1, 2, 22, 23, 24]


@pytest.mark.parametrize("value", ["-1", "65536", "0.5", "null"])
def test_a_value_out_of_range_is_dropped_at_either_end(value):
    with pytest.raises(Dropped, match="malformed"):
        decode(FROM_HOME, b'{"kind":"dual","value":%s}' % value.encode())
    with pytest.raises(Dropped, match="malformed"):
        open_unsigned(b'mean {"value":%s}' % value.encode(), 0)
