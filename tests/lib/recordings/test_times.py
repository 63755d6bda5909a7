from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock_recordings.table import read_table
from gridflock_recordings.times import read_times
from gridflock_runtime.errors import InputError


@pytest.fixture
def times(saved):
    def read(*cells, **options):
        text = "time;value\n" + "".join(f"{cell};1\n" for cell in cells)
        return read_times(read_table(saved(text)), **options)

    return read


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        ("2024/1/31 6:30 PM", "2024-01-31T18:30:00"),
        ("Wed, 31 Jan 2024 18:30:00 +0100", "2024-01-31T18:30:00+01:00"),
        ("31. Januar 2024 18:30", "2024-01-31T18:30:00"),
        ("01.02.24 18:30", "2024-02-01T18:30:00"),
        ("20240131183000", "2024-01-31T18:30:00"),
        ("1706725800000", "2024-01-31T18:30:00+00:00"),
        ("45322.77083333", "2024-01-31T18:30:00"),
        ("31.01.2024 18:30 - 31.01.2024 19:30", "2024-01-31T18:30:00"),
    ],
)
def test_spellings(times, cell, iso):
    assert times(cell, cell).iso(0) == iso


def test_day_and_month_are_never_guessed(times):
    cells = ["01/02/2024 10:00", "01/02/2024 10:05"]
    with pytest.raises(InputError, match=r"line 2: .*2024-02-01 or 2024-01-02.*--date-order"):
        times(*cells)
    assert times(*cells, date_order="mdy").iso(0) == "2024-01-02T10:00:00"
    assert times(*cells, "13/02/2024 10:00").iso(0) == "2024-02-01T10:00:00"
    assert times("01/02/2024 23:59", "01/03/2024 00:01").iso(0) == "2024-01-02T23:59:00"


def test_date_that_does_not_exist_is_refused(times):
    with pytest.raises(InputError, match=r"line 3: .* not a real date"):
        times("2023-02-28 10:00", "2023-02-29 10:00")


def test_repeated_autumn_hour_is_two_hours(times):
    found = times(*(f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)))
    assert np.diff(found.utc_s(ZoneInfo("Europe/Berlin"))).tolist() == [3600] * 3


def test_clock_without_a_date_runs_on_past_midnight(times):
    assert np.diff(times("23:59:58", "23:59:59", "00:00:00", "00:00:01").seconds).max() == 1
