"""Suggests the --column flags for a table that cannot be read without them."""

import math
import re
import shlex
from functools import lru_cache
from itertools import islice
from statistics import median

import numpy as np

from glucast.importers.cells import words
from glucast.importers.cells.dose_titles import certain_kind, is_total_or_part, possible_kind
from glucast.importers.cells.numbers import amount_or_none
from glucast.importers.cells.stamps import day_start, join_date_and_time, parse_stamp
from glucast.importers.finishing.behaviour import doubt_about_glucose
from glucast.importers.options import DateOrder
from glucast.importers.plain.columns import METER_HINT, NOT_A_READING, time_columns
from glucast.importers.problems import BadCell
from glucast.importers.unpacking.table import ABSENT, Section
from glucast_bridge.events import Kind

_ROWS_SAMPLED = 50_000  # half a year of readings; doses can start long after the first row
_GLUCOSE_RANGE = (2.0, 500.0)  # of a column's median, in either unit
_OTHER_MEASURES = r"duration|minutes|percent|weight|temperature|pressure|calori|battery|serial|\b(?:age|no|number)\b"
_HIGHEST_RATE = 3.0  # U/h; a larger number under the title "basal" is likelier an injection


def flag(role: str, section: Section, column: int) -> str:
    title = section.header[column]
    is_usable = title and title.isprintable() and len(title) < 80 and section.header.count(title) == 1
    return f"--column {role}={shlex.quote(title) if is_usable else column + 1}"


def dose_flag(section: Section, column: int, kind: Kind, typical: float) -> str:
    is_rate = kind is Kind.BASAL_DOSE and "basal" in section.names[column] and typical <= _HIGHEST_RATE
    return flag(Kind.BASAL_RATE if is_rate else kind, section, column)


def suggest(section: Section) -> str:
    """One flag for each kind that the table seems to hold and that its title does not settle."""
    time, date = time_columns(section)
    if time == ABSENT:
        return ""
    numbers: dict[int, list[float]] = {c: [] for c in range(len(section.header)) if c not in (time, date)}
    stamps: dict[int, list[str]] = {column: [] for column in numbers}
    for _, cells in islice(section.rows(), _ROWS_SAMPLED):
        when = cells[time] if date == ABSENT else join_date_and_time(cells[date], cells[time])
        for column, found in numbers.items():
            if cells[column] and (number := amount_or_none(cells[column])):
                found.append(number)
                stamps[column].append(when)
    numbers = {column: found for column, found in numbers.items() if found}
    flags = _glucose_flags(section, numbers, stamps)
    settled = {certain_kind(title) for title in section.header}
    for column, found in numbers.items():
        kind = possible_kind(section.header[column])
        if kind and kind not in settled and not is_total_or_part(section.header[column]):
            settled.add(kind)
            flags.append(dose_flag(section, column, kind, median(found)))
    return " ".join(flags)


def _glucose_flags(section: Section, numbers: dict[int, list[float]], stamps: dict[int, list[str]]) -> list[str]:
    names = [words.spaced(title) for title in section.header]
    columns = [
        column
        for column, found in numbers.items()
        if _GLUCOSE_RANGE[0] <= median(found) <= _GLUCOSE_RANGE[1]
        and (names[column] or section.index < 0)
        and not re.search(f"{NOT_A_READING}|{_OTHER_MEASURES}", names[column])
        and not possible_kind(section.header[column])
        and _behaves_like_glucose(stamps[column], found, is_titled=bool(re.search(words.GLUCOSE, names[column])))
    ]
    columns.sort(key=lambda column: (not re.search(words.GLUCOSE, names[column]), -len(numbers[column])))
    meters = [column for column in columns if re.search(METER_HINT, names[column])]
    others = [c for c in columns if c not in meters and (not meters or re.search(words.GLUCOSE, names[c]))]
    return [flag(role, section, found[0]) for role, found in (("glucose", others), ("fingerstick", meters)) if found]


def _behaves_like_glucose(stamps: list[str], numbers: list[float], *, is_titled: bool) -> bool:
    """A constant is passed over even in a table that is too short to be refused."""
    times, values = np.array(list(map(_rough_time, stamps))), np.array(numbers)
    is_usable = ~np.isnan(times) & (values > 0)
    is_constant = len(numbers) > 2 and len(set(numbers)) == 1 and not is_titled
    return not is_constant and not doubt_about_glucose(times[is_usable], values[is_usable], is_titled=is_titled)


def _rough_time(cell: str) -> float:
    """The order of day and month is not settled yet. A wrong one moves whole days, and leaves each as it is."""
    try:
        day, seconds, _ = parse_stamp(cell)
    except BadCell:
        return math.nan
    return _midnight(day) + seconds if day else seconds


@lru_cache(maxsize=64)
def _midnight(day: str) -> float:
    return next((start for order in DateOrder if (start := day_start(day, order)) is not None), math.nan)
