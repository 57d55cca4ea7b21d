"""HbA1c from glucose and the person's own labs, by red-cell turnover.

HbA1c is a weighted mean of 120 days of glucose, put on a published line, plus the person's glycation gap. Daily
glucose and the gap are Gaussian processes, and weekly glucose means and labs are noisy views of them. So one linear
solve weighs an old lab against a new one, bridges weeks with no readings, looks ahead, and says how sure it is.

No constant here is fitted to labs; docs/research/hba1c.md gives the source of each.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glucast.clock import DAY, HOUR
from glucast.hba1c.formulas import gmi, nathan
from glucast.hba1c.records import DAYS_BACK, TimedValues

RED_CELL_DAYS = 120
HALF_TIME_DAYS = 35
OUTLOOK_DAYS = 85  # the middle of the 60 to 110 days over which the outlook is scored
TREND_DAYS = 30

# Daily mean glucose in mg/dL: a level of the person's own, a slow drift, and each day's own scatter.
_USUAL_GLUCOSE, _LEVEL_SD = 165.0, 45.0
_DRIFT_SD, _DRIFT_DAYS = 13.0, 90.0
_DAY_SD = 22.0
# In points of HbA1c.
_GAP_DRIFT_SD, _GAP_DRIFT_DAYS = 0.2, 180.0
_LAB_SD = 0.2
# These spreads hold at 7 %. They grow with glycated haemoglobin, of which there is none at 2.15 %.
_REFERENCE_PERCENT, _UNGLYCATED_PERCENT = 7.0, 2.15
_LEAST_SCALE = 0.7

_AGES = np.arange(-OUTLOOK_DAYS, DAYS_BACK + RED_CELL_DAYS + 1)


@dataclass(frozen=True)
class Instrument:
    """`sample_sd` is how far one sample (an hour of CGM, a fingerstick) puts a day's mean off; `week_sd` is the bias of
    one sensor or batch of strips. Both are mg/dL. `gap_sd` is how far people lie from `line`, in points."""

    line: Callable[[float], float]
    sample_sd: float
    week_sd: float
    gap_sd: float


CGM = Instrument(gmi, sample_sd=47.0, week_sd=8.0, gap_sd=0.45)
METER = Instrument(nathan, sample_sd=55.0, week_sd=4.0, gap_sd=0.85)


@dataclass(frozen=True)
class Belief:
    """What a lab would find, in %. `from_glucose` is the part of `mean` that is not the glycation gap."""

    mean: float
    sd: float
    from_glucose: float

    @property
    def gap(self) -> float:
        return self.mean - self.from_glucose


@dataclass(frozen=True)
class Course:
    month_ago: Belief
    now: Belief
    ahead: Belief


def red_cell_weights(age_days: np.ndarray) -> np.ndarray:
    """The weight of glucose of each age in today's HbA1c, not normalised."""
    return np.where((age_days >= 0) & (age_days < RED_CELL_DAYS), 0.5 ** (age_days / HALF_TIME_DAYS), 0.0)


def weighted_mean(readings: TimedValues, time: float) -> float:
    hourly = readings.means_every(HOUR)
    return float(np.average(hourly.values, weights=red_cell_weights((time - hourly.times) / DAY)))


def follow(readings: TimedValues, instrument: Instrument, labs: TimedValues, time: float) -> Course:
    """`readings` and `labs` lie within DAYS_BACK days before `time`."""
    usual = instrument.line(_USUAL_GLUCOSE)
    slope = instrument.line(_USUAL_GLUCOSE + 1) - usual
    week_rows, week_means, week_noise = _weeks(readings, instrument, time)
    draw_ages = np.r_[(time - labs.times) // DAY, TREND_DAYS, 0, -OUTLOOK_DAYS]
    draw_rows = red_cell_weights(_AGES - draw_ages[:, None])
    rows = slope * np.vstack([week_rows, draw_rows / draw_rows.sum(axis=1, keepdims=True)])

    glucose_part = rows @ _daily_glucose_covariance() @ rows.T
    joint = glucose_part + np.diag(np.r_[slope**2 * week_noise, np.full(len(draw_ages), _LAB_SD**2)])
    draws = slice(len(week_rows), None)
    apart = np.abs(draw_ages - draw_ages[:, None])
    joint[draws, draws] += instrument.gap_sd**2 + _GAP_DRIFT_SD**2 * np.exp(-apart / _GAP_DRIFT_DAYS)

    seen = np.r_[slope * (week_means - _USUAL_GLUCOSE), labs.values - usual]
    known, asked = slice(len(seen)), slice(len(seen), None)
    solved = np.linalg.solve(joint[known, known], np.column_stack([seen, joint[known, asked]]))
    means = usual + joint[asked, known] @ solved[:, 0]
    sds = np.sqrt(np.diag(joint[asked, asked] - joint[asked, known] @ solved[:, 1:]))
    sds *= np.maximum((means - _UNGLYCATED_PERCENT) / (_REFERENCE_PERCENT - _UNGLYCATED_PERCENT), _LEAST_SCALE)
    from_glucose = usual + glucose_part[asked, known] @ solved[:, 0]
    return Course(*(Belief(*values) for values in np.column_stack([means, sds, from_glucose]).tolist()))


def _weeks(readings: TimedValues, instrument: Instrument, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each week with readings: each day's share of them, their mean, and that mean's noise variance."""
    hourly = readings.means_every(HOUR)
    day = ((time - hourly.times) // DAY).astype(int)
    _, week = np.unique(day // 7, return_inverse=True)
    counts = np.bincount(week)
    shares = np.zeros((len(counts), len(_AGES)))
    np.add.at(shares, (week, day - _AGES[0]), 1 / counts[week])
    means = np.bincount(week, hourly.values) / counts
    return shares, means, instrument.week_sd**2 + instrument.sample_sd**2 / counts


def _daily_glucose_covariance() -> np.ndarray:
    lags = np.abs(np.arange(1 - len(_AGES), len(_AGES)))
    by_lag = _LEVEL_SD**2 + _DRIFT_SD**2 * np.exp(-lags / _DRIFT_DAYS) + _DAY_SD**2 * (lags == 0)
    return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(by_lag, len(_AGES))[::-1])
