"""Diasend's sheet of insulin and carbohydrate, known in any language by its units. The others are plain tables."""

import re

from glucast.importers.cells.dose_titles import DAILY_TOTAL
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.unpacking.table import Section
from glucast_bridge.events import Kind

_TIME, _RATE, _BOLUS, _CARBS = 0, 1, 3, 7
# The bolus is followed by its immediate and extended parts and its duration.
_UNITS = {_RATE: r"\w+/\w+", _BOLUS: r"\w+", 4: r"\w+", 5: r"\w+", 6: r"\w+\.?", _CARBS: "g"}


def _recognises(section: Section) -> bool:
    return (
        len(section.header) > _CARBS
        and "bas" in section.names[_RATE]
        and "bol" in section.names[_BOLUS]
        and all(re.search(rf"\({unit}\)$", section.header[c], re.IGNORECASE) for c, unit in _UNITS.items())
    )


def _read(section: Section, collector: Collector) -> None:
    total = section.column(DAILY_TOTAL)
    for line, cells in section.rows():
        collector.add_daily_total(line, cells[_TIME], section.title_of(total), cells[total])
        if not (cells[_RATE] or cells[_BOLUS] or cells[_CARBS]):
            collector.ignore(line, "daily totals and notes")
        collector.add(line, cells[_TIME], Kind.BASAL_RATE, cells[_RATE])
        collector.add_amount(line, cells[_TIME], Kind.BOLUS, cells[_BOLUS])
        collector.add_amount(line, cells[_TIME], Kind.CARBS, cells[_CARBS])


FORMAT = TableFormat("Diasend insulin and carbs", _recognises, _read, promises_glucose=False)
