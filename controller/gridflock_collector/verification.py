"""Whether a home did what was dispatched, and what it would have drawn otherwise."""

from collections.abc import Sequence

import numpy as np

from gridflock_protocol.planning.metering import BASELINE_DAYS, MeterReport, Verdict
from gridflock_runtime.arrays import Floats

#: Sub-meters agree if their hourly differences sum to no more than this share, or this much.
TOLERANCE, TOLERANCE_WH = 0.2, 100.0
LEAST_EARLIER_DAYS = 5
#: The dispatched load must stand this many standard deviations clear of the home's own noise.
#: With Gaussian noise, either error would then have a chance under 2.3%.
LEAST_DEFLECTION = 4.0


def detect(home_wh: Floats, dispatched_wh: Floats, earlier_wh: Floats) -> tuple[float, float]:
    """The paper's likelihood test (46), for a normal base load learnt from earlier days.

    Gives the most likely multiple of the dispatched load (1 if it is there), and the deflection.
    A few days cannot fill a covariance matrix. So each slot has its own variance, smoothed, and
    neighbouring slots have one correlation.
    """
    days = len(earlier_wh)
    mean = earlier_wh.mean(axis=0)
    noise = earlier_wh - mean
    variance = (noise**2).sum(axis=0) / (days - 1) * (1 + 1 / days)
    smoothed = np.mean([np.roll(variance, shift) for shift in range(-6, 7)], axis=0)
    scale = np.sqrt(0.75 * smoothed + 0.25 * variance.mean() + 1.0)
    noise = noise / scale
    memory = np.clip((noise[:, 1:] * noise[:, :-1]).sum() / ((noise**2).sum() + 1e-9), 0, 0.95)

    def whitened(wh: Floats) -> Floats:
        scaled = wh / scale
        return np.append(scaled[0], (scaled[1:] - memory * scaled[:-1]) / np.sqrt(1 - memory**2))

    signal = whitened(dispatched_wh)
    strength = float(signal @ signal)
    share = float(signal @ whitened(home_wh - mean)) / strength if strength else 0.0
    return share, strength**0.5


def judge(report: MeterReport) -> Verdict:
    day = report.day
    dispatched = np.array(day.dispatched_wh, dtype=float)
    common = {"day": day.day, "dispatched_kwh": dispatched.sum() / 1000}
    if day.appliances_wh is not None:
        hourly = (np.array(day.appliances_wh) - dispatched).reshape(24, -1).sum(axis=1)
        agrees = np.abs(hourly).sum() <= max(TOLERANCE * np.abs(dispatched).sum(), TOLERANCE_WH)
        kwh = sum(day.appliances_wh) / 1000
        return Verdict(method="sub_meter", followed=bool(agrees), measured_kwh=kwh, **common)
    earlier = [np.subtract(d.home_wh, d.dispatched_wh) for d in report.earlier if d.home_wh]
    if day.home_wh is None or len(earlier) < LEAST_EARLIER_DAYS:
        return Verdict(method="none", followed=None, measured_kwh=None, **common)
    share, deflection = detect(np.array(day.home_wh, float), dispatched, np.array(earlier, float))
    followed = share > 0.5 if deflection >= LEAST_DEFLECTION else None
    seen_kwh = None if followed is None else share * dispatched.sum() / 1000
    return Verdict(method="whole_home", followed=followed, measured_kwh=seen_kwh, **common)


def measured_and_baseline(report: MeterReport) -> tuple[Sequence[int], Sequence[int]] | None:
    """The day's readings, and the 10-in-10 baseline on the same meter.

    That is the mean of the ten latest like days, weekdays or weekends, on which nothing was
    steered. Steered days make up the number. With no like day, the home is its own baseline.
    """
    meter = "appliances_wh" if report.day.appliances_wh is not None else "home_wh"
    measured = getattr(report.day, meter)
    if measured is None:
        return None
    like = [d for d in report.earlier if d.is_weekend == report.day.is_weekend]
    like = [d for d in like if d.day < report.day.day and getattr(d, meter) is not None]
    like.sort(key=lambda d: (d.steered, -d.day))
    days = [getattr(d, meter) for d in like[:BASELINE_DAYS]] or [measured]
    return measured, np.mean(days, axis=0).round().astype(int).tolist()
