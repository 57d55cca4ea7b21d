"""CamAPS FX's text report: a list for each signal, under its name and a row of stars."""

import re

from glucast.importers.cells.dose_titles import possible_kind, substance
from glucast.importers.cells.numbers import unit_named_in
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.options import DateOrder
from glucast.importers.unpacking.table import Section
from glucast.units import Unit
from glucast_bridge.events import Kind

_KINDS = {
    "meal": Kind.CARBS,
    "insulin bolus": Kind.BOLUS,
    "insulin infusion": Kind.BASAL_RATE,
    "glucose concentration": Kind.CGM,
    "fingerstick glucose concentration": Kind.FINGERSTICK,
    "sensor inserted": Kind.SENSOR_START,
}
_TITLE = re.compile(r"([^\W\d][\w ]{0,60}?) *\*{3,}")
# Tabs or spaces part the fields. After the value come a bolus's duration, or a mark on a calibration.
_ROW = re.compile(r"(\d[\d./-]{5,9}[ T]+\d\d?[:.]\d\d(?::\d\d)?(?: ?[ap]m\b)?)(?: +(\S+).*)?", re.IGNORECASE)


def _text(cells: list[str]) -> str:
    return " ".join(" ".join(cells).split())


def _title(text: str) -> str | None:
    match = _TITLE.fullmatch(text) if text.endswith("*") else None
    return match[1] if match else None


def _recognises(section: Section) -> bool:
    titles = {fold(_title(_text(cells)) or "") for _, cells in section.table.head}
    has_time_title = any(re.match(r"\(\w\w/\w\w/y+ h", _text(cells), re.IGNORECASE) for _, cells in section.table.head)
    return bool(titles & _KINDS.keys()) and (has_time_title or bool(titles & _KINDS.keys() - {"meal"}))


def _read(section: Section, collector: Collector) -> None:
    collector.merge_echoes(Kind.CGM, 30)
    collector.set_uploader("")
    title, kind, unit = "", None, None
    for line, cells in section.table.rows():
        text = _text(cells)
        if row := _ROW.fullmatch(text):
            if kind is Kind.CGM and line == section.table.unfinished_line and (row[2] or "0").isdigit():
                collector.reject(line, "the file ends in the middle of this row")  # 1 may be the start of 10.5
            elif kind:
                _read_row(line, row[1], kind, row[2] or "", unit, collector)
            elif row[2] and (dose := possible_kind(title)) and not re.search("prim|refill", fold(title)):
                collector.leave_out(title, substance(dose), "it is not among the lists of this format", line)
            else:
                collector.ignore(line, "primes, refills, alerts and other device records")
        elif found := _title(text):
            title, kind, unit = found, _KINDS.get(fold(found)), None
        elif text.startswith("("):
            unit = unit_named_in(text)
            collector.usual_order = DateOrder.MONTH_FIRST if text.lower().startswith("(mm") else DateOrder.DAY_FIRST
        elif kind and not text.lower().startswith(("time", "id:")):
            collector.reject(line, "the time cannot be read", text)


def _read_row(line: int, when: str, kind: Kind, cell: str, unit: Unit | None, collector: Collector) -> None:
    if kind is Kind.SENSOR_START:
        collector.add(line, when, kind, 1)
    elif not cell:
        collector.reject(line, "the row has no value")
    elif kind in (Kind.CARBS, Kind.BOLUS):
        collector.add_amount(line, when, kind, cell)
    else:
        collector.add(line, when, kind, re.sub(r"(?<=\d)c$", "", cell), unit)


FORMAT = TableFormat(
    "CamAPS FX report", _recognises, _read, is_headerless=True, accounts_for_doses=True, usual_order=DateOrder.DAY_FIRST
)
