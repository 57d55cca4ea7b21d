"""Finds the format of a document from its content, and reads it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from glucast.importers import event_csv
from glucast.importers.cells.dose_titles import substance
from glucast.importers.collector import Collector
from glucast.importers.exports import (
    apple_health,
    bioharness,
    camaps,
    carelink,
    clarity,
    diasend,
    glimp,
    glooko,
    glucometerutils,
    libre,
    mysugr,
    nightscout,
    sidiary,
    tandem,
    tidepool,
)
from glucast.importers.exports.records import text
from glucast.importers.finishing.file_events import FileEvents, finish
from glucast.importers.left_out import DoseWatch
from glucast.importers.options import ReadOptions
from glucast.importers.plain import rows as plain
from glucast.importers.plain.flags import suggest
from glucast.importers.problems import UnknownFormat, quoted
from glucast.importers.report import FileReport
from glucast.importers.research import azt1d, d1namo, ohio, shanghai, t1d_uom
from glucast.importers.unpacking.delimited import read_delimited
from glucast.importers.unpacking.documents import Document, is_health_export
from glucast.importers.unpacking.encoding import find_encoding
from glucast.importers.unpacking.json_records import read_records
from glucast.importers.unpacking.table import MAX_COLUMNS, Row, Section, Table
from glucast.importers.unpacking.workbooks import XLS_MARK, XLSX_MARK, read_xls, read_xlsx

# The first to recognise a table reads it, so the particular come before the general.
_TABLE_FORMATS = (
    event_csv.EVENT_CSV,
    camaps.FORMAT,
    glimp.FORMAT,
    glucometerutils.FORMAT,
    clarity.FORMAT,
    libre.FORMAT,
    carelink.FORMAT,
    *tandem.FORMATS,
    tidepool.TABLE_FORMAT,
    *glooko.FORMATS,
    diasend.FORMAT,
    mysugr.FORMAT,
    sidiary.FORMAT,
    bioharness.FORMAT,
    *nightscout.TITLED_FORMATS,
    *t1d_uom.FORMATS,
    *d1namo.FORMATS,
    shanghai.FORMAT,
    azt1d.FORMAT,
    event_csv.WRONG_HEADER,
    nightscout.BARE_FORMAT,
    plain.FORMAT,
    plain.BARE_FORMAT,
)
_RECORD_FORMATS = (*nightscout.RECORD_FORMATS, tidepool.FORMAT)
_RECORDS_SAMPLED = 200
_HEADERS_TRIED = 10  # in a table of no known format, the widest of so many rows of text is taken for its header


def tables_in(document: Document) -> list[Table]:
    if document.data.startswith(XLS_MARK):
        return read_xls(document)
    if document.data.startswith(XLSX_MARK):
        return read_xlsx(document)
    return [read_delimited(document)]


def read_document(document: Document, options: ReadOptions) -> tuple[list[FileEvents], dict[str, UnknownFormat]]:
    """Also returns the refusal of each of a workbook's sheets that is of no known format."""
    if is_health_export(document.data):
        return [finish(apple_health.read_export(document, options))], {}
    head = b"" if document.data.startswith((XLS_MARK, XLSX_MARK)) else document.data[:4096]
    start = head.decode(find_encoding(head), "replace").lstrip()
    if head.startswith(b"%PDF"):
        raise UnknownFormat(f"{document.name}: is a PDF report; export the readings as CSV")
    if re.match(r'\[\s*(?:[\[\]{"\d]|$)|\{', start):
        return [_read_json(document, options)], {}
    if re.match(r"<[?!A-Za-z]", start):
        if re.match("<(?:!doctype )?html", start, re.IGNORECASE):
            raise UnknownFormat(f"{document.name}: is a web page, perhaps a login; download the export again")
        return [finish(ohio.read_xml(document, options))], {}
    files, unknown = [], {}
    for table in tables_in(document):
        try:
            files.append(_read_table(table, options))
        except UnknownFormat as error:
            unknown[table.name] = error
    if not files:
        raise next(iter(unknown.values()), UnknownFormat(f"{document.name}: is empty; export it again"))
    return files, unknown


def _read_json(document: Document, options: ReadOptions) -> FileEvents:
    sample = [record for _, record in islice(read_records(document), _RECORDS_SAMPLED)]
    if not sample:
        raise UnknownFormat(f"{document.name}: the JSON holds no records; export a period with readings")
    for format in _RECORD_FORMATS:
        if any(map(format.recognises, sample)):
            # Minified JSON is all one line, so records are counted instead.
            is_minified = document.data.count(b"\n") < len(sample) - 1
            report = FileReport(
                document.name, format.name, "record" if is_minified else "line", format.promises_glucose
            )
            collector = Collector(report, options)
            records = read_records(document)
            format.read(enumerate((record for _, record in records), 1) if is_minified else records, collector)
            return finish(collector)
    keys = list(dict.fromkeys(key for record in sample for key in record))[:MAX_COLUMNS]

    def rows() -> Iterator[Row]:
        yield 1, keys
        for number, (_, record) in enumerate(read_records(document), 1):
            yield number, [text(record, key) for key in keys]

    return _read_table(Table(document.name, rows, "record"), options)


def _read_table(table: Table, options: ReadOptions) -> FileEvents:
    if not table.head:
        raise UnknownFormat(f"{table.name}: is empty; export it again")
    width = max(len(cells) for _, cells in table.head)
    if width > MAX_COLUMNS:
        raise UnknownFormat(f"{table.name}: has more than the limit of {MAX_COLUMNS} columns; keep one reading a row")
    sections, whole = table.sections(options.columns), Section(table, -1, [""] * width, options.columns)
    for format in _TABLE_FORMATS:
        for section in filter(format.recognises, [whole] if format.is_headerless else sections):
            report = FileReport(table.name, format.name, table.place_word, format.promises_glucose)
            collector = Collector(report, options, is_strict=format.is_strict)
            collector.usual_order = format.usual_order
            collector.titles = [cell for cells in section.titles for cell in cells]
            watch = DoseWatch(section.header, () if format.accounts_for_doses else range(len(section.header)))
            format.read(replace(section, reject=collector.reject, watch=watch.see if watch.kinds else None), collector)
            watch.report_if_none_was_read(collector)
            return finish(collector)
    raise _refusal(table, max(sections[:_HEADERS_TRIED], key=lambda section: len(section.header), default=whole))


def _refusal(table: Table, section: Section) -> UnknownFormat:
    line, cells = table.head[0]
    place = f"{table.name}, {table.place_word} {line}"
    if len(table.head) == 1:
        return UnknownFormat(f"{place}: there are no readings after {quoted(','.join(cells))}; export it again")
    flags = suggest(section)
    cure = (
        f"say what its columns hold, as in {flags}"
        if flags
        else "give a CGM or meter export, a table with the columns time and glucose, "
        "or an event CSV with the header time,kind,value"
    )
    missing = [quoted(named[1]) for named in section.named if named not in section.named_columns()]
    problem = f"has no column {missing[0]}" if missing else f"unknown format, starting {quoted(','.join(cells))}"
    watch, report = DoseWatch(section.header, range(len(section.header))), FileReport(table.name, "")
    for _, cells in section.rows() if watch.kinds else ():
        watch.see(cells)
    for column in watch.first_amounts:
        why = f"the table is of no known format{f'; {cure}' if flags else ''}"
        report.leave_out(section.header[column], substance(watch.kinds[column]), why)
    return UnknownFormat(f"{place}: {problem}; {cure}", report.describe_left_out())
