"""Glooko: a file for each signal. Every language keeps the English order of columns, with the time first."""

import re
from collections.abc import Callable

from glucast.clock import MINUTE
from glucast.importers.cells import words
from glucast.importers.cells.numbers import number_or_none, unit_named_in
from glucast.importers.cells.stamps import is_stamp
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.unpacking.table import ABSENT, Section
from glucast_bridge.events import Kind

_MARKS = {1: "low", 2001: "high", 0.1: "low", 111.1: "high"}  # in mg/dL and in mmol/L
_DATE_RANGE = re.compile(r".+:\s*[\d./-]{8,10} - [\d./-]{8,10}")
_DELIVERED = "insulin delivered|abgegebenes insulin"
_INSULIN_TYPE = "insulin typ"
_INSULIN = f"{words.INSULIN}|{words.RAPID_BRANDS}|{words.LONG_BRANDS}"
_SUSPENDED = re.compile("suspen|sospe|unterbr|pause|onderbr|stop|arret|avbr")


def _width(section: Section) -> int:
    """The number of columns, if Glooko's line of name and dates stands above them."""
    is_titled = any(_DATE_RANGE.fullmatch(cell) for cells in section.titles[-1:] for cell in cells[1:])
    return sum(map(bool, section.header)) if is_titled and _starts_with_time(section) else 0


def _starts_with_time(section: Section) -> bool:
    return not section.sample or any(is_stamp(cells[0]) for cells in section.sample[:5])


def _column(section: Section, name: str, place: int) -> int:
    named = section.column(name)
    return place if named == ABSENT and not _has_known_titles(section) else named


def _has_known_titles(section: Section) -> bool:
    return ABSENT not in (section.column(_INSULIN_TYPE), section.column(_DELIVERED)) and _starts_with_time(section)


def _is_in_grams(title: str) -> bool:
    return bool(re.search(r"\((?:g|г)\w*\)", title, re.IGNORECASE))


def _is_glucose(section: Section) -> bool:
    is_named = section.column("cgm gl[uy][ck]ose ?(?:value|wert)") == 1 and len(section.header) <= 3
    return (is_named and _starts_with_time(section)) or (
        _width(section) in (3, 4) and bool(unit_named_in(section.header[1]))
    )


def _read_glucose(section: Section, collector: Collector) -> None:
    """The meter's file has one column more, which says whether the value was typed in."""
    is_meter = _width(section) == 4 and not re.search(rf"{words.SENSOR}|\bmcg\b", section.names[1])
    kind, unit = Kind.FINGERSTICK if is_meter else Kind.CGM, unit_named_in(section.header[1])
    for line, cells in section.rows():
        cell = _MARKS.get(number_or_none(cells[1]) or 0, cells[1])
        if is_meter and cells[2]:
            collector.add_typed_test(line, cells[0], cell, unit)
        else:
            collector.add_reading(line, cells[0], kind, cell, unit)


def _is_boluses(section: Section) -> bool:
    if _has_known_titles(section):
        return section.column("carbs input|kohlenhydrataufnahme") != ABSENT
    return _width(section) == 9 and bool(unit_named_in(section.header[2]))


def _read_boluses(section: Section, collector: Collector) -> None:
    """The glucose here is what was typed into the calculator."""
    dose, carbs = _column(section, _DELIVERED, 5), _column(section, "carbs input|kohlenhydrataufnahme", 3)
    for line, cells in section.rows():
        collector.add_amount(line, cells[0], Kind.BOLUS, cells[dose])
        _add_carbs(line, cells[0], cells[carbs], section.header[carbs], collector)


def _add_carbs(line: int, when: str, cell: str, title: str, collector: Collector) -> None:
    if _is_in_grams(title) or "(" not in title:
        collector.add_amount(line, when, Kind.CARBS, cell)
    elif collector.amount(line, cell):
        collector.leave_out(title, "carbohydrate", "its unit is not grams", line)


def _is_basal(section: Section) -> bool:
    return section.has("rate") if _has_known_titles(section) else _width(section) == 7 and "%" in section.header[3]


def _read_basal(section: Section, collector: Collector) -> None:
    basal_type, duration = _column(section, _INSULIN_TYPE, 1), _column(section, "duration|dauer", 2)
    rate, dose = _column(section, "rate$", 4), _column(section, _DELIVERED, 5)
    for line, cells in section.rows():
        when, seconds = cells[0], collector.amount(line, cells[duration]) * MINUTE
        if cells[rate] or _SUSPENDED.search(fold(cells[basal_type])):
            collector.add_basal_span(line, when, cells[rate] or 0, seconds, is_rate=True)
        elif cells[dose] and seconds:
            collector.add_basal_span(line, when, cells[dose], seconds)
        elif cells[dose]:  # from a pen
            collector.add_amount(line, when, Kind.BASAL_DOSE, cells[dose])
        else:
            collector.leave_out(section.header[rate], "insulin", "the row gives neither a rate nor an amount", line)


def _is_totals(section: Section) -> bool:
    return _width(section) == 5 and bool(re.search(words.INSULIN, section.names[2]))


def _read_totals(section: Section, collector: Collector) -> None:
    for line, cells in section.rows():
        collector.ignore(line, "daily totals, which only serve as a check")
        collector.add_daily_total(line, cells[0], section.header[2], cells[2])


def _read_injections(section: Section, collector: Collector) -> None:
    """The file of other medicines has the same layout, and some people log their insulin there."""
    for line, (when, name, units, insulin_type, *_) in section.rows():
        insulin = fold(f"{name} {insulin_type}")
        is_long, is_rapid = re.search(words.LONG_ACTING, insulin), re.search(words.RAPID_ACTING, insulin)
        if not re.search(_INSULIN, f"{insulin} {section.names[3]}"):
            collector.ignore(line, "medicines other than insulin")
        elif bool(is_long) != bool(is_rapid) and not re.search(r"mix|misch|\d\d \d\d", insulin):
            collector.add_amount(line, when, Kind.BASAL_DOSE if is_long else Kind.BOLUS, units)
        elif collector.amount(line, units):
            collector.leave_out(section.header[2], "insulin", "it is named as neither rapid nor long-acting", line)


def _read_carbs(section: Section, collector: Collector) -> None:
    for line, cells in section.rows():
        collector.add_amount(line, cells[0], Kind.CARBS, cells[1])


def _read_food(section: Section, collector: Collector) -> None:
    for line, cells in section.rows():
        if number_or_none(cells[7]) in (None, 1):
            collector.add_amount(line, cells[0], Kind.CARBS, cells[2])
        elif collector.amount(line, cells[2]):
            collector.leave_out(section.header[2], "carbohydrate", "it may be for one serving or for all", line)


def _has_only_notes(section: Section) -> bool:
    """Alarms, exercise and notes, or any file that is empty, as most in an export are."""
    has_numbers = any(number_or_none(cells[1]) is not None for cells in section.sample)
    return _width(section) > 0 and (not section.sample or (_width(section) <= 5 and not has_numbers))


def _read_notes(section: Section, collector: Collector) -> None:
    for line, _ in section.rows():
        collector.ignore(line, "alarms, exercise and notes")


_FILES: dict[str, tuple[Callable[[Section], bool], Callable[[Section, Collector], None]]] = {
    "glucose": (_is_glucose, _read_glucose),
    "boluses": (_is_boluses, _read_boluses),
    "basal": (_is_basal, _read_basal),
    "daily totals": (_is_totals, _read_totals),
    "injections or medicines": (lambda s: _width(s) == 4, _read_injections),
    "carbs": (lambda s: _width(s) == 2 and _is_in_grams(s.header[1]), _read_carbs),
    "food": (lambda s: _width(s) == 8 and _is_in_grams(s.header[2]), _read_food),
    "file with no amounts": (_has_only_notes, _read_notes),
}
FORMATS = tuple(
    TableFormat(f"Glooko {name}", recognises, read, promises_glucose=name == "glucose", accounts_for_doses=True)
    for name, (recognises, read) in _FILES.items()
)
