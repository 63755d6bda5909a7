import pytest

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s, parse_power_w, parse_window_s


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_duration_s, "1h30m", 5400),
        (parse_duration_s, " 1,5 Hours ", 5400),
        (parse_duration_s, "0", 0),
        (parse_power_w, "3,5 KW", 3500),
        (parse_window_s, "07:45-09:15", (27900, 33300)),
        (parse_window_s, "23:00 – 1:00", (82800, 90000)),
    ],
)
def test_quantities_are_read_as_people_write_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_power_w, "3,5", 'Write "3.5 kW"'),
        (parse_power_w, "3,500 W", "could mean 3.500 or 3500"),
        (parse_power_w, "3 h", "not a power"),
        (parse_duration_s, "-1 h", "not a duration"),
        (parse_window_s, "25:00-26:00", "not a time of day"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_fix(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
