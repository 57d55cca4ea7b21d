"""Apple Health's export.xml, streamed.

It is seldom well-formed as a whole: some releases of iOS write a broken DTD, control characters or an attribute twice.
So only the few records that are wanted are cut out and given to the XML parser, which is also far quicker.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from xml.parsers import expat

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.importers.basal import PULSE
from glucast.importers.cells.numbers import unit_named_in
from glucast.importers.cells.stamps import day_start
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.options import DateOrder, ReadOptions
from glucast.importers.report import FileReport
from glucast.importers.unpacking.documents import MAX_STREAMED_BYTES, Document, refusing_damage, too_large
from glucast.importers.unpacking.encoding import find_encoding
from glucast.importers.unpacking.markup import new_parser
from glucast_bridge.events import Kind

_Fields = dict[str, str]  # a record's attributes, and its metadata by key

_WANTED = re.compile("HKQuantityTypeIdentifier(?:BloodGlucose|InsulinDelivery|DietaryCarbohydrates)")
_START, _END = "<Record", "</HealthData>"
_CHUNK = 1 << 20  # characters; a record is a few hundred
_CONTROLS = dict.fromkeys({*range(32)} - {9, 10, 13})
_PROGRESS_FROM = 50_000_000  # bytes; a smaller file is read in a moment
_SENSOR_APP = re.compile(r"dexcom|stelo|lingo|libre|eversense|guardian|xdrip|\bcgm\b")
_BASAL, _BOLUS = "1", "2"  # HKInsulinDeliveryReason
_SMALLEST_INJECTION = 0.5  # U; a pump's steps are smaller


def read_export(document: Document, options: ReadOptions) -> Collector:
    collector = Collector(FileReport(document.name, "Apple Health export"), options)
    collector.note("only glucose, insulin and carbohydrate are read")
    collector.report.knows_local_time = True
    for kind in (Kind.CGM, Kind.BOLUS, Kind.CARBS):
        collector.merge_echoes(kind, 30)  # two apps may each store the same thing
    for line, xml in _wanted_records(document, options):
        record = _parse(xml, document.name)
        if record is None:
            collector.reject(line, "the record is damaged")
        elif record.get("type", "").endswith("BloodGlucose"):
            _read_glucose(line, record, collector)
        elif record.get("type", "").endswith("InsulinDelivery"):
            _read_insulin(line, record, collector)
        elif record.get("type", "").endswith("DietaryCarbohydrates"):
            if record.get("unit") == "g":
                collector.add_amount(line, record["startDate"], Kind.CARBS, record["value"])
            else:
                collector.leave_out("DietaryCarbohydrates", "carbohydrate", "its unit is not grams", line)
    return collector


def _wanted_records(document: Document, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """The text from each one's start to the next record's."""
    rest, tail, line, tenths = "", "", 1, 0
    with refusing_damage(document.name), document.open() as stream:
        reader = io.TextIOWrapper(stream, find_encoding(document.data[:8192]), "replace", newline="")
        while (chunk := reader.read(_CHUNK)) or rest:
            text, tail = rest + chunk, (tail + chunk[-1000:])[-1000:]
            end = text.rfind(_START) if chunk else len(text)
            if end < 0 or len(text) - end > _CHUNK:  # workouts and the like follow the records
                end = len(text) - len(_START)
            counted = stop = 0
            while match := _WANTED.search(text, stop, end):
                start, stop = text.rfind("<", 0, match.start()), text.find(_START, match.end(), end)
                if not text.startswith(_START, start):
                    stop = match.end()
                    continue
                stop = end if stop < 0 else stop
                line, counted = line + text.count("\n", counted, start), start
                yield line, text[start:stop]
            line, rest = line + text.count("\n", counted, end), text[end:]
            if stream.tell() > MAX_STREAMED_BYTES:
                raise too_large(document.name, MAX_STREAMED_BYTES)
            if document.size >= _PROGRESS_FROM and tenths < (now := min(10 * stream.tell() // document.size, 10)):
                tenths = now
                options.progress(document.name, now / 10)
    if _END not in tail:
        raise GlucastError(f"{document.name}, line {line}: the export is cut short; export it again")


def _parse(xml: str, name: str) -> _Fields | None:
    fields = {"startDate": "", "value": ""}
    ended: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "Record":
            fields.update(attributes)
        elif tag == "MetadataEntry":
            fields.setdefault(attributes.get("key", "").replace("HKMetadataKey", "HK"), attributes.get("value", ""))

    parser = new_parser(name)
    parser.StartElementHandler, parser.EndElementHandler = start, ended.append
    with suppress(expat.ExpatError):  # whatever follows the record's end is none of its own
        parser.Parse(xml.translate(_CONTROLS), True)
    return fields if "Record" in ended else None


def _read_glucose(line: int, record: _Fields, collector: Collector) -> None:
    source, unit = record.get("sourceName", ""), unit_named_in(record.get("unit", ""))
    is_typed = record.get("HKWasUserEntered", "0").lower() in ("1", "true", "yes")
    row = collector.count
    collector.set_uploader(source)
    collector.add_reading(line, record["startDate"], Kind.FINGERSTICK if is_typed else Kind.CGM, record["value"], unit)
    if collector.count > row and not is_typed and not _SENSOR_APP.search(fold(source)):
        collector.rows_by_source[source].append(row)


def _read_insulin(line: int, record: _Fields, collector: Collector) -> None:
    when, reason = record["startDate"], record.get("HKInsulinDeliveryReason")
    if reason == _BOLUS:
        collector.add_amount(line, when, Kind.BOLUS, record["value"])
    elif reason == _BASAL:
        start, end = _seconds(line, when, collector), _seconds(line, record.get("endDate", when), collector)
        if start is None or end is None:
            return
        units = collector.amount(line, record["value"])
        if end - start <= MINUTE and units >= _SMALLEST_INJECTION:
            collector.add(line, when, Kind.BASAL_DOSE, units)
        else:
            collector.add_basal_span(line, when, units, end - start if end > start else PULSE)
    else:
        collector.leave_out("InsulinDelivery", "insulin", "it is marked as neither basal nor bolus", line)


def _seconds(line: int, cell: str, collector: Collector) -> float | None:
    if not (stamp := collector.stamp(line, cell)):
        return None
    day, seconds, offset = stamp
    if (midnight := day_start(day, DateOrder.YEAR_FIRST)) is None:
        collector.reject(line, "there is no such date", day)
        return None
    return midnight + seconds - (0.0 if math.isnan(offset) else offset)
