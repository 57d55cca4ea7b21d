"""Glimp's GlicemiaMisurazioni.csv. It has no header, is always in mg/dL, and starts each row with its version."""

import re
from typing import NamedTuple

from glucast.importers.cells.numbers import number_or_none
from glucast.importers.cells.stamps import day_start, is_stamp, parse_stamp
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.options import DateOrder
from glucast.importers.unpacking.table import ABSENT, Section
from glucast.units import Unit
from glucast_bridge.events import Kind
from glucast_bridge.protocols.nightscout import kind_of_insulin

_TYPED = 0  # the type of a row that the person entered; a sensor's have other digits
_WIDTH = 15
_EPOCH = re.compile(r"\d{10}(?:\.0)?")  # some tools that save a table give every number a point


class _Layout(NamedTuple):
    """After `raw` comes the calibrated value. After `type` come the sensor or the finger, a dose, and its insulin."""

    epoch: int
    raw: int
    type: int


_OLD, _NEW = _Layout(ABSENT, 4, 6), _Layout(2, 5, 8)


def _layout(cells: list[str]) -> _Layout | None:
    if number_or_none(cells[0]) not in range(10):
        return None
    layouts = (_NEW,) if _EPOCH.fullmatch(cells[_NEW.epoch]) else (_OLD, _NEW)
    return next((layout for layout in layouts if number_or_none(cells[layout.type]) in range(10)), None)


def _padded(cells: list[str]) -> list[str]:
    return cells + [""] * (_WIDTH + 1 - len(cells))


def _recognises(section: Section) -> bool:
    rows = [_padded(cells) for _, cells in section.table.head]
    # The dots in its times are what tells it from other tables with no header.
    own = [cells for cells in rows if re.search(r" \d\d\.\d\d\.\d\d$", cells[1]) or _EPOCH.fullmatch(cells[2])]
    return len(section.header) >= 10 and sum(bool(_layout(c)) and is_stamp(c[1]) for c in own) > len(rows) / 2


def _read(section: Section, collector: Collector) -> None:
    first_readings: dict[str, tuple[float, int, str]] = {}  # by sensor
    for line, cells in section.table.rows():
        cells = _padded(cells)
        if not (layout := _layout(cells)) or not is_stamp(cells[1]):
            collector.reject(line, "the row is not in a known layout", ";".join(cells).rstrip(";"))
            continue
        # Otherwise it stays on the wall clock, like the exports beside it.
        when = cells[layout.epoch] if collector.options.timezone and _EPOCH.fullmatch(cells[layout.epoch]) else cells[1]
        glucose = cells[layout.raw + 1] or cells[layout.raw]
        row_type, sensor, units, insulin = cells[layout.type : layout.type + 4]
        if number_or_none(row_type) != _TYPED:
            collector.add_reading(line, when, Kind.CGM, glucose, Unit.MGDL)
            reading = (_wall_time(cells[1]), line, when)
            first_readings[sensor] = min(reading, first_readings.get(sensor, reading))
        elif glucose or units:
            collector.add(line, when, Kind.FINGERSTICK, glucose, Unit.MGDL)
        else:
            collector.ignore(line, "weights, meals and notes")
        if kind := kind_of_insulin(insulin):
            collector.add_amount(line, when, kind, units)
        elif collector.amount(line, units):
            collector.leave_out(insulin or "insulin", "insulin", "it is named as neither rapid nor long-acting", line)
    # The oldest sensor may have been started long before the file begins.
    for _, line, when in sorted(first for sensor, first in first_readings.items() if sensor)[1:]:
        collector.add(line, when, Kind.SENSOR_START, 1)
    collector.note("carbohydrate is not read from Glimp")


def _wall_time(cell: str) -> float:
    day, seconds, _ = parse_stamp(cell)
    return (day_start(day, DateOrder.DAY_FIRST) or 0.0) + seconds


FORMAT = TableFormat(
    "Glimp export", _recognises, _read, is_headerless=True, accounts_for_doses=True, usual_order=DateOrder.DAY_FIRST
)
