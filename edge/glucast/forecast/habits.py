"""What the last four weeks say about a person: their level, their day, and how their glucose tends to move."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glucast.clock import DAY, MINUTE
from glucast.signals.grid import STEP, resample
from glucast.signals.history import History
from glucast_bridge.events import Kind

# Trained models read these numbers, so a change to any of them needs a new method name (docs/reference/bundles.md).
DAYS = 28  # whole weeks, so that each day of the week counts alike
SLOTS = 288  # five-minute slots in a day
LAGS = 37  # grid points: three hours, and the reading itself
AHEAD = np.array([3, 6, 9, 12])  # grid steps at which the person's own linear forecast is fitted
_IN_15, _IN_30, _IN_60 = 0, 1, 3  # columns of AHEAD, by minutes

# A "surprise" is an error of the person's own linear forecast, in mg/dL: what happened, less what it said.
SUMMARY_COLUMNS = (
    *("trust", "days", "mean", "spread", "tenth_percentile", "ninetieth_percentile", "under_70", "under_82"),
    *("surprise_falling_near_low", "roughness", "surprise_size_15", "surprise_size_60", "unexplained_30", "skew_30"),
)
# Each curve over the time of day, and the slots from now at which it is read.
DAY_COLUMNS = {
    "level": (-24, -12, -6, 0, 6, 12, 24),
    "under_80": (6,),
    "surprise_30": (-24, -12, -6, 0, 3, 6, 12),
    "surprise_size_30": (-12, 0, 6),
    "sudden_rise": (-18, -6, 0, 6),
    "surprise_15": (0,),
    "surprise_60": (0,),
    "broad_surprise_30": (0,),
    "broad_surprise_60": (0,),
    "like_today_surprise_30": (0,),
    "like_today_surprise_60": (0,),
    "last_days_surprise_30": (0,),
    "last_days_surprise_60": (0,),
}
SUMMARY_COUNT = len(SUMMARY_COLUMNS)
DAY_COUNT = sum(map(len, DAY_COLUMNS.values()))

_BRIDGED_WITHIN = 10 * MINUTE  # from a reading; enough for every grid point of a 15-minute sensor to count
_KNOWN_BEFORE = 13  # grid points that must count before an example: just over the hour that matters most
_LEAST_EXAMPLES = 12  # an hour's worth; fewer give no usable spread
_PIECE = 1024  # examples
_HALF_LIFE_DAYS = 16.0  # people drift, so a day four weeks old counts under a third as much as yesterday
_LAST_DAYS_HALF_LIFE = 3.0  # days, for the curves that follow a recent change of routine
_RIDGE = 150.0  # examples, about half a day's: with fewer, the own forecast stays near "no change"
_HALF_TRUST_DAYS = 0.5  # of examples, at which the summary counts for half
_EMPTY_DAYS = 3  # of zeros added to each slot's mean, so that one odd day makes no habit
_USUAL_GLUCOSE = 145.0  # mg/dL: a typical mean with type 1 diabetes, which centres the inputs
_SPANS = np.array([0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36])  # steps back that bound each change; finer near the reading
_KNOTS = np.array([70.0, 100.0, 140.0, 200.0, 280.0])  # mg/dL round which the own forecast may bend
_KNOT_WIDTHS = 0.3 * _KNOTS  # mg/dL: about the distance to the next knot
_SUDDEN_RISE = (25, 60)  # mg/dL: a surprise over the first in an hour is likely a meal, and counts up to the second
_NARROW = 3.0  # slots: the SD of the smoothing over the time of day, for what has a set hour, such as meals
_WIDE = 9.0  # slots: the same, for what is rare or slow, such as lows


def _linear_terms() -> tuple[np.ndarray, np.ndarray]:
    """The weights and offsets of all that is linear in `terms`, so that one product serves for all."""
    back = np.eye(LAGS)[::-1]  # back[n] picks the grid point n steps before the reading
    changes = [(back[near] - back[far]) / (5 * (far - near) ** 0.8) for near, far in pairwise(_SPANS)]
    slope = (back[0] - back[3]) / 15
    weights = np.array([*changes, *(back[0] / width for width in _KNOT_WIDTHS), back[0] / 50, slope, slope])
    return weights, np.array([*[0] * len(changes), *(-_KNOTS / _KNOT_WIDTHS), -_USUAL_GLUCOSE / 50, 0, 0])[:, None]


_TERM_WEIGHTS, _TERM_OFFSETS = _linear_terms()
_LOG_2 = np.log(2)  # nearness is 2 at a knot


def terms(lags: np.ndarray) -> np.ndarray:
    """The regressors of the person's own linear forecast, from rows of grid values, oldest first.

    They are the change over each of `_SPANS`, the nearness to each of `_KNOTS`, the height, the size of the slope, and
    the slope times the height. The divisors bring all to about the same size, since one ridge penalty serves them all.
    """
    columns = _TERM_WEIGHTS.dot(lags.T)  # each column in one piece of memory, which halves the time
    columns += _TERM_OFFSETS
    nearness, size, slope = columns[len(_SPANS) - 1 : -3], columns[-2], columns[-1]
    np.exp(_LOG_2 - nearness * nearness, out=nearness)
    np.abs(size, out=size)
    slope *= np.tanh(columns[-3])
    return columns.T


@dataclass(frozen=True)
class Habits:
    """`summary` has SUMMARY_COLUMNS, and `by_slot` has DAY_COLUMNS for each five minutes of the day.

    `terms(...) @ weights` is the person's own linear forecast: the change in mg/dL at each of AHEAD.
    """

    summary: np.ndarray
    by_slot: np.ndarray
    weights: np.ndarray


def learn_habits(history: History, midnight: float, utc_offset: float) -> Habits:
    """From the readings before `midnight` (local time, counted as if UTC). With few, everything is near zero."""
    glucose, known = _local_grid(history, midnight, midnight - utc_offset)
    windows = sliding_window_view(np.pad(glucose, (LAGS - 1, AHEAD[-1]), "edge"), LAGS + AHEAD[-1])
    unknown = np.concatenate([[0], np.cumsum(np.pad(~known, (_KNOWN_BEFORE, AHEAD[-1]), constant_values=True))])
    span = _KNOWN_BEFORE + 1 + AHEAD[-1]
    usable = np.flatnonzero(unknown[span:] == unknown[:-span])
    recency = np.repeat(0.5 ** (np.arange(DAYS)[::-1] / _HALF_LIFE_DAYS), SLOTS)

    lags, weight = windows[usable, LAGS - 4 : LAGS], recency[usable]
    changes = windows[usable[:, None], LAGS - 1 + AHEAD] - lags[:, -1:]
    # In pieces, because four weeks at once would be the peak of the service's memory.
    pieces = [slice(first, first + _PIECE) for first in range(0, len(usable) or 1, _PIECE)]
    regressors = [terms(windows[usable[piece], :LAGS]) for piece in pieces]
    gram, moments = _RIDGE * np.eye(len(_TERM_WEIGHTS)), np.zeros((len(_TERM_WEIGHTS), len(AHEAD)))
    for piece, rows in zip(pieces, regressors, strict=True):
        weighted = rows.T * weight[piece]
        gram, moments = gram + weighted @ rows, moments + weighted @ changes[piece]
    weights = np.linalg.solve(gram, moments)
    surprises = changes - np.concatenate([rows @ weights for rows in regressors])

    summary = _summary(glucose[known], recency[known], lags, changes, surprises, weight)
    by_slot = _day_profile(glucose, known * recency, usable, surprises, weight, _same_kind_of_day(midnight))
    return Habits(summary, by_slot, weights)


def _local_grid(history: History, midnight: float, until: float) -> tuple[np.ndarray, np.ndarray]:
    starts = midnight - DAY * np.arange(DAYS, 0, -1)
    # Each day in its own offset, so that breakfast stays at breakfast across a clock change.
    starts -= [history.clock.utc_offset(min(start + DAY / 2, until)) for start in starts.tolist()]
    wanted = (starts[:, None] + STEP * np.arange(SLOTS)).ravel()
    times, values = history[Kind.CGM].between(until - DAYS * DAY, until)
    if not len(times):
        return np.full(len(wanted), _USUAL_GLUCOSE), np.zeros(len(wanted), bool)
    glucose, distance = resample(times, values, wanted)
    return glucose, distance <= _BRIDGED_WITHIN


def is_weekend(day: float) -> bool:
    """`day` counts from 1 January 1970, a Thursday."""
    return (day + 3) % 7 >= 5


def _same_kind_of_day(midnight: float) -> np.ndarray:
    today = midnight // DAY
    return np.array([is_weekend(today - ago) == is_weekend(today) for ago in range(DAYS, 0, -1)])


def _summary(
    glucose: np.ndarray,
    glucose_weight: np.ndarray,
    lags: np.ndarray,
    changes: np.ndarray,
    surprises: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    if len(weight) < _LEAST_EXAMPLES:
        return np.zeros(SUMMARY_COUNT)
    share, each = glucose_weight / glucose_weight.sum(), weight / weight.sum()
    mean = share @ glucose
    tenth, ninetieth = np.sort(glucose)[[len(glucose) // 10, len(glucose) * 9 // 10]]
    falling = np.exp(-(((lags[:, -1] - 85) / 12) ** 2)) * weight * (lags[:, -1] < lags[:, -4])
    bend = lags[:, -1] - 2 * lags[:, -2] + lags[:, -3]
    spread = np.sqrt(each @ surprises**2) + 1
    change = changes[:, _IN_30] / (spread[_IN_30] * 1.2)
    # Each is centred on a typical person's value, in the same unit, so that "not yet known" can be zero.
    traits = {
        "mean": np.log(mean / _USUAL_GLUCOSE),
        "spread": np.log((np.sqrt(share @ (glucose - mean) ** 2) + 1) / 50),
        "tenth_percentile": np.log(tenth / 90),
        "ninetieth_percentile": np.log(ninetieth / 215),
        "under_70": np.sqrt(share @ (glucose < 70)) - 0.14,
        "under_82": np.sqrt(share @ (glucose < 82)) - 0.24,
        "surprise_falling_near_low": falling @ surprises[:, _IN_30] / (falling.sum() + 20) / 10,
        "roughness": np.log((each @ np.abs(bend) + 0.2) / 3),
        "surprise_size_15": np.log(spread[_IN_15] / 12),
        "surprise_size_60": np.log(spread[_IN_60] / 35),
        "unexplained_30": np.log(spread[_IN_30] / (np.sqrt(each @ changes[:, _IN_30] ** 2) + 1)),
        "skew_30": np.tanh(each @ (change * change * change)),
    }
    days = weight.sum() / SLOTS
    trust = days / (days + _HALF_TRUST_DAYS)
    columns = {"trust": trust, "days": days / 15} | {name: trust * trait for name, trait in traits.items()}
    return np.array([columns[name] for name in SUMMARY_COLUMNS])


def _day_profile(
    glucose: np.ndarray,
    glucose_weight: np.ndarray,
    usable: np.ndarray,
    surprises: np.ndarray,
    weight: np.ndarray,
    is_like_today: np.ndarray,
) -> np.ndarray:
    every, slots = np.arange(len(glucose)) % SLOTS, usable % SLOTS
    mean = glucose_weight @ glucose / max(glucose_weight.sum(), 1e-9)
    alike = weight * is_like_today[usable // SLOTS]
    last_days = weight * 0.5 ** ((DAYS - usable / SLOTS) / _LAST_DAYS_HALF_LIFE)
    size = np.abs(surprises[:, _IN_30])
    excess_size = size - (size.mean() if len(size) else 0.0)

    least_rise, most_rise = _SUDDEN_RISE
    means = {
        "level": _Mean(every, glucose - mean, glucose_weight, _NARROW),
        "under_80": _Mean(every, glucose < 80, glucose_weight, _WIDE),
        "surprise_size_30": _Mean(slots, excess_size, weight, _NARROW),
        "sudden_rise": _Mean(slots, np.clip(surprises[:, _IN_60] - least_rise, 0, most_rise), weight, _NARROW),
        "surprise_15": _Mean(slots, surprises[:, _IN_15], weight, _NARROW),
    }
    for minutes, column in ((30, _IN_30), (60, _IN_60)):
        for prefix, by, width in (
            ("", weight, _NARROW),
            ("broad_", weight, _WIDE),
            ("like_today_", alike, _WIDE / 2),
            ("last_days_", last_days, _WIDE / 2),
        ):
            means[f"{prefix}surprise_{minutes}"] = _Mean(slots, surprises[:, column], by, width)
    curves = dict(zip(means, _smoothed(list(means.values())), strict=True))
    curves["under_80"] = np.sqrt(np.maximum(curves["under_80"], 0))
    day = np.arange(SLOTS)
    return np.column_stack(
        [curves[name].take(day + shift, mode="wrap") for name, shifts in DAY_COLUMNS.items() for shift in shifts]
    )


class _Mean(NamedTuple):
    slots: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    width: float


def _smoothed(means: list[_Mean]) -> np.ndarray:
    """Each weighted mean round each slot of the day, pulled towards zero where the days are few."""
    sums = [[np.bincount(it.slots, each, SLOTS) for each in (it.weight * it.values, it.weight)] for it in means]
    widths = np.array([it.width for it in means])[:, None, None]
    gaussians = np.exp(-2 * (np.pi * widths * np.arange(SLOTS // 2 + 1) / SLOTS) ** 2)
    smooth = np.fft.irfft(np.fft.rfft(sums) * gaussians, SLOTS)
    return smooth[:, 0] / (smooth[:, 1] + _EMPTY_DAYS)
