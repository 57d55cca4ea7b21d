"""One engine, with the readings that it was given and those of other sensors that it was not."""

import logging
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from glucast.alerts import LowRisk, Thresholds, next_alert
from glucast.bundle import Bundle
from glucast.clock import DAY, STALE_AFTER_DUE, USUAL_INTERVAL
from glucast.engine import Engine, memory
from glucast.result import Result, Status
from glucast.service.alarms.stuck import stuck_for
from glucast.service.config import Config
from glucast.service.storage.journal import Journal
from glucast.service.storage.precedence import CONTEXT, RecentReadings
from glucast.service.storage.store import Row
from glucast.signals.grid import MAX_BRIDGED
from glucast.signals.recent import Recent
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE

log = logging.getLogger(__name__)

# Seconds for which a reading that the engine has not answered is current.
CURRENT_FOR = USUAL_INTERVAL + STALE_AFTER_DUE
_WEARABLE_READ = 6 * DAY  # at a time, to spare the memory

T = TypeVar("T")


class LiveEngine:
    """Loaded from the journal alone: a restart, another bundle and a step of the clock each make a new one.

    No error of the engine gets out. After one, the readings are still followed, and judged by the thresholds alone.
    """

    def __init__(self, config: Config, now: float) -> None:
        self.thresholds: Thresholds = config.thresholds_at(now)
        self.readings = RecentReadings(config.cgm_order)
        self.newest: Event | None = None
        self.sensor: str | None = None
        self.has_failed = False
        self.is_busy = False  # a thread is using it
        self._config = config
        self._engine: Engine | None = None
        # Rows later than this were stamped by a clock that has since gone back. They must not come round as new.
        self.horizon = now + FUTURE_TOLERANCE
        self.has_later_readings = False

    def load(self, bundle: Bundle, journal: Journal) -> None:
        """It reads the disk."""
        try:
            self._engine = Engine(bundle, self._config.clock, self.thresholds, self._config.therapy)
        except Exception:
            log.exception("the engine could not be built")
            self.has_failed = True
        self.has_later_readings = (journal.newest_reading(math.inf) or 0.0) > self.horizon
        newest = journal.newest_reading(self.horizon) or self.horizon
        # The newest row may be an unused sensor's, and the oldest needed has a context of its own.
        start = newest - max(map(memory, Kind)) - 2 * CONTEXT
        entries = []
        for row in journal.rows(start, self.horizon, set(Kind) - WEARABLE_KINDS):
            if row.kind is Kind.CGM:
                self.readings.keep(row)
            else:
                entries.append(row.event)
        self.ask(lambda engine: self._fill(engine, journal, entries, max(newest, self.horizon - DAY)))
        self._find_newest()

    @property
    def stuck_for(self) -> float | None:
        """Seconds for which the sensor has given one value, if that is too long to be true."""
        return stuck_for(*self.readings.of_sensor(self.sensor or ""))

    def goes_on_stuck(self, row: Row) -> bool:
        """Whether this reading is the value on which its sensor is stuck."""
        times, values = self.readings.of_sensor(row.source)
        return row.kind is Kind.CGM and stuck_for(times, values) is not None and values[-1] == row.value

    def add(self, rows: Sequence[Row]) -> None:
        if readings := [row for row in rows if row.kind is Kind.CGM]:
            used, displaced = self.readings.add(readings)
            self.ask(lambda engine: [*map(engine.remove, displaced), *map(engine.add, sorted(used))])
            self._find_newest()
        self.ask(lambda engine: [*map(engine.add, (row.event for row in rows if row.kind is not Kind.CGM))])

    def remove(self, rows: Iterable[Row]) -> None:
        """Not readings, whose loss can bring another sensor's into use: load a new one."""
        self.ask(lambda engine: [*map(engine.remove, (row.event for row in rows if row.kind is not Kind.CGM))])

    def answer(self) -> Result:
        """For the newest reading as of its own time, however old it is now."""
        if self.newest is None:
            return Result(Status.WARMING_UP)
        time, _, glucose = self.newest
        if answer := self._ask(lambda engine: engine.result(time)):
            return replace(answer, stale_at=min(answer.stale_at or math.inf, self._stale_at(time)))
        alert = next_alert(None, glucose, glucose, LowRisk(False, False), self.thresholds)
        return Result(Status.WARMING_UP, time, glucose, glucose, alert=alert, stale_at=time + CURRENT_FOR)

    def ask(self, question: Callable[[Engine], T]) -> T | None:
        """None if the engine is busy, has failed, or fails at this."""
        return None if self.is_busy else self._ask(question)

    def _stale_at(self, time: float) -> float:
        """By its own sensor's pace. The engine's history may mix in a slower one's."""
        times, values = self.readings.of_sensor(self.sensor or "")
        span = slice(bisect_right(times, time - MAX_BRIDGED), bisect_right(times, time))
        interval = Recent([*times[span]], [*values[span]]).usual_interval()
        return time + max(interval, USUAL_INTERVAL) + STALE_AFTER_DUE

    def _ask(self, question: Callable[[Engine], T]) -> T | None:
        try:
            return question(self._engine) if self._engine else None
        except Exception:
            log.exception("the engine failed; alarms go on from the sensor's own value")
            self._engine, self.has_failed = None, True
            return None

    def _fill(self, engine: Engine, journal: Journal, entries: list[Event], wearables_until: float) -> None:
        for event in entries:
            engine.add(event)
        engine.add_many(Kind.CGM, *map(np.array, self.readings.all_used()))
        for kind in WEARABLE_KINDS:
            for start in np.arange(wearables_until - memory(kind) - CONTEXT, self.horizon, _WEARABLE_READ).tolist():
                series = journal.wearable_series(kind, start, min(start + _WEARABLE_READ, self.horizon))
                engine.add_many(kind, *np.fromiter(chain.from_iterable(series), float).reshape(-1, 2).T)

    def _find_newest(self) -> None:
        self.newest = self.readings.newest()
        if self.newest:
            self.sensor = self.readings.source_of(self.newest)
            self.readings.forget_until(self.newest.time - memory(Kind.CGM) - 2 * CONTEXT)
