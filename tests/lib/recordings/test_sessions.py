import json
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from gridflock_recordings.sessions import read_sessions
from gridflock_runtime.errors import InputError

OSLO = ZoneInfo("Europe/Oslo")


def acn(came="Sat, 01 Sep 2018 15:30:00 GMT", left="Sat, 01 Sep 2018 19:00:00 GMT", **changes):
    return {
        "_id": "5bc9",
        "connectionTime": came,
        "disconnectTime": left,
        "doneChargingTime": None,
        "kWhDelivered": 6.125,
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 52.0}],
    } | changes


def test_acn_sessions_come_at_their_own_local_time(tmp_path):
    items = [acn(), acn(left=None), acn(kWhDelivered=None), acn(timezone="Mars/Base")]
    path = tmp_path / "acn.json"
    path.write_text(json.dumps({"_meta": {"site": "caltech"}, "_items": items}))
    log = read_sessions(path, OSLO)
    assert (*log.arrive_h, *log.stay_h, *log.energy_kwh, *log.weekend) == (8.5, 3.5, 6.125, True)
    assert log.unused.keys() == {"no plug-out time", "no energy", "an unknown time zone"}


@pytest.mark.parametrize(("ending", "lost"), [(",\n", 0), (',\n{"_id": "5b', 1)])
def test_a_download_that_broke_off_gives_its_whole_records(tmp_path, ending, lost):
    path = tmp_path / "acn.json"
    path.write_text('{"_items": [\n' + ",\n".join([json.dumps(acn())] * 3) + ending)
    log = read_sessions(path, UTC)
    assert (len(log), list(log.unused.values())) == (3, [[5]] * lost)


def test_rows_that_cannot_be_used_are_listed_by_line(tmp_path):
    path = tmp_path / "log.csv"
    good = "26.10.2019 22:00;22;27.10.2019 07:00;12,5"
    rows = [
        "Start_plugin;Start_plugin_hour;End_plugout;El_kWh",
        "21.12.2018 10:20;10;NA;3,0",
        "21.12.2018 10:20;10;21.12.2018 09:20;3,0",
        "21.12.2018 10:20;10;21.12.2018 11:20;0,01",
        "21.12.2018 10:20;10;21.12.2018 11:20;broken",
        "31.02.2018 10:20;10;21.12.2018 11:20;3,0",
        "21.12.2018 10:20;10;21.12.2018 10:21;30,0",
    ]
    path.write_text("\n".join(rows + [good] * 3))
    log = read_sessions(path, OSLO)
    assert log.stay_h.tolist() == [10.0] * 3, "the clocks went back that night"
    assert sorted(log.unused.values()) == [[2], [3], [4], [5], [6], [7]]


def test_a_log_with_no_energy_column_is_refused(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("start,end,user\n2024-01-01 10:00,2024-01-01 12:00,7\n")
    with pytest.raises(InputError, match="holds the energy"):
        read_sessions(path, UTC)


def test_every_row_of_the_norwegian_log_is_used_or_reported(shared):
    log = read_sessions(shared / "data/ev/norway_residential_sessions.csv", OSLO)
    assert len(log) + sum(map(len, log.unused.values())) == 6878
    assert len(log.unused["no plug-out time"]) == 34
    assert 255 <= log.stay_h.max() < 256
