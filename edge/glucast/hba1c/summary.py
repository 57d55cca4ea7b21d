"""The consensus CGM summary (Battelino et al. 2019) and the daily profile, for the page and the clinic report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.hba1c.records import TimedValues

DAYS = 14
MIN_HOURS = 24
MIN_PROFILE_DAYS = 3
ADVISED_WEAR_PERCENT = 70
PERCENTILES = (5, 25, 50, 75, 95)
# mg/dL. The limits of the consensus ranges, whatever levels the alarms have.
VERY_LOW, LOW, TIGHT, HIGH, VERY_HIGH = 54, 70, 140, 180, 250

_SLOT = 5 * MINUTE
_LONGEST_CADENCE = 20 * MINUTE
_MISSED_AFTER = 1.5  # intervals
_STRETCH = 48  # readings from which an interval is found
_PROFILE_STEP = 30 * MINUTE
_RISK_WEIGHTS = {"very_low": 3.0, "low": 2.4, "high": 0.8, "very_high": 1.6}


@dataclass(frozen=True)
class Summary:
    """`ranges` holds percentages of time. `profile` has a row for each percentile, NaN where readings are too few."""

    start: float
    end: float
    days: int
    hours: int
    wear_percent: float
    mean: float
    sd: float
    ranges: dict[str, float]
    profile_minutes: np.ndarray
    profile: np.ndarray

    @property
    def cv_percent(self) -> float:
        return 100 * self.sd / self.mean

    @property
    def is_representative(self) -> bool:
        return self.days >= DAYS and self.wear_percent >= ADVISED_WEAR_PERCENT

    @property
    def gri(self) -> float:
        """The Glycemia Risk Index, from 0 to 100."""
        return min(100.0, sum(weight * self.ranges[name] for name, weight in _RISK_WEIGHTS.items()))

    def to_json(self, clock: Clock) -> dict[str, Any]:
        curves = {
            f"p{percentile}": [None if np.isnan(value) else round(value, 1) for value in row]
            for percentile, row in zip(PERCENTILES, self.profile.tolist(), strict=True)
        }
        return {
            "start": clock.iso(self.start),
            "end": clock.iso(self.end),
            "days": self.days,
            "wear_percent": round(self.wear_percent, 1),
            "is_representative": self.is_representative,
            "mean": round(self.mean, 1),
            "sd": round(self.sd, 1),
            "cv_percent": round(self.cv_percent, 1),
            "ranges": {name: round(share, 1) for name, share in self.ranges.items()},
            "profile": {"minutes": self.profile_minutes.tolist(), **curves},
        }


def summarise(cgm: TimedValues, clock: Clock) -> Summary | None:
    """The 14 days up to the last reading, or None if they hold less than a day."""
    recent = cgm.last_days(DAYS, cgm.times[-1]) if len(cgm) else cgm
    return summary_of(recent, DAYS, clock) if recent.hours() >= MIN_HOURS else None


def summary_of(recent: TimedValues, days: int, clock: Clock) -> Summary:
    """Of one or more readings, which are all that there are for that many days."""
    glucose, weights = recent.values, seconds_covered(recent.times)
    mean = float(np.average(glucose, weights=weights))
    return Summary(
        float(recent.times[0]),
        float(recent.times[-1]),
        days,
        recent.hours(),
        min(100.0, float(100 * weights.sum() / (days * DAY))),
        mean,
        float(np.sqrt(np.average((glucose - mean) ** 2, weights=weights))),
        time_in_ranges(glucose, weights),
        *_daily_profile(recent.means_every(_SLOT), clock),
    )


def time_in_ranges(glucose: np.ndarray, seconds: np.ndarray) -> dict[str, float]:
    """Percentages."""
    # Whole numbers, as the ranges are defined: 3.9 and 10.0 mmol/L are both in range.
    whole = np.round(glucose)
    ranges = {
        "very_low": whole < VERY_LOW,
        "low": (whole >= VERY_LOW) & (whole < LOW),
        "in_range": (whole >= LOW) & (whole <= HIGH),
        "high": (whole > HIGH) & (whole <= VERY_HIGH),
        "very_high": whole > VERY_HIGH,
        "tight_range": (whole >= LOW) & (whole <= TIGHT),
    }
    return {name: float(100 * np.average(inside, weights=seconds)) for name, inside in ranges.items()}


def seconds_covered(times: np.ndarray) -> np.ndarray:
    """A reading stands until the next one; if that was missed, for its sensor's interval."""
    steps = np.diff(times, append=np.inf)
    interval = _intervals(steps)
    return np.where((steps <= _MISSED_AFTER * interval) & (steps <= _LONGEST_CADENCE), steps, interval)


def _intervals(steps: np.ndarray) -> np.ndarray:
    """The sensor's at each reading, since a person can change to one with another pace."""
    found = []
    for first in range(0, len(steps), _STRETCH):
        own = np.sort(steps[first : first + _STRETCH])
        own = own[(own > 0) & (own <= _LONGEST_CADENCE)]
        found.append(own[len(own) * 3 // 4] if len(own) else 0.0)  # not the median, which scans shorten
    # Where two sensors meet, the slower one's.
    widest = [max(found[max(index - 1, 0) : index + 2]) or _SLOT for index in range(len(found))]
    return np.repeat(widest, _STRETCH)[: len(steps)]


def _daily_profile(cgm: TimedValues, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """Percentiles of the readings within half an hour of each half hour, from midnight to midnight."""
    local = cgm.local_times(clock)
    moments = np.arange(0, DAY + 1, _PROFILE_STEP)
    profile = np.full((len(PERCENTILES), len(moments)), np.nan)
    for column, moment in enumerate(moments):
        day, since = np.divmod(local - moment + HOUR / 2, DAY)
        near = since < HOUR
        if len(np.unique(day[near])) >= MIN_PROFILE_DAYS:
            profile[:, column] = np.percentile(cgm.values[near], PERCENTILES)
    return (moments // MINUTE).astype(int), profile
