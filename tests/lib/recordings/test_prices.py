import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridflock_recordings.prices import read_prices
from gridflock_runtime.errors import InputError

BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
NEW_YORK, HELSINKI = ZoneInfo("America/New_York"), ZoneInfo("Europe/Helsinki")


def intervals(day, zone, minutes):
    """The starts, ends and prices of one day. Some prices are negative."""
    start, end = (
        datetime(d.year, d.month, d.day, tzinfo=zone).astimezone(UTC)
        for d in (day, day + timedelta(days=1))
    )
    step = timedelta(minutes=minutes)
    return [
        ((start + n * step).astimezone(zone), (start + (n + 1) * step).astimezone(zone), n - 5.25)
        for n in range((end - start) // step)
    ]


def comma(price):
    return f"{price:.2f}".replace(".", ",")


def american(t):
    return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M:%S %p}"


def zulu(t):
    return f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def entsoe_classic(rows):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"'
    for a, b, price in rows:
        yield f'"{a:%d.%m.%Y %H:%M} - {a + (b.astimezone(UTC) - a):%d.%m.%Y %H:%M}","{price}","EUR"'


def entsoe_with_sequences(rows):
    def written(t):
        return f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t:%Z})" * (t.hour == 2)

    yield (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    )
    for a, b, price in rows:
        for sequence, value in ((1, price), (2, 999)):
            span = f"{written(a)} - {written(b)}"
            yield f'"{span}","BZN|DE-LU","Sequence Sequence {sequence}","{value}","",""'


def smard_english(rows):
    def written(t):
        return f"{t:%b} {t.day}, {t.year} {t.hour % 12 or 12}:{t:%M %p}"

    yield "\ufeffStart date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Poland [€/MWh]"
    yield from (f"{written(a)};{written(b)};{price};1,200.50" for a, b, price in rows)


def smard_with_split_times(rows):
    yield "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh]"
    yield from (f"{a:%d.%m.%Y;%H:%M};{b:%H:%M};{comma(price)};-" for a, b, price in rows)


def nord_pool_portal(rows):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)"
    yield from (f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{price}" for a, b, price in rows)


def nord_pool_yearly(rows):
    yield from [
        "Elspot Prices in EUR/MWh;;;",
        "Data was last updated 31-12-2024;;;",
        ";Hours;SYS;FRE",
    ]
    for a, _, price in rows:
        yield f"{a:%d-%m-%Y};{a:%H}\xa0-\xa0{(a.hour + 1) % 24:02};{comma(price)};"


def nord_pool_json(rows):
    entries = [
        {"deliveryStart": zulu(a), "deliveryEnd": zulu(b), "entryPerArea": {"NO1": price}}
        for a, b, price in rows
    ]
    yield json.dumps({"deliveryAreas": ["NO1"], "multiAreaEntries": entries, "currency": "EUR"})


def octopus_json(rows):
    results = [
        {"value_exc_vat": 1, "value_inc_vat": price, "valid_from": zulu(a), "valid_to": zulu(b)}
        for a, b, price in reversed(rows)
    ]
    yield json.dumps({"count": len(rows), "next": None, "results": results}, indent=1)


def octopus_periods(rows):
    yield "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)"
    yield from (f"{a:%d/%m/%Y %H:%M},{b:%d/%m/%Y %H:%M},{price},4.1" for a, b, price in rows)


def octopus_without_header(rows):
    yield from (f"{a.astimezone(UTC)},{a:%H:%M},C,London,{price}" for a, _, price in rows)


def pjm(rows):
    yield (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,"
        "zone,system_energy_price_da,total_lmp_da,congestion_price_da,row_is_current,version_nbr"
    )
    for a, _, price in reversed(rows):
        times = f"{american(a.astimezone(UTC))},{american(a)}"
        yield f"{times},1,PJM-RTO,,,ZONE,,14.7,{price},0.1,True,2"
        yield f"{times},1,PJM-RTO,,,ZONE,,14.7,555,0.1,False,1"
        yield f"{times},51291,AECO,,,ZONE,,14.7,{price + 100},0.1,True,1"


def saved(tmp_path, lines):
    path = tmp_path / "prices.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


EUROPE = {date(2024, 3, 31): 23, date(2024, 10, 27): 25, date(2024, 2, 5): 24}
AMERICA = {date(2024, 3, 10): 23, date(2024, 11, 3): 25, date(2024, 2, 5): 24}


@pytest.mark.parametrize(
    ("layout", "zone", "minutes", "unit"),
    [
        (entsoe_classic, BERLIN, 60, "EUR/MWh"),
        (entsoe_classic, BERLIN, 15, "EUR/MWh"),
        (entsoe_with_sequences, BERLIN, 60, "EUR/MWh"),
        (entsoe_with_sequences, BERLIN, 15, "EUR/MWh"),
        (smard_english, BERLIN, 15, "EUR/MWh"),
        (smard_with_split_times, BERLIN, 60, "EUR/MWh"),
        (nord_pool_portal, BERLIN, 15, "EUR/MWh"),
        (nord_pool_yearly, BERLIN, 60, "EUR/MWh"),
        (nord_pool_json, BERLIN, 15, "EUR/MWh"),
        (octopus_json, LONDON, 30, "p/kWh"),
        (octopus_periods, LONDON, 30, "p/kWh"),
        (octopus_without_header, LONDON, 30, ""),
        (pjm, NEW_YORK, 60, "USD/MWh"),
    ],
)
def test_each_export_gives_days_of_23_24_and_25_hours(tmp_path, layout, zone, minutes, unit):
    for day, hours in (AMERICA if zone is NEW_YORK else EUROPE).items():
        rows = intervals(day, zone, minutes)
        prices = read_prices(saved(tmp_path, layout(rows)), zone)
        found = prices.day(day, hours_after=12)
        assert (prices.unit, found.day_intervals * minutes) == (unit, hours * 60)
        assert found.starts_s.tolist() == [start.timestamp() for start, _, _ in rows]
        assert found.price.tolist() == [price for _, _, price in rows]


@pytest.mark.parametrize("layout", [entsoe_classic, nord_pool_portal, octopus_without_header])
def test_a_day_with_a_row_missing_is_refused_by_name(tmp_path, layout):
    rows = intervals(date(2024, 2, 5), BERLIN, 15)
    prices = read_prices(saved(tmp_path, layout(rows[:41] + rows[42:])), BERLIN)
    with pytest.raises(InputError, match=r"missing for 2024-02-05 \(1 of its 96 .* 10:15"):
        prices.day(date(2024, 2, 5))


def test_a_finnish_day_is_cut_from_a_file_in_central_european_time(tmp_path):
    rows = intervals(date(2024, 2, 4), BERLIN, 60) + intervals(date(2024, 2, 5), BERLIN, 60)
    found = read_prices(saved(tmp_path, nord_pool_portal(rows)), HELSINKI).day(date(2024, 2, 5))
    assert found.price.tolist() == [price for _, _, price in rows[23:47]]


def test_a_market_may_change_to_quarter_hours_within_a_file(tmp_path):
    rows = intervals(date(2025, 9, 30), BERLIN, 60) + intervals(date(2025, 10, 1), BERLIN, 15)
    prices = read_prices(saved(tmp_path, nord_pool_portal(rows)), BERLIN)
    assert prices.day(date(2025, 9, 30), hours_after=1).price[-1] == pytest.approx(1.5 - 5.25)
    assert prices.day(date(2025, 10, 1)).day_intervals == 96


def test_a_node_is_chosen_by_name_and_an_unknown_one_is_refused(tmp_path):
    path = saved(tmp_path, pjm(intervals(date(2024, 2, 5), NEW_YORK, 60)))
    assert read_prices(path, location="aeco").price[0] == 94.75
    assert read_prices(path, column="AECO").price[0] == 94.75
    with pytest.raises(InputError, match=r'"PJM-RTO", "AECO"\. Give --location'):
        read_prices(path, location="PECO")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,SE3,SE4", "2024-01-01 00:00,1,2"], "several prices.*--column"),
        (["time,price", "2024-01-01 00:00,1", "2024-01-01 00:00,2"], "line 3: gives another price"),
        (["time,price", "2024-03-31 01:00,1", "2024-03-31 02:00,2"], "line 3.*--file-timezone"),
        (["time,price", "2024-01-01 00:00,-", "2024-01-01 01:00,-"], "no prices"),
        (["time,price", "00:00,1", "01:00,2"], "no dates"),
        (['{"results": [{"a": ' + "[" * 100_000], "nested too deeply"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_prices(saved(tmp_path, lines), BERLIN)


def test_two_publishers_agree_on_every_german_price(shared):
    entsoe = read_prices(shared / "data/prices/entsoe_DE-LU_2024.csv", BERLIN)
    smard = read_prices(shared / "data/prices/smard_2024_hourly.csv", BERLIN)
    for day in (date(2024, 1, 1) + timedelta(days=n) for n in range(277)):
        assert entsoe.day(day).price.tolist() == smard.day(day).price.tolist()
    assert smard.day(date(2024, 10, 27)).price[1:5].tolist() == [84.0, 82.23, 80.43, 79.41]
    with pytest.raises(InputError, match="missing for 2024-10-04"):
        entsoe.day(date(2024, 10, 4))
