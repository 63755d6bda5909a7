import numpy as np
import pytest

from gridflock_recordings.decoding import MAX_BYTES
from gridflock_recordings.numbers import read_numbers
from gridflock_recordings.start_hours import read_start_hours
from gridflock_recordings.table import read_table
from gridflock_runtime.errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "7", "-"], [1234.5, 7, np.nan]),
        (["1,234.5", "NA", "−2"], [1234.5, np.nan, -2]),
        (["1 234,5 W", "0,25 W"], [1234.5, 0.25]),
    ],
)
def test_numbers_keep_their_value_whatever_their_marks(saved, cells, values):
    table = read_table(saved("n;x\n" + "".join(f"{n};{cell}\n" for n, cell in enumerate(cells))))
    np.testing.assert_array_equal(read_numbers(table, 1), values)


def test_number_that_reads_two_ways_is_refused(saved):
    with pytest.raises(InputError, match=r"line 2: .* could mean 1\.234 or 1234"):
        read_numbers(read_table(saved("n;x\n1;1.234\n2;17\n")), 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,power\n", "no rows"),
        ('{"power": 3}', "JSON"),
        ("PK\x03\x04", "workbook"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3: has 3 fields"),
        ("1," * 2000 + "1\n", "1,000 columns"),
        ("1" * 70_000, "65,536 characters"),
    ],
    ids=range(7),
)
def test_what_is_no_table_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text))


def test_oversized_file_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="256 MB"):
        read_table(tmp_path / "big.csv")


def test_start_hours_may_run_across_or_down(saved):
    hours = range(24)
    across = f"house,{','.join(map(str, hours))}\nA,{','.join(map(str, hours))}\n"
    down = "hour,share\n" + "".join(f"{hour:02}:00,{hour}\n" for hour in hours)
    for text in (across, down):
        assert read_start_hours(saved(text)) == pytest.approx(np.arange(24) / 276)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("ev/norway_residential_sessions.csv", 6878),
        ("frequency/gb_2019-08-09_event_1s.csv", 540),
        ("prices/smard_2024_hourly.csv", 8784),
        ("weather/fmi_lohja_hourly.csv", 11_425),
    ],
)
def test_real_files_keep_every_row(shared, name, rows):
    assert len(read_table(shared / "data" / name)) == rows
