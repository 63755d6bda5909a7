"""PJM's performance score, as secondary sources describe it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridflock_runtime.arrays import Floats

SAMPLE_S = 10.0
QUALIFYING_SCORE = 0.75
_HOUR_SAMPLES = 360
_MOST_SHIFT = 30
#: A part of an hour is scored once it is this long.
_LEAST_SAMPLES = 60


@dataclass(frozen=True)
class Score:
    accuracy: float
    delay: float
    precision: float

    @property
    def composite(self) -> float:
        return (self.accuracy + self.delay + self.precision) / 3


def score(target: Floats, response: Floats) -> Score | None:
    """Of 10 s samples. `response` may run on for five minutes. None if nothing was asked."""
    count = len(target)
    if count < _LEAST_SAMPLES or not target.any():
        return None
    precision = max(1 - float(np.abs(response[:count] - target).sum() / np.abs(target).sum()), 0.0)
    if np.ptp(target) == 0:
        # A constant has no correlation with anything, so precision is all that can be judged.
        return Score(precision, precision, precision)
    padded = np.append(response, np.full(_MOST_SHIFT, np.nan))[: count + _MOST_SHIFT]
    shifted = sliding_window_view(padded, count)
    asked = np.where(np.isnan(shifted), np.nan, target)
    shifted, asked = (rows - np.nanmean(rows, axis=1, keepdims=True) for rows in (shifted, asked))
    scale = np.sqrt(np.nansum(shifted**2, axis=1) * np.nansum(asked**2, axis=1))
    correlations = np.nansum(shifted * asked, axis=1) / np.where(scale > 1e-9, scale, np.inf)
    shift = int(np.argmax(correlations))
    if correlations[shift] <= 0:
        return Score(0.0, 0.0, precision)
    return Score(float(correlations[shift]), 1 - max(shift - 1, 0) / _MOST_SHIFT, precision)


def hourly_scores(target: Floats, response: Floats) -> dict[int, Score]:
    """Of 10 s samples, by hour from 0."""
    scores = {}
    for hour, start in enumerate(range(0, len(target), _HOUR_SAMPLES)):
        end = start + _HOUR_SAMPLES
        if found := score(target[start:end], response[start : end + _MOST_SHIFT]):
            scores[hour] = found
    return scores


def mean_score(scores: list[Score]) -> Score | None:
    if not scores:
        return None
    means = np.mean([(s.accuracy, s.delay, s.precision) for s in scores], axis=0)
    return Score(*means.tolist())
