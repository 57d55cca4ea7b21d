"""Scoring what the engine showed against the readings that followed. docs/research/results.md defines each measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from glucast.bundle import Bundle
from glucast.clock import DAY, HOUR, MINUTE
from glucast.engine import Engine, memory, replay
from glucast.forecast.prediction import LOW_WITHIN_MINUTES, STEPS_AHEAD
from glucast.forecast.shown import LOW_ALERTS
from glucast.recording import Recording
from glucast.result import FORECAST_MINUTES, LATER_MINUTES
from glucast.signals.grid import OBSERVED_WITHIN
from glucast_bridge.events import Kind

HORIZONS = (30, 60)
SCORED_STEPS = [FORECAST_MINUTES.index(minutes) for minutes in HORIZONS]
LOW = 70.0
_WARNING_STANDS = LOW_WITHIN_MINUTES * MINUTE
_LONGEST_INTERVAL = 15 * MINUTE + OBSERVED_WITHIN
_BEDTIME, _NIGHT = 23 * HOUR, 7 * HOUR
FURTHER = ("local_time", "forecast_120", "low_120", "high_120", "p_low_7h", "untreated_60", "minutes_to_low")


@dataclass(frozen=True)
class Shown:
    """One row for each reading. `path`, `low` and `high` have 12 columns, and NaN where no forecast was made.

    `further` has the columns of FURTHER, with NaN where there is no value; a baseline has none of them.
    """

    times: np.ndarray
    glucose: np.ndarray
    path: np.ndarray
    low: np.ndarray
    high: np.ndarray
    warning: np.ndarray
    further: np.ndarray = field(default_factory=lambda: np.empty(0))

    def column(self, name: str) -> np.ndarray:
        return self.further[:, FURTHER.index(name)] if self.further.size else np.full(len(self.times), np.nan)


def run_engine(
    bundle: Bundle, recording: Recording, since: float = -math.inf, until: float = math.inf, *, singly: bool = False
) -> Shown:
    """Replay the period through the engine, with its past known and the fingersticks left out.

    `singly` answers one reading at a time, as the device does. That gives the same answers, more slowly.
    """
    engine = Engine(bundle, recording.clock)
    events = [event for event in recording.events if event.kind is not Kind.FINGERSTICK and event.time <= until]
    for event in events:
        if since - memory(event.kind) <= event.time < since:
            engine.add(event)
    rows, further = [], []
    replayed = [event for event in events if event.time >= since]
    for result in replay(engine, iter(replayed) if singly else replayed):
        made = result.forecast
        ahead = made.glucose + made.low + made.high if made else (math.nan,) * (3 * STEPS_AHEAD)
        rows.append((result.time, result.glucose, result.alert in LOW_ALERTS, *ahead))
        assert result.time is not None
        later = (*(made.at_120 or (None,) * 3), made.p_low_7h) if made else (None,) * 4
        untreated = (result.untreated.at(60), result.untreated.minutes_to_low) if result.untreated else (None, None)
        further.append((result.time + recording.clock.utc_offset(result.time), *later, *untreated))
    table = np.array(rows, float).reshape(len(rows), 3 + 3 * STEPS_AHEAD)
    path, low, high = np.split(table[:, 3:], 3, axis=1)
    return Shown(table[:, 0], table[:, 1], path, low, high, table[:, 2] > 0, np.array(further, float))


def reading_after(times: np.ndarray, glucose: np.ndarray, minutes: int) -> np.ndarray:
    """For each reading, the real one nearest to `minutes` later, or NaN if none is within 2.5 minutes of that."""
    due = times + minutes * MINUTE
    after = times.searchsorted(due)
    gaps = np.abs(times.take([after - 1, after], mode="clip") - due)
    nearest = after - 1 + gaps.argmin(axis=0)
    return np.where(gaps.min(axis=0) <= OBSERVED_WITHIN, glucose.take(nearest, mode="clip"), np.nan)


def rmse(errors: np.ndarray) -> np.ndarray:
    """At 30 and 60 minutes, of errors at the 12 steps with NaN where no reading came."""
    scored = errors[:, SCORED_STEPS]
    return np.sqrt(np.nansum(scored**2, axis=0) / np.maximum(np.isfinite(scored).sum(axis=0), 1))


def forecast_scores(shown: Shown) -> dict[str, float]:
    """A refused forecast is scored as persistence, so refusing gains nothing."""
    scores: dict[str, float] = {}
    bands = {
        minutes: (shown.path[:, step], shown.low[:, step], shown.high[:, step])
        for minutes, step in zip(HORIZONS, SCORED_STEPS, strict=True)
    }
    later = shown.column("forecast_120"), shown.column("low_120"), shown.column("high_120")
    for minutes, band in (bands | ({LATER_MINUTES: later} if np.isfinite(later[0]).any() else {})).items():
        truth = reading_after(shown.times, shown.glucose, minutes)
        scored = np.isfinite(truth)
        truth, now, path, low, high = (column[scored] for column in (truth, shown.glucose, *band))
        made = np.isfinite(path)
        errors = np.where(made, path, now) - truth
        rmse, persistence = math.sqrt(_mean(errors**2)), math.sqrt(_mean((now - truth) ** 2))
        scores |= {
            f"rmse_{minutes}": rmse,
            f"mae_{minutes}": _mean(np.abs(errors)),
            f"skill_{minutes}": 100 * (1 - rmse / persistence) if persistence else math.nan,
            f"coverage_{minutes}": 100 * _mean(((low <= truth) & (truth <= high))[made]),
            f"width_{minutes}": _mean((high - low)[made]),
            f"answered_{minutes}": 100 * _mean(made),
        }
    if shown.further.size:
        misses = shown.column("untreated_60") - reading_after(shown.times, shown.glucose, 60)
        scores["untreated_rmse_60"] = math.sqrt(_mean(misses[np.isfinite(misses)] ** 2))
        scores["untreated_low_pct"] = 100 * _mean(np.isfinite(shown.column("minutes_to_low"))[~shown.warning])
    return scores


def nights(shown: Shown) -> list[tuple[float, bool]]:
    """(the chance given, whether a lasting low followed) for the last reading before each 23:00 that is not low.

    A night counts if the sensor watched 80 % of its seven hours, and an hour's worth of readings came before it.
    """
    times, local, chances = shown.times, shown.column("local_time"), shown.column("p_low_7h")
    found = []
    days = (local - _BEDTIME - 1) // DAY
    for index in np.flatnonzero(np.diff(days) > 0).tolist():
        night = slice(index + 1, times.searchsorted(times[index] + _NIGHT, "right"))
        watched = np.minimum(np.diff(times[night]), _LONGEST_INTERVAL).sum()
        is_fresh = (_BEDTIME - local[index]) % DAY <= _LONGEST_INTERVAL
        if index >= 12 and is_fresh and shown.glucose[index] >= LOW and watched >= 0.8 * _NIGHT:
            is_low = shown.glucose[night] < LOW
            runs, low_at = np.cumsum(~is_low)[is_low], times[night][is_low]
            lasted = any(np.ptp(low_at[runs == run]) >= 10 * MINUTE - OBSERVED_WITHIN for run in set(runs))
            found.append((float(chances[index]), lasted))
    return found


def night_scores(pooled: Sequence[tuple[float, bool]]) -> dict[str, float]:
    """A night with no answer gets the mean of the others. Brier skill is against the share of nights with a low."""
    chances, lows = np.array(pooled, float).reshape(-1, 2).T
    if not np.isfinite(chances).any():
        return {}
    chances = np.where(np.isfinite(chances), chances, np.nanmean(chances))
    scores = {"nights": len(lows), "night_low_pct": 100 * _mean(lows), "night_chance_pct": 100 * _mean(chances)}
    if lows.var():
        others = np.sort(chances[lows == 0])
        beaten = sum(others.searchsorted(chances[lows == 1], side) for side in ("left", "right")) / 2
        scores["night_auc"] = _mean(beaten) / len(others)
        scores["night_brier_skill"] = 100 * (1 - _mean((chances - lows) ** 2) / float(lows.var()))
    return scores


@dataclass(frozen=True)
class WarningCounts:
    episodes: int = 0
    warned: int = 0
    false: int = 0
    days: float = 0.0

    def __add__(self, other: "WarningCounts") -> "WarningCounts":
        return WarningCounts(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def scores(self) -> dict[str, float]:
        return {
            "episodes": self.episodes,
            "warned_pct": 100 * self.warned / self.episodes if self.episodes else math.nan,
            "false_per_day": self.false / self.days if self.days else math.nan,
        }


def low_onsets(times: np.ndarray, glucose: np.ndarray) -> np.ndarray:
    """The times at which 15 or more minutes under 70 began, after half an hour that was watched and had no low."""
    is_low = glucose < LOW
    lows_before = np.concatenate([[0], np.cumsum(is_low)])
    onset = np.flatnonzero(is_low[1:] & ~is_low[:-1]) + 1
    start = times[onset]
    first = times.searchsorted(start - 30 * MINUTE - OBSERVED_WITHIN)
    last = np.minimum(times.searchsorted(start + 10 * MINUTE - OBSERVED_WITHIN), len(times) - 1)
    watched = (start - times[first] >= 30 * MINUTE - OBSERVED_WITHIN) & (start - times[onset - 1] <= _LONGEST_INTERVAL)
    clear = lows_before[onset] == lows_before[first]
    stay = times[last] - start
    stayed_low = lows_before[last + 1] - lows_before[onset] == last + 1 - onset
    return start[watched & clear & stayed_low & (stay >= 10 * MINUTE - OBSERVED_WITHIN) & (stay <= _LONGEST_INTERVAL)]


def count_warnings(times: np.ndarray, glucose: np.ndarray, warning: np.ndarray) -> WarningCounts:
    """A warning is an alert while glucose is 70 or more. It stands for 45 minutes, and is false if no low comes."""
    warned_at, low_at = times[warning & (glucose >= LOW)], times[glucose < LOW]
    raised, standing_until = [], -math.inf
    for time in warned_at.tolist():
        if time > standing_until:
            raised.append(time)
            standing_until = time + _WARNING_STANDS
    came_true = _any_between(low_at, np.array(raised), np.array(raised) + _WARNING_STANDS + OBSERVED_WITHIN)
    onsets = low_onsets(times, glucose)
    in_time = _any_between(
        warned_at, onsets - _WARNING_STANDS - OBSERVED_WITHIN, onsets - 10 * MINUTE + OBSERVED_WITHIN
    )
    days = float(np.minimum(np.diff(times), _LONGEST_INTERVAL).sum() / DAY)
    return WarningCounts(len(onsets), int(in_time.sum()), int((~came_true).sum()), days)


def group_scores(people: Sequence[Shown]) -> dict[str, float]:
    """Forecast figures are means over people; warnings and nights are pooled."""
    each = [forecast_scores(shown) for shown in people]
    means = {
        name: _mean(np.array([one[name] for one in each if math.isfinite(one.get(name, math.nan))])) for name in each[0]
    }
    counts = sum((count_warnings(shown.times, shown.glucose, shown.warning) for shown in people), WarningCounts())
    return means | counts.scores() | night_scores([night for shown in people for night in nights(shown)])


def _any_between(times: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return times.searchsorted(ends) > times.searchsorted(starts)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan
