"""The recent events of one person, sorted by time whatever the order of arrival."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

import numpy as np

from glucast.clock import DAY, Clock
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind

# No model may look further back than this from the reading that it answers.
LOOKBACK: dict[Kind, float] = {kind: 1 * DAY if kind in WEARABLE_KINDS else 29 * DAY for kind in Kind}
# The nightly correction reads four weeks of these, and of forecasts that each looked back four weeks themselves.
LOOKBACK |= {Kind.BOLUS: 30 * DAY, Kind.CARBS: 30 * DAY, Kind.STEPS: 30 * DAY, Kind.CGM: 58 * DAY}


class Series:
    """The times and values of one kind. Appending costs the same at any length.

    A few values are read or written through memory views, which costs a fraction of any numpy call.
    """

    def __init__(self) -> None:
        self._hold(np.empty(64), np.empty(64), 0)

    def __len__(self) -> int:
        return self._stop - self._start

    @property
    def times(self) -> np.ndarray:
        return self._times[self._start : self._stop]

    @property
    def values(self) -> np.ndarray:
        return self._values[self._start : self._stop]

    def between(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Views of the times and values with start < time <= end, valid until the series changes."""
        span = self._span(start, end)
        return self._times[span], self._values[span]

    def lists(self, start: float, end: float) -> tuple[list[float], list[float]]:
        """`between` as plain lists, for a few values."""
        span = self._span(start, end)
        return self._time_view[span].tolist(), self._value_view[span].tolist()

    def pairs(self, start: float, end: float) -> list[tuple[float, float]]:
        """`between` as (time, value), for the few entries of a log."""
        if start >= self.newest:
            return []
        times, values, span = self._time_view, self._value_view, self._span(start, end)
        return [(times[index], values[index]) for index in range(span.start, span.stop)]

    def time_at(self, index: int) -> float:
        return self._time_view[self._start + index]

    def count_until(self, time: float) -> int:
        if time >= self.newest:  # the usual question, when live
            return self._stop - self._start
        return bisect_right(self._time_view, time, self._start, self._stop) - self._start

    def append(self, time: float, value: float) -> None:
        """`time` must be later than all that is held."""
        if self._stop == len(self._times):
            self._repack()
        self._time_view[self._stop], self._value_view[self._stop], self.newest = time, value, time
        self._stop += 1

    def insert(self, index: int, time: float, value: float) -> None:
        if self._stop == len(self._times):
            self._repack()
        at, stop = self._start + index, self._stop
        for column, entry in ((self._times, time), (self._values, value)):
            column[at + 1 : stop + 1] = column[at:stop]
            column[at] = entry
        self._set_bounds(self._start, stop + 1)

    def extend(self, times: np.ndarray, values: np.ndarray) -> None:
        """Append many at once. They must be sorted, and later than all that is held."""
        self._hold(np.concatenate([self.times, times]), np.concatenate([self.values, values]), len(self) + len(times))

    def delete(self, index: int) -> None:
        at = self._start + index
        for column in (self._times, self._values):
            column[at : self._stop - 1] = column[at + 1 : self._stop]
        self._set_bounds(self._start, self._stop - 1)

    def forget_until(self, time: float) -> None:
        self._set_bounds(self._start + self.count_until(time), self._stop)

    def _repack(self) -> None:
        room = np.empty(len(self) // 2 + 64)
        self._hold(np.concatenate([self.times, room]), np.concatenate([self.values, room]), len(self))

    def _span(self, start: float, end: float) -> slice:
        stop = self._stop if end >= self.newest else bisect_right(self._time_view, end, self._start, self._stop)
        return slice(bisect_right(self._time_view, start, self._start, stop), stop)

    def _hold(self, times: np.ndarray, values: np.ndarray, count: int) -> None:
        self._times, self._values = times, values
        self._time_view: Any = times.data
        self._value_view: Any = values.data
        self._set_bounds(0, count)

    def _set_bounds(self, start: int, stop: int) -> None:
        self._start, self._stop = start, stop
        self.newest = self._time_view[stop - 1] if stop > start else -math.inf


class History:
    """A series for each kind. It may hold events later than the time being answered, so always read up to a time.

    `rewrites` grows when the engine learns of a change to a past that it has already answered. Anything cached from
    the history is good for as long as that number stays the same. `old_rewrites` is the same for a change from
    before the newest period began, which is all that habits depend on.
    """

    def __init__(self, clock: Clock | None = None, events: Iterable[Event] = ()) -> None:
        self.clock = clock or Clock()
        self.rewrites = self.old_rewrites = 0
        self._series = {kind: Series() for kind in Kind}
        for event in events:
            self.add(event)

    def __getitem__(self, kind: Kind) -> Series:
        return self._series[kind]

    def add(self, event: Event) -> bool:
        """False if the event changed nothing. Of two CGM readings at one instant the lower stays, to hide no low."""
        time, kind, value = event
        series = self._series[kind]
        if time > series.newest:
            series.append(time, value)
            return True
        index = int(series.times.searchsorted(time))
        while index < len(series) and series.times[index] == time:
            held = series.values[index]
            if held == value or (kind == Kind.CGM and held < value):
                return False
            if held > value:
                if kind == Kind.CGM:
                    series.delete(index)
                break
            index += 1
        series.insert(index, time, value)
        return True

    def remove(self, event: Event) -> bool:
        series = self._series[event.kind]
        for index in range(int(series.times.searchsorted(event.time)), series.count_until(event.time)):
            if series.values[index] == event.value:
                series.delete(index)
                return True
        return False

    def forget_unneeded(self, oldest_answer: float) -> None:
        for kind, series in self._series.items():
            series.forget_until(oldest_answer - LOOKBACK[kind])
