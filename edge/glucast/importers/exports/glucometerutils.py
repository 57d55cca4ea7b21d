"""What `glucometer dump` prints: time, value, meal, method and comment, with no header and no unit."""

import re

from glucast.importers.cells.stamps import is_stamp
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.unpacking.table import Section
from glucast_bridge.events import Kind

_METHODS = {"cgm": Kind.CGM, "blood sample": Kind.FINGERSTICK, "time": None}
# A Libre reader's notes, in the comment of a scan or a test.
_NOTES = {
    Kind.CARBS: re.compile(r"\bfood \(([\d.]+) g\)"),
    Kind.BOLUS: re.compile(r"\brapid-acting insulin \(([\d.]+)\)"),
    Kind.BASAL_DOSE: re.compile(r"\blong-acting insulin \(([\d.]+)\)"),
}


def _recognises(section: Section) -> bool:
    if len(section.header) < 4 or section.table.sections():
        return False
    return (
        sum(cells[3].lower() in _METHODS and is_stamp(cells[0]) for cells in section.sample) > len(section.sample) / 2
    )


def _read(section: Section, collector: Collector) -> None:
    for line, (when, value, _, method, comment, *_) in section.rows():
        comment = comment.lower()
        if method.lower() not in _METHODS:
            collector.reject(line, "the method of measurement is unknown", method)
            continue
        kind = _METHODS[method.lower()]
        if kind is None or re.match(r"\(?(?:ketone|scan|control)", comment):
            collector.ignore(line, "scans, ketones and changes of the clock")
        else:
            collector.add_reading(line, when, kind, "high" if value == "inf" else value)
        for kind, pattern in _NOTES.items():
            if amount := pattern.search(comment):
                collector.add_amount(line, when, kind, amount[1])


FORMAT = TableFormat("glucometerutils dump", _recognises, _read, is_headerless=True, accounts_for_doses=True)
