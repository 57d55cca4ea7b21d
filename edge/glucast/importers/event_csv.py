"""Glucast's own file: `time,kind,value`."""

import gzip
import io
import re
from collections.abc import Iterable
from pathlib import Path

from glucast.clock import Clock
from glucast.files import replacing
from glucast.importers.cells.stamps import is_date
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.problems import quoted
from glucast.importers.unpacking.table import Section
from glucast.units import Unit
from glucast_bridge.events import Event, Kind

_HEADER = ("time", "kind", "value")
_KINDS = {fold(kind): kind for kind in Kind}


def write_events(events: Iterable[Event], clock: Clock, path: Path) -> None:
    """Whole or not at all; gzipped if the name ends in .gz."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if path.suffix.lower() == ".gz" else file
        with io.TextIOWrapper(stream, "utf-8", newline="") as text:
            text.write(",".join(_HEADER) + "\n")
            for time, kind, value in events:
                text.write(f"{clock.iso(time)},{kind},{repr(float(value)).removesuffix('.0')}\n")


def _read(section: Section, collector: Collector) -> None:
    time, kind_column, value = map(section.names.index, _HEADER)
    collector.report.knows_local_time = True
    for line, cells in section.rows():
        if cells[0].startswith("#"):
            continue
        kind = _KINDS.get(fold(cells[kind_column]))
        if kind is None:
            raise collector.error(line, f"unknown kind {quoted(cells[kind_column])}; use one of {', '.join(Kind)}")
        when = cells[time]
        if kind is Kind.HBA1C and is_date(when):  # a lab report gives only the day
            when += " 00:00"
        collector.add(line, when, kind, cells[value], Unit.MGDL)


def _has_column_of_kinds(section: Section) -> bool:
    rows = [cells for _, cells in section.table.head if 3 <= len(cells) <= 4]
    kinds = sum(cells[1].lower() in tuple(Kind) for cells in rows)
    names_glucose = re.search("gl[uy][ck]", " ".join(section.table.head[0][1]).lower())
    return not names_glucose and kinds > 0 and kinds >= (len(section.table.head) - 1) / 2


def _refuse_header(section: Section, collector: Collector) -> None:
    line, cells = section.table.head[0]
    raise collector.error(line, f"the header is {quoted(','.join(cells))}; an event CSV has the header time,kind,value")


EVENT_CSV = TableFormat("event CSV", lambda section: section.has(*_HEADER), _read, False, is_strict=True)
# Read as a plain table, its doses and heart rates would pass for glucose.
WRONG_HEADER = TableFormat("event CSV", _has_column_of_kinds, _refuse_header, is_headerless=True)
