"""Gathers one file's cells. Units, date order and time zone need the whole file, so `finishing` settles them."""

import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast.clock import DAY
from glucast.errors import GlucastError
from glucast.importers.basal import Span, Temporary
from glucast.importers.cells.numbers import parse_amount, parse_glucose, parse_number, without_grouping
from glucast.importers.cells.stamps import Stamp, parse_stamp
from glucast.importers.options import DateOrder, ReadOptions
from glucast.importers.problems import BadCell, quoted
from glucast.importers.report import FileReport, StatedInsulin
from glucast.importers.unpacking.documents import MAX_ROWS, too_long
from glucast.units import Unit
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.copies import COPIED_WITHIN

GLUCOSE_KINDS = (Kind.CGM, Kind.FINGERSTICK)
_COUNTED_KINDS = (Kind.STEPS, Kind.CALORIES)
KINDS = tuple(Kind)
UNITS = (None, Unit.MGDL, Unit.MMOL)
_KIND_CODES = {kind: code for code, kind in enumerate(KINDS)}
_UNIT_CODES = {unit: code for code, unit in enumerate(UNITS)}

_FIELDS = {
    **dict.fromkeys(("seconds", "offset", "delay", "value"), "d"),
    **dict.fromkeys(("line", "day", "uploader"), "i"),
    **dict.fromkeys(("kind", "unit"), "h"),
}
_pack = struct.Struct("".join(_FIELDS.values())).pack
_span = lru_cache(maxsize=256)(Span)  # a year holds 100,000 that are alike


class Collector:
    """Packs its rows as numbers, in the file's order, so that years of readings fit in a Pi's memory.

    A strict collector stops at the first bad row. Any other skips it and reports it.
    """

    def __init__(self, report: FileReport, options: ReadOptions, *, is_strict: bool = False) -> None:
        self.report = report
        self.options = options
        self.is_strict = is_strict
        self.usual_order: DateOrder | None = None
        self.titles: list[str] = []  # the cells above the header, where a date may show the order
        self.is_kind_open = False  # the file does not say whether its "CGM" values come from a meter
        # Seconds within which the same value again is the same event.
        self.echoes: dict[Kind, float] = {} if is_strict else dict(COPIED_WITHIN)
        # For a table of no known format: whether a title says that it holds glucose, and the first row of each list.
        self.is_glucose_titled: bool | None = None
        self.list_starts: list[int] = []
        self.treatments: list[range] = []  # the rows of each of Nightscout's documents
        self.typed_rows: list[int] = []  # fingersticks that may be only what a bolus calculator was given
        self.starts_in_schedule: dict[int, float] = {}  # by row: seconds after midnight, for a rate that holds daily
        self.temporary: dict[int, Temporary] = {}  # by row
        self.endings: dict[int, tuple[float, float]] = {}  # by row
        self.spans: dict[int, Span] = {}  # by row
        # The "CGM" rows of each app that may be a meter's.
        self.rows_by_source: dict[str, array[int]] = defaultdict(partial(array, "q"))
        self.clock_first_set: list[Stamp] = []  # as the device's clock read until then
        self.days: dict[str, int] = {}
        self.uploaders: dict[str, int] = {}
        self.count = 0
        self._uploader = 0
        self._stated_units: dict[str, float] = {}  # by date
        self._packed = bytearray()

    def column(self, field: str) -> NDArray[Any]:
        """`day`, `uploader`, `kind` and `unit` are indexes into `days`, `uploaders`, KINDS and UNITS."""
        return np.frombuffer(self._packed, np.dtype(list(_FIELDS.items())))[field]

    def add(
        self, line: int, when: str | Stamp, kind: Kind, cell: str | float, unit: Unit | None = None, delay: float = 0.0
    ) -> None:
        """An empty cell adds nothing. The event takes place `delay` seconds after `when`."""
        if cell == "" and not self.is_strict:
            return
        try:
            value = _parse(cell, kind, self.is_strict) if isinstance(cell, str) else cell
        except BadCell as problem:
            self.reject(line, str(problem), cell)
            return
        if value is None:
            self.report.skip(line, "the value is marked as missing", is_fault=kind is Kind.CGM, example=quoted(cell))
        elif stamp := self.stamp(line, when) if isinstance(when, str) else when:
            self.count += 1
            if self.count > MAX_ROWS:
                raise too_long(self.report.name)
            day, seconds, offset = stamp
            day_code = self.days.setdefault(day, len(self.days))
            self._packed += _pack(
                seconds, offset, delay, value, line, day_code, self._uploader, _KIND_CODES[kind], _UNIT_CODES[unit]
            )

    def set_uploader(self, name: str) -> None:
        """For a format that apps fill: whose rows come next. Two may report at once, and each may add extras."""
        self._uploader = self.uploaders.setdefault(name, len(self.uploaders))

    def add_reading(self, line: int, when: str, kind: Kind, cell: str, unit: Unit | None = None) -> None:
        """As `add`, for a row that is there only to hold this value."""
        if cell:
            self.add(line, when, kind, cell, unit)
        else:
            self.reject(line, "the reading has no value")

    def amount(self, line: int, cell: str) -> float:
        """A dose or meal that the reader must add to another. Zero if it is absent or unreadable."""
        try:
            return (parse_amount(cell) or 0.0) if cell else 0.0
        except BadCell as problem:
            self.reject(line, str(problem), cell)
            return 0.0

    def add_amount(self, line: int, when: str | Stamp, kind: Kind, cell: str | float) -> None:
        """As `add`, for doses and meals, where many exports write zero to mean none."""
        if isinstance(cell, str) and kind in _COUNTED_KINDS:
            cell = without_grouping(cell)
        if amount := self.amount(line, cell) if isinstance(cell, str) else cell:
            self.add(line, when, kind, amount)

    def add_temporary_basal(
        self, line: int, when: str | Stamp, cell: str | float, duration: float, *, is_percent: bool = False
    ) -> None:
        row = self.count
        self.add(line, when, Kind.BASAL_RATE, cell)
        if self.count > row:
            self.temporary[row] = Temporary(duration, is_percent)

    def add_basal_span(
        self, line: int, when: str | Stamp, cell: str | float, duration: float, *, is_rate: bool = False
    ) -> None:
        """Basal that was given, whatever the schedule says: so many units in `duration` seconds, or at this rate."""
        row = self.count
        self.add(line, when, Kind.BASAL_RATE, cell)
        if self.count > row:
            self.spans[row] = _span(duration, is_rate)

    def add_ending_basal(self, line: int, when: Stamp, cell: str | float, duration: float, then: float) -> None:
        """A rate that gives way to `then` after `duration` seconds, unless another has taken its place."""
        row = self.count
        self.add(line, when, Kind.BASAL_RATE, cell)
        if self.count > row:
            self.endings[row] = (duration, then)

    def add_scheduled_basal(self, line: int, when: str, cell: str, start: float) -> None:
        """A rate that held from `start` seconds after each midnight, in the schedule that was in force until `when`."""
        row = self.count
        self.add(line, when, Kind.BASAL_RATE, cell)
        if self.count > row:
            self.starts_in_schedule[row] = start

    def add_treatment(self, line: int, when: Stamp, events: Iterable[Event]) -> None:
        """One of Nightscout's documents, whose events are timed from `when`. `merging` settles them all together."""
        first = self.count
        for delay, kind, value in events:
            self.add(line, when, kind, value, Unit.MGDL, delay)
        self.treatments.append(range(first, self.count))

    def add_typed_test(self, line: int, when: str, cell: str, unit: Unit | None) -> None:
        row = self.count
        self.add_reading(line, when, Kind.FINGERSTICK, cell, unit)
        self.typed_rows += range(row, self.count)

    def add_daily_total(self, line: int, when: str, title: str, cell: str) -> None:
        """Insulin, which only serves as a check. A day can have several, each its total so far."""
        if (units := self.amount(line, cell)) and (stamp := self.stamp(line, when)):
            day = stamp[0] or str(stamp[1] // DAY)
            total = self.report.stated_insulin.units if self.report.stated_insulin else 0.0
            before = self._stated_units.get(day, 0.0)
            self._stated_units[day] = max(before, units)
            self.report.stated_insulin = StatedInsulin(title, total + max(units - before, 0), len(self._stated_units))

    def has(self, kinds: Iterable[Kind]) -> bool:
        return bool(np.isin(self.column("kind"), [_KIND_CODES[kind] for kind in kinds]).any())

    def leave_out(self, title: str, substance: str, why: str, line: int | None = None) -> None:
        """Insulin or carbohydrate that was not read: on one line, or in the whole column."""
        self.report.leave_out(title, substance, why, line)

    def merge_echoes(self, kind: Kind, seconds: float) -> None:
        """In this format, the same value again within so many seconds is the same event."""
        self.echoes[kind] = seconds

    def note(self, note: str) -> None:
        if note not in self.report.notes:
            self.report.notes.append(note)

    def stamp(self, line: int, cell: str) -> Stamp | None:
        try:
            return parse_stamp(cell)
        except BadCell as problem:
            self.reject(line, str(problem), cell)
            return None

    def reject(self, line: int, reason: str, cell: object = None) -> None:
        """A row that should have been readable."""
        example = "" if cell is None else quoted(cell)
        if self.is_strict:
            raise self.error(line, f"{reason}{f' ({example})' if example else ''}; correct or remove that line")
        self.report.skip(line, reason, is_fault=True, example=example)

    def ignore(self, line: int, reason: str) -> None:
        """A row that is in order, but is no event."""
        self.report.skip(line, reason, is_fault=False)

    def error(self, line: int, problem: str) -> GlucastError:
        return GlucastError(f"{self.report.name}, {self.report.place_word} {line}: {problem}")


@lru_cache(maxsize=4096)
def _parse(cell: str, kind: Kind, is_strict: bool) -> float | None:
    if kind in _COUNTED_KINDS:
        cell = without_grouping(cell)
    if is_strict:
        return parse_number(cell)
    return parse_glucose(cell) if kind in GLUCOSE_KINDS else parse_amount(cell)
