"""The SQLite file. Rows are keyed by time first, so that a commit touches few pages of the SD card."""

import heapq
import json
import math
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from glucast.errors import GlucastError
from glucast.service.storage.tail import Tail
from glucast_bridge.events import PLAUSIBLE_RANGE, WEARABLE_KINDS, Event, Kind, is_plausible

VERSION = 1
APPLICATION_ID = int.from_bytes(b"GLUC")
# A commit writes whole pages. Small ones keep a sensor that reports each minute within the card's budget.
PAGE_SIZE = 1024
# The source of what the person logs.
MANUAL = "manual"

WEARABLE_COLUMNS = (
    Kind.HEART_RATE,
    Kind.BREATHING_RATE,
    Kind.ACTIVITY,
    Kind.PEAK_ACCELERATION,
    Kind.POSTURE,
    Kind.SKIN_TEMPERATURE,
    Kind.STEPS,
)
_KINDS = {kind.value: kind for kind in Kind}
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS events (
        time INTEGER, kind TEXT, value REAL, source TEXT, PRIMARY KEY (time, kind, value, source)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS wearable (
        time INTEGER, source TEXT, {" REAL, ".join(WEARABLE_COLUMNS)} REAL, PRIMARY KEY (time, source)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""
# Added to a store that lacks it. A release that does not know the table leaves it alone, so the version stays.
_ALARMS = "CREATE TABLE IF NOT EXISTS alarms (time REAL, fact TEXT, PRIMARY KEY (time, fact)) WITHOUT ROWID;"
_ADD_MINUTE = (
    f"INSERT INTO wearable VALUES (?, ?{', ?' * len(WEARABLE_COLUMNS)}) ON CONFLICT (time, source) DO UPDATE SET "
    + ", ".join(f"{column} = coalesce({column}, excluded.{column})" for column in WEARABLE_COLUMNS)
)


def _is_text(column: str, longest: int) -> str:
    return f"typeof({column}) = 'text' AND length({column}) <= {longest}"


def _is_in_range(column: str, kind: Kind) -> str:
    return "{} BETWEEN {} AND {}".format(column, *PLAUSIBLE_RANGE[kind])


_END_OF_TIME = 2**33
_IS_TIME, _IS_SOURCE = f"time BETWEEN 0 AND {_END_OF_TIME}", _is_text("source", 500)
# The tables that hold the past, each with what is true of its rows. `state` holds only the present.
PAST_TABLES = {
    "events": f"{_IS_TIME} AND {_IS_SOURCE} AND ("
    + " OR ".join(f"kind = '{kind}' AND {_is_in_range('value', kind)}" for kind in Kind)
    + ")",
    "wearable": f"{_IS_TIME} AND {_IS_SOURCE} AND "
    + " AND ".join(f"({kind} IS NULL OR {_is_in_range(kind, kind)})" for kind in WEARABLE_COLUMNS),
    "alarms": f"{_IS_TIME} AND {_is_text('fact', 5000)}",
}
_COMMIT = "tail"  # the key in `state` of the name that the tail's lines must bear
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_NUMBERS = (int, float)
_BUSY_SECONDS = 0.2
_MINUTES_A_DAY = 1440
_ROWS_A_READ = 1000


class Row(NamedTuple):
    time: float
    kind: Kind
    value: float
    source: str

    @property
    def event(self) -> Event:
        return Event(self.time, self.kind, self.value)


class AlarmFact(NamedTuple):
    """A fact of the alarms' record, as JSON, and its time by the wall clock."""

    time: float
    text: str


class StoreError(GlucastError):
    """The disk refuses. `reason` is SQLite's or the system's own word for it."""

    def __init__(self, path: Path, reason: str, cure: str = "check the disk's free space and permissions") -> None:
        super().__init__(f"{path}: {reason}; {cure}")
        self.reason = reason


class ReadOnlyStoreError(StoreError):
    """The file could be opened only for reading."""


class DamagedStoreError(StoreError):
    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, f"is damaged ({reason})", "`glucast run` sets it aside and recovers what can be read")


def valid_rows(records: Iterable[Sequence[Any]]) -> Iterator[Row]:
    """Records of `events` as rows. SQLite has no checksums, so what a flipped bit made impossible is left out."""
    for time, name, value, source in records:
        kind = _KINDS.get(name)
        are_numbers = type(time) in _NUMBERS and type(value) in _NUMBERS
        if kind and are_numbers and 0 <= time < _END_OF_TIME and is_plausible(kind, value):
            yield Row(time, kind, float(value), str(source))


def wearable_rows(records: Iterable[Sequence[Any]]) -> Iterator[Row]:
    return valid_rows(
        (time, kind, value, source)
        for time, source, *values in records
        for kind, value in zip(WEARABLE_COLUMNS, values, strict=True)
        if value is not None
    )


def _has_log(path: Path) -> bool:
    log = Path(f"{path}-wal")
    return log.exists() and log.stat().st_size > 0


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.ProgrammingError as error:
        raise StoreError(path, str(error)) from error
    except (sqlite3.Error, UnicodeDecodeError) as error:
        # Errors without a code are text that does not decode.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE:
            raise DamagedStoreError(path, str(error)) from error
        if code == sqlite3.SQLITE_READONLY:
            raise ReadOnlyStoreError(path, "the disk is read-only") from error
        raise StoreError(path, str(error)) from error
    except OSError as error:
        raise StoreError(path, error.strerror or str(error)) from error


def exists(path: Path) -> bool:
    """Raises StoreError if the disk will not say."""
    with explained(path):
        return path.exists()


class Store:
    def __init__(self, path: Path, parameters: str, patience: float = _BUSY_SECONDS) -> None:
        self.path = path
        self.lacks_newest_rows = "immutable" in parameters and _has_log(path)
        uri = f"{path.absolute().as_uri()}?{parameters}"
        self._db = sqlite3.connect(uri, uri=True, timeout=patience, check_same_thread=False)
        self._tail: Tail

    @classmethod
    def open(cls, path: Path, patience: float = _BUSY_SECONDS) -> Self:
        """For writing; the store is created if there is none. `patience` is the seconds to wait for another writer."""
        with explained(path):
            if not path.exists():
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                Path(f"{path}-tail").unlink(missing_ok=True)  # of a store that was deleted
                path.touch(0o600)
            if path.stat().st_size == 0 and _has_log(path):
                raise DamagedStoreError(path, "it is empty")  # SQLite would delete the log, which may be all there is
            if path.stat().st_mode & 0o077:
                with suppress(OSError):
                    path.chmod(0o600)
            return cls(path, "mode=rw", patience)._prepared(writable=True)

    @classmethod
    def open_to_read(cls, path: Path) -> Self:
        if not exists(path):
            raise StoreError(path, "there is no store yet", "start `glucast run`, or give its --config")
        try:
            with explained(path):
                return cls(path, "mode=ro")._prepared(writable=False)
        except DamagedStoreError:
            raise
        except StoreError:
            # On a full or read-only disk, SQLite cannot make the index of its log.
            with explained(path):
                return cls(path, "immutable=1")._prepared(writable=False)

    def _prepared(self, writable: bool) -> Self:
        try:
            application, version, tables = self._db.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if tables and application != APPLICATION_ID:
                raise DamagedStoreError(self.path, "it is not a Glucast store")
            if version > VERSION:
                reason = f"has the newer version {version}, and this release reads {VERSION}"
                raise StoreError(self.path, reason, "upgrade Glucast")
            self._db.execute("PRAGMA cache_size = -256")
            if writable:
                # `secure_delete`, or recovery from damage would bring undone entries back.
                self._db.executescript(
                    f"PRAGMA page_size = {PAGE_SIZE}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                    f"PRAGMA secure_delete = ON; PRAGMA journal_size_limit = {2 * 2**20}; {'' if tables else _SCHEMA}"
                    + _ALARMS
                )
            elif not tables:
                raise StoreError(self.path, "the store is still empty", "start `glucast run`")
            named = self._db.execute("SELECT value FROM state WHERE key = ?", (_COMMIT,)).fetchone()
            self._tail = Tail(self.path, str(named[0]) if named else "")
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()

    def write(
        self,
        added: Iterable[Row],
        removed: Iterable[Row] = (),
        state: Mapping[str, Any] | None = None,
        facts: Iterable[AlarmFact] = (),
    ) -> None:
        """One transaction, on the disk when this returns. Adding a row twice changes nothing."""
        removed, state = set(removed), self._tail.state | dict(state or {})
        commit = json.dumps(os.urandom(4).hex())
        events = [row for row in valid_rows(self._tail.records) if row not in removed]
        minutes: dict[tuple[float, str], dict[Kind, float]] = {}
        for row in added:
            if row.kind in WEARABLE_KINDS:
                minutes.setdefault((row.time, row.source), {}).setdefault(row.kind, row.value)
            else:
                events.append(row)
        with explained(self.path), self._db as db:
            db.executemany("DELETE FROM events WHERE (time, kind, value, source) = (?, ?, ?, ?)", removed)
            gone = {(row.time, row.source) for row in removed if row.kind in WEARABLE_KINDS}
            db.executemany("DELETE FROM wearable WHERE (time, source) = (?, ?)", gone)
            db.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)", events)
            db.executemany("INSERT OR IGNORE INTO alarms VALUES (?, ?)", facts)
            db.executemany(_ADD_MINUTE, [(*key, *map(row.get, WEARABLE_COLUMNS)) for key, row in minutes.items()])
            db.executemany(
                "INSERT INTO state VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                [(key, json.dumps(value, separators=(",", ":"))) for key, value in state.items()]
                + [(_COMMIT, commit)] * bool(self._tail),
            )
        if self._tail:
            self._tail.restart(commit)

    @property
    def has_tail(self) -> bool:
        return bool(self._tail)

    def append(self, added: Sequence[Row], state: Mapping[str, Any]) -> None:
        """As safe as `write`, and cheaper for the card. The next `write` takes these into the tables."""
        try:
            self._tail.append(added, state)
        except OSError:
            self.write(added, (), state)

    def rows(self, start: float = -math.inf, end: float = math.inf, kinds: Iterable[Kind] = Kind) -> Iterator[Row]:
        """Those with start < time <= end, oldest first, read as they are asked for."""
        span, wanted = "time > ? AND time <= ?", frozenset(kinds)
        tables = []
        with explained(self.path):
            if others := wanted - WEARABLE_KINDS:
                query = f"SELECT * FROM events WHERE {span} AND kind IN ({', '.join('?' * len(others))}) ORDER BY time"
                tables.append(valid_rows(self._db.execute(query, (start, end, *others))))
            if wanted & WEARABLE_KINDS:
                columns = ", ".join(column if column in wanted else "NULL" for column in WEARABLE_COLUMNS)
                query = f"SELECT time, source, {columns} FROM wearable WHERE {span} ORDER BY time"
                tables.append(wearable_rows(self._db.execute(query, (start, end))))
            if tail := sorted(
                it for it in valid_rows(self._tail.records) if start < it.time <= end and it.kind in wanted
            ):
                yield from (row for row, _ in groupby(heapq.merge(*tables, tail)))
            else:
                yield from heapq.merge(*tables)

    def wearable_series(self, kind: Kind, start: float, end: float) -> list[tuple[float, float]]:
        """(time, value) of one wearable kind. Several times faster than `rows`, which a start would wait for."""
        query = f"SELECT time, {kind} FROM wearable WHERE time > ? AND time <= ? AND {kind} BETWEEN ? AND ?"
        with explained(self.path):
            return self._db.execute(query, (start, end, *PLAUSIBLE_RANGE[kind])).fetchall()

    def newest_reading(self, until: float) -> float | None:
        query = "SELECT * FROM events WHERE time <= ? AND kind = 'cgm' ORDER BY time DESC"
        with explained(self.path), closing(self._db.execute(query, (until,))) as records:
            newest = chain(islice(valid_rows(records), 1), valid_rows(self._tail.records))
            return max((row.time for row in newest if row.kind is Kind.CGM and row.time <= until), default=None)

    def facts(self) -> Iterator[AlarmFact]:
        """Oldest first."""
        for batch in self._batches("alarms", _ROWS_A_READ):
            yield from map(AlarmFact._make, batch)

    def add_from(self, other: "Store", rows_a_commit: int) -> Iterator[float]:
        """Add the other's past, and change nothing that is here. It yields the share that is done after each commit."""
        total, done = sum(map(other.count, PAST_TABLES)), 0
        for table in PAST_TABLES:
            for batch in other._batches(table, rows_a_commit):
                with explained(self.path), self._db as db:
                    db.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(batch[0]))})", batch)
                done += len(batch)
                yield done / max(total, done)
        if other._tail:
            self.write(valid_rows(other._tail.records))

    def count(self, table: str, condition: str = "1") -> int:
        with explained(self.path):
            return (
                self._db.execute(f"SELECT count(*) FROM {table} WHERE {condition}").fetchone()[0]
                if self._has(table)
                else 0
            )

    def _has(self, table: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchall())

    def _batches(self, table: str, size: int) -> Iterator[list[Any]]:
        with explained(self.path):
            if self._has(table):
                records = self._db.execute(f"SELECT * FROM {table} WHERE {PAST_TABLES[table]} ORDER BY time")
                while batch := records.fetchmany(size):
                    yield batch

    def state(self) -> dict[str, Any]:
        state = {}
        with explained(self.path):
            for key, value in self._db.execute("SELECT * FROM state WHERE key != ?", (_COMMIT,)):
                with suppress(ValueError, TypeError):
                    state[key] = json.loads(value)
        return state | self._tail.state

    def prune_wearable(self, days: float) -> None:
        """Keep that many days' worth of rows. Counting rows, not dates, means that a wrong clock deletes nothing."""
        oldest_kept = "SELECT time FROM wearable ORDER BY time DESC LIMIT 1 OFFSET ?"
        with explained(self.path), self._db as db:
            db.execute(f"DELETE FROM wearable WHERE time < ({oldest_kept})", (int(days * _MINUTES_A_DAY) - 1,))


def check_store(path: Path) -> None:
    """Read every page, and raise DamagedStoreError if one is wrong. Safe in a thread."""
    with closing(Store.open_to_read(path)) as store, explained(path):
        (verdict,) = store._db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedStoreError(path, verdict.splitlines()[-1])
