"""The engine, kept in step with the journal, and the true age of its newest reading whatever the clock does."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from glucast.alerts import LowRisk, Thresholds, next_alert
from glucast.bundle import Bundle
from glucast.clock import DAY, MINUTE
from glucast.engine import Engine, memory
from glucast.result import Result, Status
from glucast.service.alarms.stuck import stuck_for
from glucast.service.config import Config
from glucast.service.storage.journal import Journal
from glucast.service.storage.precedence import CONTEXT, RecentReadings
from glucast.service.storage.store import Row
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

# Under this key the journal holds the newest reading's time, and when that was on this boot's monotonic clock.
_ANCHOR = "newest"
_WRONG_CLOCK = " (wrong clock)"
# Seconds for which a reading that the engine has not answered is current: a five-minute sensor's.
CURRENT_FOR = 12 * MINUTE

T = TypeVar("T")


class LiveEngine:
    """Built from the journal alone: a restart, another bundle and a step of the clock each make a new one.

    No error of the engine gets out. After one, the readings are still followed, and judged by the thresholds alone.
    """

    def __init__(self, bundle: Bundle, config: Config, journal: Journal, time: Timebase) -> None:
        self.thresholds: Thresholds = config.thresholds_at(time.now())
        self._journal, self._time = journal, time
        self._engine: Engine | None = None
        try:
            self._engine = Engine(bundle, config.clock, self.thresholds, config.therapy)
        except Exception:
            log.exception("the engine could not be built")
        self._readings = RecentReadings(config.cgm_order)
        self._built = time.monotonic()
        # Rows later than this were stamped by a clock that has since gone back. They must not come round as new.
        self._horizon = time.now() + FUTURE_TOLERANCE
        self._has_later_readings = (journal.newest_reading(math.inf) or 0.0) > self._horizon
        self._resume()
        self.newest, self.sensor = self._newest_and_its_sensor()
        self._measured_at = self._when_measured()

    @property
    def has_failed(self) -> bool:
        return self._engine is None

    @property
    def age(self) -> float | None:
        """Seconds since the newest reading by whichever clock says more; None if that cannot be known."""
        if self.newest is None or self._measured_at is None:
            return None
        return max(self._time.now() - self.newest.time, self.silence, 0.0)

    @property
    def silence(self) -> float:
        """Seconds for which there has surely been no reading."""
        return self._time.monotonic() - (self._built if self._measured_at is None else self._measured_at)

    @property
    def stuck_for(self) -> float | None:
        """Seconds for which the sensor has given one value, if that is too long to be true."""
        return stuck_for(*self._readings.of_sensor(self.sensor or ""))

    def knows(self, reading: Row) -> bool:
        return self._readings.holds(reading)

    def add(self, rows: Sequence[Row]) -> None:
        if readings := [row for row in rows if row.kind is Kind.CGM]:
            self._add_readings(readings)
        self.ask(lambda engine: [*map(engine.add, (row.event for row in rows if row.kind is not Kind.CGM))])

    def remove(self, entry: Row) -> None:
        """Not for a reading, whose loss can bring another sensor's into use: build a new one."""
        if not any(row.event == entry.event for row in self._journal.rows(entry.time - 1, entry.time, [entry.kind])):
            self.ask(lambda engine: engine.remove(entry.event))

    def redate(self, redated: Mapping[Row, Row]) -> None:
        """Move rows in the journal, keeping what is known of the newest one's age. Build a new engine afterwards."""
        for old in redated:
            self._journal.remove(old)
        self._journal.add(redated.values())
        anchor = self._journal.state.get(_ANCHOR)
        if self.newest and isinstance(anchor, list) and (moved := redated.get(Row(*self.newest, self.sensor or ""))):
            self._journal.remember(_ANCHOR, [moved.time, *anchor[1:]])

    def answer(self) -> Result:
        """For the newest reading as of its own time, however old it is now."""
        if self.newest is None:
            return Result(Status.WARMING_UP)
        time, _, glucose = self.newest
        if answer := self.ask(lambda engine: engine.result(time)):
            return answer
        alert = next_alert(None, glucose, glucose, LowRisk(False, False), self.thresholds)
        return Result(Status.WARMING_UP, time, glucose, glucose, alert=alert, stale_at=time + CURRENT_FOR)

    def ask(self, question: Callable[[Engine], T]) -> T | None:
        """None if the engine has failed, or fails at this."""
        try:
            return question(self._engine) if self._engine else None
        except Exception:
            log.exception("the engine failed; alarms go on from the sensor's own value")
            self._engine = None
            return None

    def _resume(self) -> None:
        newest = self._journal.newest_reading(self._horizon) or self._horizon
        # The newest row may be an unused sensor's, and the oldest needed has a context of its own.
        start = newest - max(map(memory, Kind)) - 2 * CONTEXT
        entries = []
        for row in self._journal.rows(start, self._horizon, set(Kind) - WEARABLE_KINDS):
            if row.kind is Kind.CGM:
                self._readings.keep(row)
            else:
                entries.append(row.event)
        self.ask(lambda engine: self._load(engine, entries, max(newest, self._horizon - DAY)))

    def _load(self, engine: Engine, entries: list[Event], wearables_until: float) -> None:
        for event in entries:
            engine.add(event)
        engine.add_many(Kind.CGM, *map(np.array, self._readings.all_used()))
        for kind in WEARABLE_KINDS:
            series = self._journal.wearable_series(kind, wearables_until - memory(kind) - CONTEXT, self._horizon)
            engine.add_many(kind, *np.fromiter(chain.from_iterable(series), float).reshape(-1, 2).T)

    def _newest_and_its_sensor(self) -> tuple[Event | None, str | None]:
        newest = self._readings.newest()
        return newest, self._readings.source_of(newest) if newest else None

    def _when_measured(self) -> float | None:
        if self.newest is None:
            return None
        match self._journal.state.get(_ANCHOR):
            case [time, _, _] if time != self.newest.time:
                return None
            case [_, boot, float() | int() as measured_at] if boot == self._time.boot_id():
                return measured_at if measured_at <= self._time.monotonic() else None
            case [_, _, _] if not self._time.is_synchronised():
                return None  # a Pi boots with the time at which it was switched off
        return None if self._has_later_readings else self._on_monotonic_clock(self.newest.time)

    def _on_monotonic_clock(self, time: float) -> float:
        return self._time.monotonic() - max(self._time.now() - time, 0.0)

    def _add_readings(self, rows: Sequence[Row]) -> None:
        used, displaced = self._readings.add(rows)
        self.ask(lambda engine: [*map(engine.remove, displaced), *map(engine.add, sorted(used))])
        previous = self.newest
        self.newest, self.sensor = self._newest_and_its_sensor()
        if self.newest and (previous is None or previous.time != self.newest.time):
            self._measured_at = self._on_monotonic_clock(self.newest.time)
            anchor = [self.newest.time, self._time.boot_id(), math.floor(self._measured_at)]
            self._journal.remember(_ANCHOR, anchor, can_wait=True)
            self._readings.forget_until(self.newest.time - memory(Kind.CGM) - 2 * CONTEXT)
            if self._has_later_readings:
                self._demote_later_readings(rows)

    def _demote_later_readings(self, fresh: Sequence[Row]) -> None:
        """A sensor now reports by the clock as it is. Its older stamps are kept, under a name that ranks last."""
        self._has_later_readings = False
        for row in list(self._journal.rows(self._horizon, math.inf, [Kind.CGM])):
            if row.source == fresh[0].source and row not in fresh:
                self._journal.remove(row)
                self._journal.add([row._replace(source=row.source + _WRONG_CLOCK)])
