"""Tidepool's records: as JSON, or flattened into one CSV or a workbook with a sheet for each type."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from glucast.importers.cells.numbers import number_or_none, unit_named_in
from glucast.importers.cells.stamps import Stamp
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.exports.records import Record, nested, stamp, structure, text
from glucast.importers.formats import RecordFormat, TableFormat
from glucast.importers.unpacking.table import Section
from glucast.units import Unit
from glucast_bridge.events import Kind

_TIDEPOOL_MGDL_PER_MMOL = 18.01559
_GLUCOSE_KINDS = {"cbg": Kind.CGM, "smbg": Kind.FINGERSTICK}
_EVENT_TYPES = {*_GLUCOSE_KINDS, "bolus", "basal", "wizard", "food", "insulin"}
# From a column's title, folded and without spaces, to the record's key.
_KEYS = {
    fold(key).replace(" ", ""): key
    for key in (
        *("time", "deviceTime", "timezoneOffset", "type", "subType", "value", "units", "annotations", "deliveryType"),
        *("rate", "percent", "normal", "extended", "carbInput", "carbUnits", "nutrition", "nutrition.carbohydrate"),
        *("nutrition.carbohydrate.net", "dose", "dose.total", "formulation", "formulation.simple"),
        *("formulation.simple.actingType", "deviceId", "payload", "duration", "suppressed", "suppressed.rate"),
    )
} | {"zulutime": "time", "tidepooldatatype": "type", "tidepoolwizardtype": "type"}
_MOST_MINUTES = 1440  # a `duration` is milliseconds, but a smaller number may be the minutes of Tidepool's tables
_LOOP = "Loop, through Apple Health"
_HAS_OFFSET = re.compile(r":.*(?:z|utc|[+-]\d[\d:]*)$|^[^:]*$", re.IGNORECASE)


def _recognises(record: Record) -> bool:
    is_known = fold(text(record, "type")) in {*_EVENT_TYPES, "upload", "deviceevent", "pumpsettings"}
    return is_known and ("time" in record or "deviceTime" in record)


def _read(records: Iterable[tuple[int, Record]], collector: Collector) -> None:
    collector.merge_echoes(Kind.CGM, 30)  # the pump and the CGM's own account both upload each reading
    collector.merge_echoes(Kind.FINGERSTICK, 120)  # and a fingerstick comes again as a calibration
    for line, record in records:
        record_type = fold(text(record, "type"))
        if record_type == "deviceevent" and text(record, "subType") == "calibration":
            record_type = "smbg"
        if record_type not in _EVENT_TYPES:
            collector.ignore(line, "uploads, settings, alarms and other device records")
        elif when := stamp(
            line, text(record, "time") or text(record, "deviceTime"), text(record, "timezoneOffset"), collector
        ):
            collector.report.knows_local_time |= record.get("timezoneOffset") is not None
            if record_type in _GLUCOSE_KINDS:
                _read_glucose(line, when, _GLUCOSE_KINDS[record_type], record, collector)
            else:
                _read_treatment(line, when, record_type, record, collector)


def _read_glucose(line: int, when: Stamp, kind: Kind, record: Record, collector: Collector) -> None:
    cell, annotations = text(record, "value"), "annotations" in record and structure(record, "annotations")
    for annotation in annotations if isinstance(annotations, list) else ():
        if isinstance(annotation, dict) and annotation.get("code") == "bg/out-of-range":
            cell = text(annotation, "value") or cell
    row, is_relayed = collector.count, kind is Kind.FINGERSTICK and _is_from_a_loop(record)
    collector.set_uploader(_LOOP if is_relayed else text(record, "deviceId"))
    collector.add(line, when, Kind.CGM if is_relayed else kind, *_as_measured(cell, text(record, "units")))
    if is_relayed:
        collector.rows_by_source[_LOOP].extend(range(row, collector.count))


def _is_from_a_loop(record: Record) -> bool:
    """Loop writes the sensor's readings to Apple Health, and Tidepool files what it finds there as a meter's."""
    payload = nested(record, "payload")
    is_typed = any(key.endswith("WasUserEntered") and str(payload[key]).lower() in ("1", "true") for key in payload)
    return not is_typed and any(key.endswith("HasLoopKitOrigin") for key in payload)


@lru_cache(maxsize=1024)
def _as_measured(cell: str, units: str) -> tuple[str | float, Unit | None]:
    """Tidepool stores mmol/L. Many decimals mean that the device gave mg/dL, and its own factor gives that back."""
    value, unit = number_or_none(cell), unit_named_in(units)
    if unit is Unit.MMOL and value is not None and value != round(value, 2):
        return round(value * _TIDEPOOL_MGDL_PER_MMOL, 2), Unit.MGDL
    return cell, unit


def _read_treatment(line: int, when: Stamp, record_type: str, record: Record, collector: Collector) -> None:
    if record_type == "basal":
        _read_basal(line, when, record, collector)
    elif record_type == "bolus":
        _read_bolus(line, when, record, collector)
    elif record_type == "wizard":
        if text(record, "carbUnits") != "exchanges":
            collector.add_amount(line, when, Kind.CARBS, text(record, "carbInput"))
        elif collector.amount(line, text(record, "carbInput")):
            collector.leave_out("carbInput", "carbohydrate", "the size of an exchange is not known", line)
        _read_bolus(line, when, nested(record, "bolus"), collector)  # older exports hold the bolus itself, not its id
    elif record_type == "food":
        collector.add_amount(line, when, Kind.CARBS, text(nested(record, "nutrition", "carbohydrate"), "net"))
    else:
        is_long = text(nested(record, "formulation", "simple"), "actingType") in ("long", "intermediate")
        collector.add_amount(
            line, when, Kind.BASAL_DOSE if is_long else Kind.BOLUS, text(nested(record, "dose"), "total")
        )


def _read_basal(line: int, when: Stamp, record: Record, collector: Collector) -> None:
    rate, delivery = text(record, "rate"), text(record, "deliveryType")
    if not rate and delivery != "suspend" and collector.amount(line, text(record, "percent")):
        collector.leave_out("percent", "insulin", "it is a share of a rate that the record does not give", line)
        return
    cell = 0 if delivery == "suspend" else rate or 0  # Tidepool's CSV leaves a zero empty
    milliseconds = number_or_none(text(record, "duration")) or 0.0
    if delivery in ("temp", "automated", "suspend") and milliseconds > _MOST_MINUTES:
        scheduled = number_or_none(text(nested(record, "suppressed"), "rate")) or 0.0
        collector.add_ending_basal(line, when, cell, milliseconds / 1000, scheduled)
    else:
        collector.add(line, when, Kind.BASAL_RATE, cell)


def _read_bolus(line: int, when: Stamp, record: Record, collector: Collector) -> None:
    units = sum(collector.amount(line, text(record, part)) for part in ("normal", "extended"))
    collector.add_amount(line, when, Kind.BOLUS, round(units, 4))


def _columns(section: Section) -> dict[str, int]:
    return {_KEYS[key]: column for column, name in enumerate(section.names) if (key := name.replace(" ", "")) in _KEYS}


def _is_table(section: Section) -> bool:
    keys = _columns(section).keys()
    has_own_titles = section.columns("upload ?id$|tidepool|zulu time$|json ?row ?index$") or "deviceTime" in keys
    return "type" in keys and bool(keys & {"time", "deviceTime"}) and bool(has_own_titles)


def _records(section: Section) -> Iterator[tuple[int, Record]]:
    columns = _columns(section)
    for line, cells in section.rows():
        record = {key: cells[column] for key, column in columns.items() if cells[column]}
        if not _HAS_OFFSET.search(record.get("time", "")):  # a workbook's cell cannot say that it is UTC
            record["time"] += "Z"
        yield line, record


FORMAT = RecordFormat("Tidepool export", _recognises, _read)
TABLE_FORMAT = TableFormat(
    "Tidepool export",
    _is_table,
    lambda section, to: _read(_records(section), to),
    promises_glucose=False,
    accounts_for_doses=True,
)
