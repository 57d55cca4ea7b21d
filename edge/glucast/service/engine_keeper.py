"""Keeps an engine in step with the journal, the config, the clock and the bundle.

One reading's answer is quick, and is worked out when asked for. All that is slow is done in a thread: looking at the
bundle, loading a new engine, and answering for hours of readings at once.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from glucast.clock import HOUR
from glucast.result import Result, Status
from glucast.service.bundles import BundleKeeper
from glucast.service.chore import Chore
from glucast.service.config import Config
from glucast.service.host import release_memory
from glucast.service.live_engine import LiveEngine
from glucast.service.storage.journal import Journal
from glucast.service.storage.precedence import WRONG_CLOCK
from glucast.service.storage.store import Row
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase

# Seconds. A row this far from the newest reading makes the engine answer for all the readings between.
_FAR = 2 * HOUR


class _Change(NamedTuple):
    removed: Sequence[Row]
    added: Sequence[Row]


class EngineKeeper:
    """`on_load` is called with each new engine in place, and `on_answer` when a thread has an answer ready."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        time: Timebase,
        bundle: Path | None,
        on_load: Callable[[], object],
        on_answer: Callable[[], object],
    ) -> None:
        self.config, self.bundles = config, BundleKeeper(config.folder, bundle)
        self.engine = LiveEngine(config, time.now())
        self.answer = Result(Status.WARMING_UP)  # for the newest reading that the engine has got to
        self.sensor: str | None = None  # whose reading that is
        self.with_entries = self.answer  # the same, counting what has been logged since
        self._journal, self._time, self._on_load, self._on_answer = journal, time, on_load, on_answer
        self._pending: list[_Change] = []
        self._missed: list[_Change] | None = None  # by the engine that is being loaded
        self._withdrawn: list[Row] = []
        self._is_loaded = False
        self._wanted_for = (self.engine.thresholds, journal.reopenings)
        self._looking = Chore(self._look_at_bundle, "the bundle could not be looked at")
        self._loading = Chore(self._load, "the engine could not be loaded")
        self._answering = Chore(self._answer_in_thread, "the engine could not catch up")
        self._checking = Chore(self._put_back_twins, "a withdrawn entry could not be looked up")
        self._demoting = Chore(self._demote_later_readings, "readings with wrong times could not be put aside")
        self.chores = (self._looking, self._loading, self._answering, self._checking, self._demoting)

    def note(self, removed: Sequence[Row], added: Sequence[Row]) -> None:
        """Rows that the journal has been given. The engine gets them at the next `catch_up`."""
        self._pending.append(_Change(removed, added))
        if self._missed is not None:
            self._missed.append(self._pending[-1])

    def reload(self) -> None:
        """The engine in use goes on until the new one is ready."""
        if self._is_loaded or self._loading.task:
            self._loading.request()

    def look_for_changes(self) -> None:
        self._looking.request()
        if (wanted_for := (self.config.thresholds_at(self._time.now()), self._journal.reopenings)) != self._wanted_for:
            self._wanted_for = wanted_for
            self.reload()

    def catch_up(self) -> None:
        engine = self.engine
        if engine.is_busy or not (self._is_loaded and self._pending):
            return
        newest, changes, self._pending = engine.newest, self._pending, []
        for change in changes:
            self._apply(change)
        rows = [row for change in changes for row in (*change.removed, *change.added)]
        is_far = newest is None or engine.newest is None or engine.newest.time - newest.time > _FAR
        if is_far or any(row.time < engine.newest.time - _FAR for row in rows if engine.newest):
            self._catch_up_slowly()
        else:
            self._take(engine.answer())

    def _apply(self, change: _Change) -> None:
        engine, (removed, added) = self.engine, change
        has_new_reading = any(row.kind is Kind.CGM and not engine.readings.holds(row) for row in added)
        if has_new_reading and engine.has_later_readings:
            self._demoting.request()
        engine.remove(removed)
        engine.add(added)
        if any(row.kind is Kind.CGM for row in removed) or (engine.has_failed and has_new_reading):
            self.reload()
        elif removed:
            self._withdrawn += removed
            self._checking.request()

    def _take(self, answer: Result) -> None:
        self.answer, self.sensor = answer, self.engine.sensor
        self.with_entries = self.engine.ask(lambda engine: engine.result_with_entries(self._time.now())) or answer

    def _catch_up_slowly(self) -> None:
        self.engine.is_busy = True
        self._answering.request()

    async def _look_at_bundle(self) -> None:
        has_changed = await self._time.in_thread(self.bundles.look_for_change)
        if has_changed or not (self._is_loaded or self._loading.task):
            self._loading.request()

    async def _load(self) -> None:
        engine, self._missed = LiveEngine(self.config, self._time.now()), []
        try:
            await self._journal.work(partial(engine.load, self.bundles.bundle, self._journal))
            self.engine, self._pending, self._is_loaded = engine, self._missed, True
        finally:
            self._missed = None
        self._catch_up_slowly()
        self._on_load()

    async def _answer_in_thread(self) -> None:
        engine = self.engine
        try:
            answer = await self._time.in_thread(engine.answer)
        finally:
            engine.is_busy = False
        if engine is self.engine:
            self._take(answer)
        release_memory()
        self._on_answer()

    async def _put_back_twins(self) -> None:
        """The engine holds an event once, and another source may have given it too."""
        rows, self._withdrawn = self._withdrawn, []
        if not rows:
            return
        events, start, end = {row.event for row in rows}, min(rows).time - 1, max(rows).time
        stored = partial(self._journal.rows, start, end, {row.kind for row in rows})
        if twins := await self._journal.work(lambda: [row for row in stored() if row.event in events]):
            self.note([], twins)
            self._on_answer()

    async def _demote_later_readings(self) -> None:
        """A sensor now reports by the clock as it is. Its older stamps are kept, under a name that ranks last."""
        engine, journal = self.engine, self._journal
        engine.has_later_readings, sensor = False, engine.sensor
        stored = await journal.work(lambda: list(journal.rows(engine.horizon, math.inf, [Kind.CGM])))
        fresh = {row for change in self._pending for row in change.added}
        for row in stored:
            if row.source == sensor and not (row in fresh or engine.readings.holds(row)):
                journal.remove(row)
                journal.add([row._replace(source=row.source + WRONG_CLOCK)])
