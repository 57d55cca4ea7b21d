"""What the fingersticks before a reading have taught about the sensor that gave it."""

from collections.abc import Collection
from dataclasses import replace
from math import inf, nextafter
from typing import NamedTuple

from glucast.calibration.error_filter import ErrorFilter, Prior
from glucast.calibration.pairs import (
    PAIRED_WITHIN,
    TREND_REACH,
    Pair,
    SensorSession,
    current_session,
    half_an_hour_before,
    is_same_session,
    pair_up,
)
from glucast.clock import DAY
from glucast.signals.history import History
from glucast_bridge.events import Kind

# A correction lasts this long after the newest fingerstick, and uses those of the 14 to 15 days before that one.
MEMORY = 14 * DAY
_MOST_PAIRS = 200  # bounds the time of a fresh run of the filter


class Knowledge(NamedTuple):
    """`is_familiar` says that the bundle was fitted to sensors of this cadence. `earlier` is as in `Pair`."""

    error_filter: ErrorFilter
    is_familiar: bool
    earlier: float


class SensorMemory:
    """Gives what a fresh reading of the history would, but runs the filter only over pairs that are new."""

    def __init__(self, prior: Prior, cadences: Collection[str]) -> None:
        # One make's bias says nothing of another's, so a sensor of a cadence not in training starts with none.
        self._priors = {True: prior, False: replace(prior, means=Prior().means, evidence=0.0)}
        self._cadences = cadences
        self._key: object = None
        self._found: list[Pair] = []
        self._paired_until = 0.0
        self._pairs: list[Pair] = []
        self._filter = ErrorFilter(prior, 0.0)
        self._is_familiar = False
        self._recalled_for: object = None
        self._session_start = self._session_end = 0.0  # its first reading, and the last that it is known to have

    def recall(self, history: History, time: float) -> Knowledge | None:
        """For the reading at `time`; None if no fingerstick before it pairs with this sensor."""
        sticks = history[Kind.FINGERSTICK]
        count = sticks.count_until(nextafter(time, -inf))
        if count == 0 or time - (newest := sticks.time_at(count - 1)) >= MEMORY:
            return None
        asked = (history, history.rewrites, newest)
        if not (asked == self._recalled_for and is_same_session(history, self._session_end, time)):
            # Moving the window by whole days spares a fresh run of the filter at every fingerstick.
            since = (newest - MEMORY) // DAY * DAY
            session = current_session(history, since, time)
            if len(session.times) == 0 or newest < session.times[0] - PAIRED_WITHIN:
                return None
            self._pair(history, session, since, newest)
            self._recalled_for, self._session_start = asked, session.times.item(0)
        times, values = history[Kind.CGM].lists(max(nextafter(self._session_start, -inf), time - TREND_REACH), time)
        self._session_end = times[-1] if times else -inf
        earlier = half_an_hour_before(times, values, time)
        return Knowledge(self._filter, self._is_familiar, earlier) if self._pairs else None

    def _pair(self, history: History, session: SensorSession, since: float, newest: float) -> None:
        """Pair the fingersticks up to the `newest` that are not yet paired, and learn from them."""
        oldest = max(since, session.times[0] - 2 * PAIRED_WITHIN)
        key = (history, history.rewrites, oldest, session.times[0])
        if key != self._key or newest < self._paired_until:
            self._key, self._found, self._paired_until = key, [], oldest
        if newest > self._paired_until:
            self._found += pair_up(session, *history[Kind.FINGERSTICK].between(self._paired_until, newest))
            self._paired_until = newest
            self._learn(session, self._found)

    def _learn(self, session: SensorSession, found: list[Pair]) -> None:
        pairs = [pair for pair in found if pair.is_exact][-_MOST_PAIRS:]
        start = float(session.times[0])
        is_familiar = bool(pairs) and session.cadence(pairs[-1].time) in self._cadences
        known = len(self._pairs)
        if (start, is_familiar, pairs[:known]) != (self._filter.start, self._is_familiar, self._pairs):
            self._filter, known = ErrorFilter(self._priors[is_familiar], start), 0
        for pair in pairs[known:]:
            self._filter.learn(pair)
        self._pairs, self._is_familiar = pairs, is_familiar
