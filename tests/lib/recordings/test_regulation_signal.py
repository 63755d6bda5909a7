import numpy as np
import pytest

from gridflock_recordings.regulation_signal import read_signal
from gridflock_runtime.errors import InputError

VALUES = [-0.5, 0.25, 1.0, -1.0, 0.75]


@pytest.fixture
def written(tmp_path):
    def write(header, row, values=VALUES):
        path = tmp_path / "signal.csv"
        rows = [row.format(n=n, s=2 * n, v=v, w=-v / 2) for n, v in enumerate(values)]
        path.write_text("\n".join([header, *rows]).lstrip() + "\n")
        return path

    return write


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,regd", "13:00:0{s},{v}"),
        ("", "{v}"),
        ("signal", "{v}"),
        ("", "{s},{v}"),
        ("", "{v},{s}"),
        ("", "{n},{s},{v}"),
        ("", "00:00:0{s},{v},60.01"),
        ("seconds,value,note", "{s},{v},ok"),
        (",value", "{n},{v}"),
        ("Date,Time,RegA,RegD", "7/2/2020,1:00:0{s} PM,{w},{v}"),
        ("t;MW;x", "{s};51{n};{v}"),
    ],
)
def test_layouts_give_the_same_signal(written, header, row):
    signal = read_signal(written(header, row))
    assert signal.values.tolist() == VALUES
    assert signal.times_s.tolist() == [0, 2, 4, 6, 8] and signal.duration_s == 10


def test_two_possible_columns_ask_for_one(written):
    path = written("time,2020-07-22,2020-07-23", "00:00:0{s},{w},{v}")
    with pytest.raises(InputError, match="--column"):
        read_signal(path)
    assert read_signal(path, "2020-07-23").values.tolist() == VALUES


def test_a_signal_in_megawatts_is_offered_scaling(written):
    path = written("time_s,regd", "{s},{v}", [0.5, 200, -400])
    with pytest.raises(InputError, match=r"signal.csv line 3.*--scale 400"):
        read_signal(path)
    assert read_signal(path, scale=400).values.tolist() == [0.00125, 0.5, -1]


def test_a_value_does_not_stand_through_a_long_gap(tmp_path):
    path = tmp_path / "signal.csv"
    path.write_text("time_s,signal\n0,0.1\n2,\n4,0.2\n6,0.3\n8,0.3\n600,0.4\n")
    signal = read_signal(path)
    np.testing.assert_equal(signal.at(np.array([3.0, 300, 601, 700])), [0.1, np.nan, 0.4, np.nan])
    assert "gaps" in signal.notes[0]
