from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock_recordings.power import PowerUnit, read_power
from gridflock_runtime.errors import InputError

START = datetime(2024, 1, 31, 18, 30)
WATTS = [0.5, 2100.25, 1999.0, 150.75, 3.0]


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    spelling=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"]
    ),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    above=st.sampled_from([[], ["Waschküche, 2024"], ["# exported 2024-02-01", ""]]),
    order=st.permutations([0, 1, 2, 2, 3, 4]),
)
def test_every_way_of_saving_gives_the_same_readings(
    tmp_path_factory, encoding, marks, spelling, line_end, above, order
):
    separator, decimal = marks
    rows = [
        (START + timedelta(minutes=n)).strftime(spelling)
        + separator
        + str(WATTS[n]).replace(".", decimal)
        for n in order
    ]
    path = tmp_path_factory.mktemp("saved") / "washer.csv"
    path.write_bytes(line_end.join([*above, f"Time{separator}Power (W)", *rows]).encode(encoding))
    recording = read_power(path)
    assert recording.watts.tolist() == WATTS
    assert (recording.seconds - recording.seconds[0]).tolist() == [0, 60, 120, 180, 240]
    assert recording.iso(recording.seconds[0]) == "2024-01-31T18:30:00"


def test_small_numbers_without_a_unit_are_refused_until_one_is_given(saved):
    path = saved("time_s,power\n0,0.01\n60,2.1\n")
    with pytest.raises(InputError, match=r"line 3: .* could be W or kW"):
        read_power(path)
    assert read_power(path, unit=PowerUnit.KW).watts.tolist() == [10, 2100]


@pytest.mark.parametrize("name", ["Power (kW)", "power_kw", "Power K W", "powerKW", "kilo-watts"])
def test_kilowatts_are_known_however_the_heading_spells_them(saved, name):
    assert read_power(saved(f"time_s,{name}\n0,0.5\n60,2.25\n")).watts.tolist() == [500, 2250]


def test_watts_under_a_kilowatt_heading_are_refused(saved):
    with pytest.raises(InputError, match="2100 kW is more than any appliance"):
        read_power(saved("time_s,power_kw\n0,1\n60,2100\n"))


def test_energy_counter_is_not_taken_for_power(saved):
    with pytest.raises(InputError, match="not in W or kW"):
        read_power(saved("time_s,total (kWh)\n0,1200\n60,1201\n"))


def test_tracebase_is_day_first_and_read_from_its_one_second_column(saved):
    recording = read_power(saved("01/02/2012 10:00:00;4;2\n01/02/2012 10:00:02;6;2\n"))
    assert recording.iso(recording.seconds[0]) == "2012-02-01T10:00:00"
    assert recording.times.order_assumed
    assert recording.watts.tolist() == [4, 6]


def test_export_of_two_appliances_asks_which(saved):
    path = saved(
        "entity_id,state,last_changed\n"
        "sensor.washer_power,500,2024-03-01T09:00:00Z\n"
        "sensor.dryer_power,2000,2024-03-01T09:00:00Z\n"
    )
    with pytest.raises(InputError, match="--entity"):
        read_power(path)
    recording = read_power(path, entity="dryer")
    assert (recording.appliance, recording.watts.tolist()) == ("dryer", [2000])
