"""Nightscout's entries and treatments, as JSON or CSV. xDrip+ and Juggluco serve the same records."""

import re
from collections.abc import Iterable, Iterator

from glucast.importers.cells.numbers import amount_or_none, number_or_none
from glucast.importers.cells.stamps import Stamp, is_stamp
from glucast.importers.cells.words import MISSING, fold
from glucast.importers.collector import Collector
from glucast.importers.exports.records import Record, first_text, stamp, structure, text
from glucast.importers.formats import RecordFormat, TableFormat
from glucast.importers.unpacking.table import Section
from glucast.units import Unit
from glucast_bridge.events import Kind
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.beat import uploader_of

_LOWEST_READING = 20  # under it, `sgv` is one of the receiver's error codes
_WORDS = ("eventType", "type", "notes", "insulinType", "glucoseType", "units", "temp")
_NUMBERS = (
    *("glucose", "insulin", "enteredinsulin", "splitNow", "carbs"),
    *("duration", "durationInMilliseconds", "absolute", "rate", "percent"),
)
_STRUCTURES = ("insulinInjections", "extendedEmulated")
_LEFT_OUT = {
    "not_understood": "an amount, its unit or the kind of insulin cannot be read with certainty",
    "implausible": "a value is out of range",
}


def _is_entry(record: Record) -> bool:
    return ("sgv" in record or "mbg" in record) and ("date" in record or "dateString" in record or "sysTime" in record)


def _is_treatment(record: Record) -> bool:
    return "eventType" in record or ("created_at" in record and ("insulin" in record or "carbs" in record))


def _read(records: Iterable[tuple[int, Record]], collector: Collector) -> None:
    collector.merge_echoes(Kind.CGM, 30)  # several uploaders may each store the same reading
    sessions = {""}
    for line, record in records:
        is_entry = _is_entry(record)
        if "isValid" in record and text(record, "isValid").lower() == "false":
            collector.ignore(line, "deleted records")
        elif not is_entry and not _is_treatment(record):
            collector.ignore(line, "records that hold no reading or treatment")
        elif when := stamp(line, _time_of(record, is_entry), text(record, "utcOffset"), collector):
            (_read_entry if is_entry else _read_treatment)(line, when, record, collector)
        if "sessionStartDate" in record and (session := text(record, "sessionStartDate"))[:16] not in sessions:
            sessions.add(session[:16])
            if start := stamp(line, session, text(record, "utcOffset"), collector):
                collector.add(line, start, Kind.SENSOR_START, 1)


def _time_of(record: Record, is_entry: bool) -> str:
    if not is_entry:
        return first_text(record, *nightscout.TREATMENT_TIME_KEYS)
    date = text(record, "date")
    is_rounded = "E+" in date  # by a spreadsheet
    return date if date and not is_rounded else first_text(record, "dateString", "sysTime")


def _read_entry(line: int, when: Stamp, record: Record, collector: Collector) -> None:
    sgv = text(record, "sgv")
    value = number_or_none(sgv)
    if not sgv or record.get("type") == "mbg":
        first = collector.count
        collector.add(line, _whole_seconds(when), Kind.FINGERSTICK, text(record, "mbg"), Unit.MGDL)
        collector.treatments.append(range(first, collector.count))  # it may be a treatment's test again
    elif value is not None and value.is_integer() and 0 <= value < _LOWEST_READING:
        collector.ignore(line, "the sensor's error codes")
    else:
        collector.set_uploader(uploader_of(record.get("device")))
        collector.add(line, when, Kind.CGM, sgv, Unit.MGDL)


def _read_treatment(line: int, when: Stamp, record: Record, collector: Collector) -> None:
    document = _as_served(record)
    if collector.options.unit:
        document.setdefault("units", collector.options.unit.value)
    faults: list[str] = []
    events = nightscout.read_treatment(document, faults.append)
    for fault in faults:
        amounts = [key for key in ("insulin", "enteredinsulin", "insulinInjections", "carbs") if document.get(key)]
        if amounts:
            substance = "carbohydrate" if amounts == ["carbs"] else "insulin"
            collector.leave_out(amounts[0], substance, _LEFT_OUT[fault], line)
        else:
            collector.reject(line, _LEFT_OUT[fault])
    if nightscout.is_temporary_basal(document) and document.get("duration"):
        if len([event for event in events if event.kind is Kind.BASAL_RATE]) > 1:  # its start and its end
            collector.note("the pump's schedule is not in the file, so basal counts only while a temporary rate runs")
        elif nightscout.temporary_units_an_hour(document) is None and document.keys() & {"percent", "rate"}:
            collector.leave_out("percent", "insulin", "it is a share of a rate that the file does not give", line)
    if events:
        collector.add_treatment(line, _whole_seconds(when), events)
    elif not faults:
        collector.ignore(line, "notes, targets, site changes and other treatments with no amount")


def _as_served(record: Record) -> Record:
    """Without the marks of a spreadsheet or a database dump. Its time is 0: the collector reads the one written."""
    document: Record = {"created_at": 0} | {key: text(record, key) for key in _WORDS if record.get(key)}
    for key in _NUMBERS:
        if key in record and fold(cell := text(record, key)) not in MISSING:
            document[key] = cell if (number := amount_or_none(cell)) is None else number
    return document | {key: inner for key in _STRUCTURES if (inner := structure(record, key))}


def _whole_seconds(when: Stamp) -> Stamp:
    """As the live feed has them."""
    return when[0], when[1] // 1, when[2]


_FIELDS = {
    fold(key).replace(" ", ""): key
    for key in (
        *("dateString", "sysTime", "sgv", "mbg", "utcOffset", "isValid", "device"),
        *(*nightscout.TREATMENT_TIME_KEYS, *_WORDS, *_NUMBERS, *_STRUCTURES),
        *(f"extendedEmulated.{key}" for key in _NUMBERS),
    )
}


def _columns(section: Section) -> dict[str, int]:
    """Some tools put spaces between the words of a key."""
    names = (name.replace(" ", "") for name in section.names)
    return {_FIELDS[name]: column for column, name in enumerate(names) if name in _FIELDS}


def _titled_records(section: Section) -> Iterator[tuple[int, Record]]:
    keys = _columns(section)
    for line, cells in section.rows():
        yield line, {key: cells[column] for key, column in keys.items() if cells[column]}


def _is_titled(section: Section) -> bool:
    return section.has("sgv", "datestring") or (section.has("sgv", "date") and not section.has("time"))


def _is_bare_entry(cells: list[str]) -> bool:
    """The server's own CSV and TSV have no header: dateString, date, sgv, direction, device."""
    return bool(re.fullmatch(r"\d{13}(\.\d+)?|\d[.,]\d+E\+12", cells[1])) and (not cells[0] or not cells[0].isdigit())


def _is_bare(section: Section) -> bool:
    if len(section.header) < 3 or not section.sample or _is_titled(Section(section.table, 0, section.sample[0])):
        return False
    entries = [cells for cells in section.sample if _is_bare_entry(cells)]
    return len(entries) > len(section.sample) / 2 and any(is_stamp(cells[0]) or not cells[0] for cells in entries)


def _bare_records(section: Section) -> Iterator[tuple[int, Record]]:
    for line, cells in section.rows():
        record = {"dateString": cells[0], "date": cells[1], "device": "".join(cells[4:5])}
        yield line, record | ({"sgv": cells[2]} if cells[2] else {})


RECORD_FORMATS = (
    RecordFormat("Nightscout entries", _is_entry, _read),
    RecordFormat("Nightscout treatments", _is_treatment, _read, promises_glucose=False),
)
TITLED_FORMATS = (
    TableFormat("Nightscout entries", _is_titled, lambda section, to: _read(_titled_records(section), to)),
    TableFormat(
        "Nightscout treatments",
        lambda section: _columns(section).keys() >= {"created_at", "eventType"},
        lambda section, to: _read(_titled_records(section), to),
        promises_glucose=False,
    ),
)
BARE_FORMAT = TableFormat(
    "Nightscout entries", _is_bare, lambda section, to: _read(_bare_records(section), to), is_headerless=True
)
