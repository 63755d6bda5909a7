"""Plan a day's purchase for a fleet of vehicles and appliances."""

import math
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import numpy as np

from gridflock_controller.services.planning.policy.typical import APPLIANCES, typical_sessions
from gridflock_recordings.cells import quoted
from gridflock_recordings.prices import read_prices, time_zone
from gridflock_recordings.sessions import read_sessions
from gridflock_recordings.times import DateOrder
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_window_s
from gridflock_tools.output import OutOption, Result, SeedOption, progress, write_summary
from gridflock_tools.simulators.planning.day import Fleet, ZoneShare, generated_prices, plan_day
from gridflock_tools.simulators.planning.day_report import describe, write_plan

_MOST = 100_000_000
_MOST_ZONES = 20


def command(
    prices: Annotated[Path | None, "FILE", "A market's export. Else generated."] = None,
    day: Annotated[str | None, "YYYY-MM-DD", "Else the file's last whole day."] = None,
    timezone: Annotated[str | None, "NAME", "Of the day. Else the market's."] = None,
    column: Annotated[str | None, "NAME", "The price, if there are several."] = None,
    location: Annotated[str | None, "NAME", "The area or node, among several."] = None,
    price_unit: Annotated[str | None, "EUR/MWh", "If the file gives none."] = None,
    file_timezone: Annotated[str | None, "NAME", "Of the price file's clock."] = None,
    date_order: Annotated[DateOrder | None, "If dates are ambiguous."] = None,
    sessions: Annotated[Path | None, "FILE", "A charging log. Else generated."] = None,
    like_days: Annotated[bool, "Use only weekdays' or weekends' sessions."] = False,
    vehicles: Annotated[int, (0, _MOST), "Arrivals that day."] = 40_000,
    charger_kw: Annotated[float, "A charger's power."] = 7.2,
    clusters: Annotated[int, (1, 20_000), "Of vehicles."] = Fleet.clusters,
    appliances: Annotated[
        list[str] | None, "KIND:COUNT,…", f"Kinds: {', '.join(APPLIANCES)}."
    ] = None,
    base_kw: Annotated[str, "KW[,KW…]", "Inflexible load: one value, or 24."] = "0",
    cap_kw: Annotated[float | None, "A cap on the whole load."] = None,
    zone: Annotated[
        list[str] | None, "NAME:SHARE[:CAP_KW]", "A part of the fleet. Repeat for each."
    ] = None,
    cap_window: Annotated[str, "HH:MM-HH:MM", "When caps hold."] = "00:00-24:00",
    regulation_price: Annotated[float, "For capacity held an hour, in the prices' unit."] = 0.0,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> Result:
    local = time_zone(timezone) if timezone else None
    wanted = _date(day) if day else None
    counts = _appliances(appliances or [])
    if not vehicles and not any(counts.values()):
        raise InputError("there is nothing to plan. Give --vehicles above 0, or --appliances.")
    zones, base, window = _zones(zone or [], cap_kw), _base_kw(base_kw), parse_window_s(cap_window)
    with progress("Planning") as advance:
        if prices:
            market = read_prices(
                prices,
                local,
                column=column,
                location=location,
                unit=price_unit,
                file_zone=time_zone(file_timezone) if file_timezone else None,
                date_order=date_order,
            )
            wanted = wanted or market.last_day()
        else:
            wanted = wanted or datetime.now(local or UTC).date() + timedelta(days=1)
            market = generated_prices(wanted, local or UTC)
        advance(0.2)
        log = read_sessions(sessions, market.zone, date_order) if sessions else typical_sessions()
        log = log.select(log.weekend == (wanted.weekday() >= 5)) if like_days else log
        if not len(log):
            problem = f"the log has no session on a day like {wanted}. Leave out --like-days."
            raise InputError(problem)
        advance(0.4)
        charger_kw = _number(charger_kw, "--charger-kw", least=0.1)
        fleet = Fleet(log, vehicles, charger_kw, clusters, counts, base, zones, window)
        regulation_price = _number(regulation_price, "--regulation-price")
        plan = plan_day(market, wanted, fleet, regulation_price, seed)
        advance(0.8)
        lines = describe(plan)
        if out:
            write_summary(out, plan.summary())
            write_plan(plan, out)
            lines.append(f"\nThe plan is in {out / 'plan.csv'}, beside report.html.")
    return Result(plan.summary(), lines)


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        day = date.min
    if not 1971 <= day.year < 2200:
        raise InputError(f"--day {quoted(text)} is not a date. Write it like 2024-10-27.")
    return day


def _number(text: str | float, flag: str, least: float = 0.0) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= _MOST:
        raise InputError(f"{flag}: {quoted(str(text))} will not do. Give {least:g} to {_MOST:,}.")
    return value


def _appliances(texts: list[str]) -> dict[str, float]:
    counts: dict[str, float] = {}
    for item in filter(str.strip, ",".join(texts).lower().split(",")):
        name, _, count = (part.strip() for part in item.partition(":"))
        if name not in APPLIANCES or not count:
            raise InputError(
                f"--appliances: {quoted(item)} is not a kind and a count. Write it like "
                f'"washer:5000", with one of {", ".join(APPLIANCES)}.'
            )
        counts[name] = counts.get(name, 0.0) + _number(count, "--appliances")
    return counts


def _base_kw(text: str) -> list[float]:
    values = [_number(part, "--base-kw", least=-_MOST) for part in text.split(",")]
    if len(values) not in (1, 24):
        raise InputError(f"--base-kw has {len(values)} values. Give one, or one for each hour.")
    return values * (24 // len(values))


def _zones(texts: list[str], cap_kw: float | None) -> list[ZoneShare]:
    if not texts:
        return [ZoneShare(cap_kw=np.inf if cap_kw is None else _number(cap_kw, "--cap-kw"))]
    if cap_kw is not None or len(texts) > _MOST_ZONES:
        raise InputError(f"give either --cap-kw, or up to {_MOST_ZONES} of --zone with their caps.")
    zones = []
    for text in texts:
        name, *numbers = text.split(":")
        if len(numbers) not in (1, 2):
            raise InputError(
                f'--zone {quoted(text)} is not a zone. Write it like "north:0.4:9000".'
            )
        zones.append(ZoneShare(name, *(_number(number, "--zone") for number in numbers)))
    if abs((total := sum(zone.share for zone in zones)) - 1) > 0.011:
        raise InputError(f"the shares of --zone add up to {total:g}. Make them add up to 1.")
    return [ZoneShare(zone.name, zone.share / total, zone.cap_kw) for zone in zones]
