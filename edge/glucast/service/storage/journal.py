"""The store as the service needs it: it never fails, and holds in memory whatever the disk will not take yet.

`add`, `remove`, `remember` and `note` touch only memory, and are for the event loop. Whatever reads or writes the disk
may block, so the service runs it through `work`.
"""

import asyncio
import heapq
import logging
import math
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import Any, TypeVar

from glucast.clock import MINUTE
from glucast.service.storage.disk import Disk
from glucast.service.storage.salvage import salvage, set_aside, stores_set_aside
from glucast.service.storage.store import (
    AlarmFact,
    DamagedStoreError,
    ReadOnlyStoreError,
    Row,
    Store,
    StoreError,
    check_store,
    exists,
    valid_rows,
)
from glucast.service.storage.tail import Tail
from glucast_bridge.events import WEARABLE_KINDS, Kind
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

T = TypeVar("T")

# Wearable rows go with the next reading's commit, or after this long without one.
_WEARABLE_WAIT = 6 * MINUTE
# Readings that are nearer together than the first go to the tail, and are committed every five minutes.
_FAST_SENSOR, _TAIL_FOR = 2.5 * MINUTE, 4.5 * MINUTE
_ALWAYS_COMMITTED_BELOW = 80  # mg/dL: a low, or nearly
_RETRY = 5.0
# While the disk refuses: two days of a wearable, and half a year of five-minute readings.
_MOST_WEARABLE_ROWS = 18_000
_MOST_ROWS = 50_000
_MOST_FACTS = 2000
_SALVAGE_PAGES = 100
_ROWS_A_READ = 1000


def _recovery_key(aside: Path) -> str:
    return f"recovered/{aside.name}"


def _next(items: Iterator[T], count: int) -> list[T]:
    return list(islice(items, count))


@dataclass
class _Write:
    added: list[Row]
    removed: list[Row]
    state: dict[str, Any]
    facts: list[AlarmFact]
    is_to_tail: bool
    is_done: bool = False

    def run(self, store: Store) -> None:
        if self.is_to_tail:
            store.append(self.added, self.state)
        else:
            store.write(self.added, self.removed, self.state, self.facts)
        self.is_done = True


class Journal:
    def __init__(self, path: Path, time: Timebase) -> None:
        self.path = path
        self.write_error: str | None = None
        self.revision = 0  # grows when the events change, the wearable's aside
        self.reopenings = 0  # grows when there may be history that could not be read before
        self.written: Counter[Kind] = Counter()  # rows added or removed on the disk since the start
        self.state: dict[str, Any] = {}
        self.damaged: list[Path] = []
        self._time, self._disk = time, Disk(path)
        self._working, self._in_job, self._memory = asyncio.Lock(), threading.Lock(), threading.RLock()
        self._store: Store | None = None
        self._facts: list[AlarmFact] = []
        self._is_writable = False
        self._added: dict[Row, None] = {}  # sets that keep their order
        self._wearable: dict[Row, None] = {}
        self._removed: set[Row] = set()
        self._changed_state: set[str] = set()
        self._write: _Write | None = None  # the last, until it is known to be done
        self._due = self._due_at_leisure = math.inf
        self._not_before = self._committed = self._last_reading = -math.inf
        self._has_fast_sensor = self._has_missed_history = False
        self._connect()
        self._read_state()

    async def work(self, job: Callable[[], T]) -> T:
        """Runs what may wait for the disk in a thread, one job at a time."""

        def alone() -> T:
            with self._in_job:  # one whose caller has given up may still be running
                return job()

        async with self._working:
            return await self._time.in_thread(alone)

    def add(self, rows: Iterable[Row]) -> None:
        with self._memory:
            for row in rows:
                if row.kind in WEARABLE_KINDS:
                    self._wearable[row] = None
                    self._make_due(can_wait=True)
                    continue
                self._removed.discard(row)
                self._added[row] = None
                self._due, self.revision = -math.inf, self.revision + 1
                if row.kind is Kind.CGM and row.time != self._last_reading:
                    self._has_fast_sensor = abs(row.time - self._last_reading) < _FAST_SENSOR
                    self._last_reading = row.time
            for waiting, most in ((self._added, _MOST_ROWS), (self._wearable, _MOST_WEARABLE_ROWS)):
                for oldest in _next(iter(waiting), max(len(waiting) - most, 0)):
                    del waiting[oldest]

    def remove(self, row: Row) -> None:
        """A wearable's row takes the others of its minute with it."""
        with self._memory:
            self._added.pop(row, None)
            self._wearable.pop(row, None)
            self._removed.add(row)
            self._due, self.revision = -math.inf, self.revision + 1

    def remember(self, key: str, value: Any, *, can_wait: bool = False) -> None:
        """Keep a JSON value, in the same transaction as the rows added so far. It must not be changed in place."""
        with self._memory:
            if self.state.get(key) != value:
                self.state[key] = value
                self._changed_state.add(key)
                self._make_due(can_wait)

    def note(self, fact: AlarmFact) -> None:
        with self._memory:
            self._facts = [*self._facts[-_MOST_FACTS:], fact]
            self._make_due(can_wait=False)

    @property
    def is_due(self) -> bool:
        return self._time.monotonic() >= max(min(self._due, self._due_at_leisure), self._not_before)

    def commit_if_due(self) -> None:
        if self.is_due:
            with self._memory:
                is_ordinary = all(it.kind is Kind.CGM and it.value >= _ALWAYS_COMMITTED_BELOW for it in self._added)
            is_early = self._time.monotonic() < min(self._committed + _TAIL_FOR, self._due_at_leisure)
            self._save(self._has_fast_sensor and is_ordinary and is_early and not self.write_error)

    def commit(self) -> bool:
        """Whether everything is now on the disk."""
        return self._save(to_tail=False)

    def rows(self, start: float, end: float, kinds: Collection[Kind]) -> Iterator[Row]:
        """Stored and waiting rows with start < time <= end, oldest first. One may come twice."""
        return heapq.merge(self._stored(start, end, kinds), sorted(self._waiting(start, end, kinds)))

    def wearable_series(self, kind: Kind, start: float, end: float) -> list[tuple[float, float]]:
        series: list[tuple[float, float]] = []
        with self._reading():
            series += self._disk.call(self._store.wearable_series, kind, start, end) if self._store else []
        waiting = {(row.time, row.value) for row in self._waiting(start, end, [kind])}
        return sorted(set(series) - {(row.time, row.value) for row in self._gone(kind)} | waiting)

    def newest_reading(self, until: float) -> float | None:
        times = [row.time for row in self._waiting(-math.inf, until, [Kind.CGM])]
        gone = {row.time for row in self._gone(Kind.CGM)}
        with self._reading():
            stored = self._disk.call(self._store.newest_reading, until) if self._store else None
            if stored in gone:
                since = (self._store and self._disk.call(self._store.newest_reading, min(gone) - 1)) or 0.0
                times += (row.time for row in self._stored(since - 1, until, [Kind.CGM]))
            elif stored is not None:
                times.append(stored)
        return max(times, default=None)

    @property
    def unrecovered(self) -> list[Path]:
        return [aside for aside in self.damaged if self.recovered_rows(aside) is None]

    def forget_moved_stores(self) -> None:
        """Take off `damaged` those that the person has moved away."""
        with suppress(StoreError):
            self.damaged = [aside for aside in self.damaged if self._disk.call(exists, aside)]

    def recovered_rows(self, aside: Path) -> int | None:
        return self.state.get(_recovery_key(aside))

    async def recover(self) -> bool:
        """Copy what can be read from the stores set aside, a little at a time so that no reading waits to be saved.

        False if the disk cut this short; the next call starts again.
        """
        for aside in self.unrecovered:
            pages, total = salvage(aside), 0
            try:
                while (count := await self.work(partial(self._copy_some, pages))) is not None:
                    total += count
            except StoreError as error:
                await self.work(partial(self._handle, error))
                return False
            self.remember(_recovery_key(aside), total)
            self.revision += 1
            log.warning("%s: %d values were recovered", aside, total)
        return True

    async def add_from(self, path: Path, on_progress: Callable[[float], None]) -> None:
        """Add another store's past, a little at a time so that no reading waits to be saved. Raises StoreError."""
        if not (await self.work(self.commit) and (store := self._store)):
            raise StoreError(self.path, self.write_error or "it cannot be written")
        other = await self.work(partial(self._disk.call, Store.open_to_read, path))
        steps = store.add_from(other, _ROWS_A_READ)
        try:
            while (share := await self.work(partial(self._disk.call, next, steps, None))) is not None:
                on_progress(share)
        finally:
            self.revision, self.reopenings = self.revision + 1, self.reopenings + 1
            with suppress(StoreError):
                await self.work(partial(self._disk.call, other.close))

    async def tidy(self, wearable_days: float) -> None:
        """Prune, and look for damage in the pages that daily use never reads."""
        if (store := self._store) and self._is_writable:
            try:
                await self.work(partial(self._disk.call, store.prune_wearable, wearable_days))
                await self._time.in_thread(self._look_for_damage)
            except StoreError as error:
                if store is self._store:
                    await self.work(partial(self._handle, error))

    def close(self) -> None:
        has_more = min(self._due, self._due_at_leisure) < math.inf or (self._store and self._store.has_tail)
        if has_more and not self.commit():
            log.error("%s: %d values could not be saved", self.path, len(self._added) + len(self._wearable))
        with suppress(StoreError):
            self._disconnect()

    def _make_due(self, can_wait: bool) -> None:
        if can_wait:
            self._due_at_leisure = min(self._due_at_leisure, self._time.monotonic() + _WEARABLE_WAIT)
        else:
            self._due = -math.inf

    def _waiting(self, start: float, end: float, kinds: Collection[Kind]) -> list[Row]:
        with self._memory:
            return [row for row in chain(self._added, self._wearable) if start < row.time <= end and row.kind in kinds]

    def _gone(self, kind: Kind) -> list[Row]:
        with self._memory:
            return [row for row in self._removed if row.kind is kind]

    def _copy_some(self, pages: Iterator[list[Row]]) -> int | None:
        """How many rows; None when there are no more."""
        if not (chunk := self._disk.call(_next, pages, _SALVAGE_PAGES)):
            return None
        if not (self._store and self._is_writable):
            raise StoreError(self.path, self.write_error or "it cannot be written")
        self._disk.call(self._store.write, chain.from_iterable(chunk))
        return sum(map(len, chunk))

    def _look_for_damage(self) -> None:
        try:
            check_store(self.path)
        except StoreError as error:
            if isinstance(error, DamagedStoreError):
                raise

    def _save(self, to_tail: bool) -> bool:
        self._note_written()  # a write that took too long may have ended since
        with self._surviving_faults():
            if not (self._disk.call(exists, self.path) and self._is_writable):
                self._connect()
            if self._store and self._is_writable:
                self._write = write = self._next_write(to_tail)
                self._disk.call(write.run, self._store)
                self._note_written()
                if self.write_error:
                    log.info("%s: is being written again", self.path)
                self._not_before, self.write_error = -math.inf, None
                if not write.is_to_tail:
                    self._committed = self._time.monotonic()
                if self._has_missed_history:
                    self._has_missed_history = False
                    self._read_state()
                    self.revision, self.reopenings = self.revision + 1, self.reopenings + 1
                return True
        return False

    def _next_write(self, to_tail: bool) -> _Write:
        """What comes while it is being written is due anew. So is all of it, if the write fails."""
        with self._memory:
            to_tail = to_tail and not (self._removed or self._facts)
            self._due = math.inf
            if not (to_tail and self._wearable):
                self._due_at_leisure = math.inf
            added = list(self._added if to_tail else chain(self._added, self._wearable))
            state = {key: self.state[key] for key in self._changed_state}
            return _Write(added, list(self._removed), state, self._facts, to_tail)

    def _note_written(self) -> None:
        if (write := self._write) and write.is_done:
            self._write = None
            with self._memory:
                changed = chain(write.added, write.removed)
                self.written.update(row.kind for row in changed if row.kind not in WEARABLE_KINDS)
                for row in write.added:
                    self._added.pop(row, None)
                    self._wearable.pop(row, None)
                self._removed.difference_update(write.removed)
                self._facts = list(filterfalse(set(write.facts).__contains__, self._facts))
                self._changed_state -= {key for key, value in write.state.items() if self.state[key] is value}

    def _stored(self, start: float, end: float, kinds: Collection[Kind]) -> Iterator[Row]:
        with self._reading():
            rows = self._store.rows(start, end, kinds) if self._store else None
            while rows and (chunk := self._disk.call(_next, rows, _ROWS_A_READ)):
                yield from (row for row in chunk if row not in self._removed) if self._removed else chunk
                if len(chunk) < _ROWS_A_READ:
                    return

    def _read_state(self) -> None:
        """What has been remembered since the start is newer than the disk's."""
        with self._reading():
            stored = self._disk.call(self._store.state) if self._store else {}
            with self._memory:
                self.state.update(stored | self.state)

    def _connect(self) -> None:
        try:
            self._disconnect()
            self.damaged += [
                aside for aside in self._disk.call(stores_set_aside, self.path) if aside not in self.damaged
            ]
            self._store, self._is_writable = self._disk.call(Store.open, self.path), True
        except StoreError as error:
            self._handle(error)
            if self._store is None:
                with suppress(StoreError):
                    self._store = self._disk.call(Store.open_to_read, self.path)

    def _disconnect(self) -> None:
        store, self._store, self._is_writable = self._store, None, False
        if store:
            self._disk.call(store.close)

    @contextmanager
    def _surviving_faults(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            self._handle(error)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        self._has_missed_history |= self._store is None or self._store.lacks_newest_rows
        try:
            yield
        except StoreError as error:
            self._has_missed_history |= not isinstance(error, DamagedStoreError)  # that is for `recover`
            self._handle(error)

    def _handle(self, error: StoreError) -> None:
        self._due = -math.inf
        if isinstance(error, DamagedStoreError):
            try:
                self._start_afresh(error)
                return
            except OSError as second:
                error = StoreError(self.path, f"it is damaged and cannot be moved: {second.strerror}")
            except StoreError as second:
                error = second
        if self.write_error is None:
            log.error("%s", error)
        if isinstance(error, ReadOnlyStoreError):
            self._is_writable = False  # such a connection stays read-only after a remount
        self.write_error = error.reason
        self._not_before = self._time.monotonic() + (MINUTE if self._disk.is_stuck else _RETRY)

    def _start_afresh(self, damage: StoreError) -> None:
        self._disconnect()
        self.add(valid_rows(self._disk.call(Tail, self.path, None).records))
        aside = self._disk.call(set_aside, self.path)
        self.damaged = [*(other for other in self.damaged if other != aside), aside]
        log.error("%s: %s, and was set aside as %s", self.path, damage.reason, aside.name)
        with self._memory:
            self.state[_recovery_key(aside)] = None  # an earlier one of this name may have been moved away
            self._changed_state.update(self.state)
        self._store, self._is_writable = self._disk.call(Store.open, self.path), True
