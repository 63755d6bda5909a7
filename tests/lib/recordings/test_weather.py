import pytest

from gridflock_recordings.weather import read_weather
from gridflock_runtime.errors import InputError


def written(folder, name, values, hours=(0, 1, 2)):
    path = folder / "weather.csv"
    rows = [f"2026-01-05 {hour:02}:00,-7,{v}\n" for hour, v in zip(hours, values, strict=True)]
    path.write_text(f"time,Dew-point temperature,{name}\n" + "".join(rows))
    return path


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Air temperature", [0, "-", 10]),
        ("Temp (°F)", [32, -999, 50]),
        ("t2m [K]", [273.15, "", 283.15]),
    ],
)
def test_units_and_missing_values(tmp_path, name, values):
    times_s, outdoor_c = read_weather(written(tmp_path, name, values)).span(None, 7200)
    assert times_s.tolist() == [0, 7200] and outdoor_c == pytest.approx([0, 10])


def test_what_the_file_does_not_cover_is_refused(tmp_path):
    weather = read_weather(written(tmp_path, "temperature", [1, 2, 3], hours=(0, 1, 12)))
    with pytest.raises(InputError, match="over 6 h after 2026-01-05T01:00"):
        weather.span(None, 7200)
    with pytest.raises(InputError, match="does not cover 48 h"):
        weather.span(None, 48 * 3600)


def test_the_finnish_download(shared):
    weather = read_weather(shared / "data/weather/fmi_lohja_hourly.csv")
    assert weather.span(None, 3 * 3600)[1].tolist() == [1.8, 1.9, 2.1, 2.5]
