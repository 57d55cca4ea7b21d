"""What the last four weeks of nights say about a person's lows. Learnt each noon, so last night counts tonight."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucast.clock import DAY, HOUR, MINUTE
from glucast.signals.grid import STEP, resample
from glucast.signals.history import History, Series
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import Kind

NIGHT_STEPS = 84  # seven hours
# Trained models read these numbers, so a change to any of them needs a new method name (docs/reference/bundles.md).
NIGHT_COLUMNS = ("trust", "under_70", "under_82", "under_100", "lowest", "lowest_lately", "last_lowest", "dip", "drift")

_NIGHTS = 28
_NOON, _BEDTIME = 12 * HOUR, 23 * HOUR
_EVENING = (18 * HOUR, 3 * HOUR)  # local: from the earliest bedtime, a child's, to the latest
_LASTING_STEPS = 3  # 15 minutes, the consensus length of a low (Battelino et al. 2023)
_WATCHED_WITHIN = 10 * MINUTE  # of a reading, so that a 15-minute sensor watches every step
_WATCHED_SHARE = 0.8  # of a night's steps, for it to count
_LEAST_NIGHTS = 5  # before a rate is called the person's own
# A typical person, whose nights are added to this person's so that a few nights decide little.
_TYPICAL_NIGHTS = 4
_TYPICAL_SHARE_UNDER = {70: 0.1, 82: 0.25, 100: 0.5}
_TYPICAL_LOWEST = 100.0  # mg/dL
_TYPICAL_DIP = -0.35  # ln(lowest / bedtime)
_LATELY_HALF_LIFE = 3.0  # nights


@dataclass(frozen=True)
class NightHabits:
    """`row` has NIGHT_COLUMNS. `usual_chance` is of a lasting low under 70 from 23:00 to 06:00."""

    row: np.ndarray
    usual_chance: float | None


def is_evening(local_time: float) -> bool:
    return not _EVENING[1] <= local_time % DAY < _EVENING[0]


def last_noon(period: LocalPeriod) -> float:
    return (period.local_start - _NOON) // DAY * DAY + _NOON - period.utc_offset


def lasting_lowest(readings: Series, starts: np.ndarray, until: float) -> np.ndarray:
    """The lowest level that glucose stayed at or under for 15 minutes in the seven hours after each start.

    NaN where the sensor watched too little of them.
    """
    times, values = readings.between(starts.min(initial=until) - HOUR, until)
    if not len(times):
        return np.full(len(starts), np.nan)
    glucose, distance = resample(times, values, starts[:, None] + STEP * np.arange(1, NIGHT_STEPS + 1))
    watched = distance <= _WATCHED_WITHIN
    lowest = sliding_window_view(np.where(watched, glucose, np.inf), _LASTING_STEPS, axis=1).max(axis=2).min(axis=1)
    return np.where(watched.mean(axis=1) >= _WATCHED_SHARE, lowest, np.nan)


def learn_nights(history: History, noon: float) -> NightHabits:
    readings = history[Kind.CGM]
    bedtimes = noon - _NOON + _BEDTIME - DAY * np.arange(1, _NIGHTS + 1)
    lowest = lasting_lowest(readings, bedtimes, noon)
    (nights_ago,) = np.nonzero(np.isfinite(lowest))
    if not len(nights_ago):
        return NightHabits(np.zeros(len(NIGHT_COLUMNS)), None)
    lowest, count = lowest[nights_ago], len(nights_ago) + _TYPICAL_NIGHTS
    ends = bedtimes[nights_ago] + np.array([[0], [NIGHT_STEPS * STEP]])
    at_bedtime, at_waking = np.interp(ends, *readings.between(bedtimes[-1] - HOUR, noon))
    shares = {
        level: float((lowest < level).sum() + _TYPICAL_NIGHTS * typical) / count
        for level, typical in _TYPICAL_SHARE_UNDER.items()
    }
    height, lately = np.log(lowest / _TYPICAL_LOWEST), 0.5 ** (nights_ago / _LATELY_HALF_LIFE)
    # Each is zero for the typical person.
    columns = {f"under_{level}": np.log(shares[level] / typical) for level, typical in _TYPICAL_SHARE_UNDER.items()} | {
        "trust": len(lowest) / count,
        "lowest": height.sum() / count,
        "lowest_lately": lately @ height / (lately.sum() + 1),
        "last_lowest": height[0] * (nights_ago[0] == 0),
        "dip": (np.log(lowest / at_bedtime) - _TYPICAL_DIP).sum() / count,
        "drift": np.log(at_waking / at_bedtime).sum() / count,
    }
    row = np.array([columns[name] for name in NIGHT_COLUMNS])
    return NightHabits(row, shares[70] if len(lowest) >= _LEAST_NIGHTS else None)
