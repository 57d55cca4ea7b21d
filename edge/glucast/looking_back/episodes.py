"""Lows and highs as the consensus counts them (Battelino et al. 2023), whatever levels the alarms have.

An episode is 15 minutes beyond a limit, and ends after 15 minutes back. As in iglu, the readings are first put on an
even grid, across gaps of up to 45 minutes, and a deeper episode also counts as the milder one that it lies in.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glucast.clock import DAY, MINUTE, USUAL_INTERVAL, Clock
from glucast.hba1c.records import TimedValues
from glucast.hba1c.summary import HIGH, LOW, VERY_HIGH, VERY_LOW

LONGEST_GAP = 45 * MINUTE
_LEAST_MINUTES = 15


@dataclass(frozen=True)
class Episode:
    start: float
    end: float  # the first moment that is no part of it


def find_episodes(cgm: TimedValues, clock: Clock) -> dict[str, list[Episode]]:
    """Of one or more readings."""
    step = _usual_minutes(cgm.times)
    times, glucose = _on_grid(cgm, step, clock)
    beyond = {
        "low": glucose < LOW,
        "very_low": glucose < VERY_LOW,
        "high": glucose > HIGH,
        "very_high": glucose > VERY_HIGH,
    }
    least = math.ceil(_LEAST_MINUTES / step)
    return {
        name: [
            Episode(float(times[first]), float(times[last] + step * MINUTE))
            for first, last in _spans(is_beyond, np.isnan(glucose), least)
        ]
        for name, is_beyond in beyond.items()
    }


def _usual_minutes(times: np.ndarray) -> int:
    """The commonest interval between readings."""
    minutes = np.round(np.diff(times) / MINUTE).astype(int)
    minutes = minutes[(minutes >= 1) & (minutes <= LONGEST_GAP / MINUTE)]
    return min(int(np.bincount(minutes).argmax()), _LEAST_MINUTES) if len(minutes) else int(USUAL_INTERVAL / MINUTE)


def _on_grid(cgm: TimedValues, step: int, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """Times every `step` minutes after the first midnight, and glucose at each; NaN where it is not known."""
    midnight = cgm.times[0] - (cgm.times[0] + clock.utc_offset(cgm.times[0])) % DAY
    minutes = (cgm.times - midnight) / MINUTE
    grid = np.arange(step, minutes[-1] + 2 * step, step)
    # Whole numbers, as for the time in ranges.
    glucose = np.interp(grid, minutes, np.round(cgm.values), left=np.nan, right=np.nan)
    for gap in np.flatnonzero(np.diff(cgm.times) > LONGEST_GAP):
        glucose[grid.searchsorted(minutes[gap], "right") : grid.searchsorted(minutes[gap + 1])] = np.nan
    return midnight + grid * MINUTE, glucose


def _spans(is_beyond: np.ndarray, is_unknown: np.ndarray, least: int) -> list[tuple[int, int]]:
    """The first and last point of each episode. `least` points in a row begin or end one, and a gap ends it at once."""
    changes = np.flatnonzero((is_beyond[1:] != is_beyond[:-1]) | (is_unknown[1:] != is_unknown[:-1])) + 1
    spans, began = [], None
    for first, stop in pairwise([0, *changes.tolist(), len(is_beyond)]):
        is_lasting = stop - first >= least
        if began is None and is_beyond[first] and is_lasting:
            began = first
        elif began is not None and not is_beyond[first] and (is_lasting or is_unknown[first]):
            spans.append((began, first - 1))
            began = None
    return spans if began is None else [*spans, (began, len(is_beyond) - 1)]
