"""For devices that count time from a zero of their own: tying that zero to UTC, and keeping it there."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from glucast_bridge.errors import LinkError
from glucast_bridge.events import Event, Kind
from glucast_bridge.sources.base import BACKFILL_AGE, CAN_ALARM_FOR, Cursor, Source
from glucast_bridge.timebase import StepWatch, Timebase

# How far event times may stray from the host's clock, in seconds, before the anchor moves. Late is the safer side.
_MOST_AHEAD = 20.0
_MOST_BEHIND = 150.0
# Seconds between requests for history that did not come.
_FIRST_WAIT, _LONGEST_WAIT = 15.0, 3600.0


def fits(origin: float | None, estimate: float) -> bool:
    return origin is not None and -_MOST_BEHIND <= origin - estimate <= _MOST_AHEAD


class AnchoredSource(Source):
    """The cursor's `origin` is the UTC time of the device's zero. It stays put, so a record always gets one time.

    Its `gaps` are records that it has passed and not delivered, in the subclass's own terms. `held` are those that this
    origin would lay over stored readings: they become gaps when the origin moves.
    """

    _dates_by_this_clock = True
    _link: Any  # a subclass is built from its name, this and the time

    def __init__(self, name: str, time: Timebase) -> None:
        super().__init__(name, time)
        self._steps: StepWatch | None = None  # since the origin was set
        self._latest_at_start = 0.0
        self._next_try = -math.inf
        self._tries = 0

    def _stand_in(self, time: Timebase) -> Source:
        build: Callable[..., Source] = type(self)
        return build(self.name, self._link, time)

    def _origin_now(self, counter: float) -> float:
        """Where the zero would be if the device's counter, in seconds, was read at this instant."""
        if not self._time.is_set():
            raise LinkError("the clock is not set")
        if self._steps is None:
            self._steps = StepWatch(self._time)
            self._latest_at_start = self._cursor.get("latest", 0)
        return self._time.now() - counter

    def _moved(self, origin: float) -> Cursor:
        """The cursor after a step of the host's clock, a drift of the device's, or a change of device."""
        now, floor = self._time.now(), self._cursor.get("latest", 0)
        if self._steps and (step := self._steps.take()):
            # What this run has delivered is dated anew by the service, and only what came before it stays in the way.
            floor = self._cursor.get("floor", 0)
            floor = max(self._latest_at_start, floor + step if floor > self._latest_at_start else 0)
        self._next_try, self._tries = -math.inf, 0
        floor, gaps = min(floor, now), self._listed("gaps") + self._listed("held")
        return {**self._cursor, "origin": int(origin), "floor": floor, "latest": floor, "gaps": gaps, "held": []}

    def _listed(self, key: str) -> list[Any]:
        return self._cursor.get(key, [])

    def _lacks_history(self) -> bool:
        return bool(self._listed("gaps"))

    def _is_time_to_fill_gaps(self) -> bool:
        """Soon at first, and then seldom: a device that never hands them over must not spend its battery on it."""
        if not self._lacks_history():
            self._next_try, self._tries = -math.inf, 0
        elif self._time.monotonic() >= self._next_try:
            self._next_try = self._time.monotonic() + min(_FIRST_WAIT * 2 ** min(self._tries, 10), _LONGEST_WAIT)
            self._tries += 1
            return True
        return False

    def _overlapping(self, events: Collection[Event]) -> set[Event]:
        """History that this origin lays over what an earlier one delivered would mix two curves."""
        now = self._time.now()
        floor = min(self._cursor.get("floor", 0), now - BACKFILL_AGE)
        found = {event for event in events if event.time <= floor and event.kind is not Kind.SENSOR_START}
        for kind in (Kind.CGM, Kind.FINGERSTICK):
            newest = max((event for event in events if event.kind is kind), default=None)
            if newest and newest.time > now - CAN_ALARM_FOR:  # never held back while it could raise an alarm
                found -= {event for event in found if event[:2] == newest[:2]}
        self.status.dropped.update("overlap" for _ in found)
        return found

    def _publish_anchored(self, events: Iterable[Event], **progress: object) -> None:
        kept = list(filter(self._accepts, events))
        latest = max([self._cursor.get("latest", 0), *(event.time for event in kept if event.kind is Kind.CGM)])
        self._publish(kept, {**self._cursor, **progress, "latest": latest})
