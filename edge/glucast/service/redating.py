"""What this machine's clock has dated is dated anew when that clock steps.

A Pi boots with the time at which it lost power, and is corrected when the network is back.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from glucast.clock import DAY, HOUR, MINUTE
from glucast.service.storage.store import Row
from glucast_bridge.events import WEARABLE_KINDS
from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.timebase import CLOCK_STEP, Timebase

# How long after their arrival rows follow the clock. A wearable's are too many to hold for longer.
_FOLLOW_FOR, _WEARABLE_FOLLOWS_FOR = DAY, 2 * HOUR
_LATEST_TIME = 2**32  # a clock beyond 2106 is as wrong as one that is not set


class _Noted(NamedTuple):
    arrived: float  # on the monotonic clock
    offset: float  # of the clock that dated them
    rows: list[Row]


class Redating:
    def __init__(self, time: Timebase) -> None:
        self._time = time
        self._events: deque[_Noted] = deque()
        self._wearable: deque[_Noted] = deque()
        self._was_synchronised = False

    def note(self, rows: Iterable[Row]) -> None:
        """Rows of a batch that is `by_this_clock`."""
        now, offset, rows = self._time.monotonic(), self._time.offset(), list(rows)
        for noted, is_wearable, kept in (
            (self._events, False, _FOLLOW_FOR),
            (self._wearable, True, _WEARABLE_FOLLOWS_FOR),
        ):
            if own := [row for row in rows if (row.kind in WEARABLE_KINDS) == is_wearable]:
                noted.append(_Noted(now, offset, own))
            while noted and noted[0].arrived < now - kept:
                noted.popleft()
        self._was_synchronised = self._time.is_synchronised()

    def note_entry(self, row: Row) -> None:
        """One that the person logged. If they gave it a time of their own, that stands."""
        if abs(row.time - self._time.now()) <= FUTURE_TOLERANCE:
            self.note([row])

    def forget(self, row: Row) -> None:
        """It was undone, and must not come back."""
        for noted in self._events:
            noted.rows[:] = [other for other in noted.rows if other != row]

    def after_step(self) -> tuple[list[Row], list[Row]]:
        """The rows to remove, and then those to add in their place."""
        removed: list[Row] = []
        added: list[Row] = []
        if self._was_synchronised and not self._time.is_synchronised():
            # Someone has set a clock that a time server kept, so it was the earlier one that was right.
            self._events.clear()
            self._wearable.clear()
        if not (self._time.is_set() and self._time.now() < _LATEST_TIME):
            return removed, added
        offset = self._time.offset()
        for noted, grain in ((self._events, 1.0), (self._wearable, MINUTE)):
            for index, (arrived, earlier, rows) in enumerate(list(noted)):
                if abs(offset - earlier) > CLOCK_STEP:
                    shift = round((offset - earlier) / grain) * grain
                    noted[index] = _Noted(
                        arrived, earlier + shift, [row._replace(time=row.time + shift) for row in rows]
                    )
                    removed += rows
                    added += noted[index].rows
        return removed, added
