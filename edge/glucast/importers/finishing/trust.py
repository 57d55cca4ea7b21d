"""No table is read on trust: its readings must behave like glucose."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from glucast.importers.collector import GLUCOSE_KINDS, KINDS, UNITS, Collector
from glucast.importers.finishing.behaviour import as_mgdl, disagree, doubt_about_glucose
from glucast.importers.problems import NotGlucose

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_MOST_LISTS = 30  # the longest so many are judged; more are stretches of one list between notes


def check_glucose(collector: Collector, times: Floats) -> None:
    """Refuses a table of no known format. A known format says what it holds, so it only gets a warning."""
    if collector.is_strict:
        return
    values, kinds, units = collector.column("value"), collector.column("kind"), collector.column("unit")
    is_number = np.isfinite(values) & (values > 0) & ~np.isnan(times)
    for kind in GLUCOSE_KINDS:
        of_kind = is_number & (kinds == KINDS.index(kind))
        for rows in (np.flatnonzero(of_kind & (units == unit)) for unit in range(len(UNITS))):
            if not (found := _doubt(collector, times, rows)):
                continue
            row, doubt = found
            place = f"{collector.report.place_word} {collector.column('line')[row]}"
            if collector.is_glucose_titled is not None:
                raise NotGlucose(
                    f"{collector.report.name}, {place}: the column read as glucose does not behave like it: {doubt}; "
                    "give a CGM or meter export, or a table with one kind of value in each column and a title over each"
                )
            collector.report.cautions.append(f"the {kind} series from {place} on does not behave like glucose: {doubt}")


def _doubt(collector: Collector, times: Floats, rows: Rows) -> tuple[int, str] | None:
    """With the first row of the list at fault. Lists under titles that were not understood share one column."""
    values, is_titled = collector.column("value"), collector.is_glucose_titled is not False
    if not len(rows):
        return None
    lists = _longest(np.split(rows, np.searchsorted(rows, np.unique(collector.list_starts))))
    # With no title between two lists, time starts again. So it does after a journey, so those need not agree.
    steps = np.sign(np.diff(times[rows]))
    restarts = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1)) + 1
    untitled = _longest(np.split(rows, restarts)) if collector.list_starts and len(restarts) < _MOST_LISTS else []
    for part in (*lists, *untitled, rows):
        if doubt := doubt_about_glucose(times[part], values[part], is_titled=is_titled):
            return int(part[0]), doubt
    for longer, shorter in combinations(lists, 2):
        if disagree(times[shorter], as_mgdl(values[shorter]), times[longer], as_mgdl(values[longer])):
            return int(shorter[0]), "it holds several lists, which say different things of the same minutes"
    return None


def _longest(lists: list[Rows]) -> list[Rows]:
    lists = sorted((rows for rows in lists if len(rows)), key=len, reverse=True)
    return lists[:_MOST_LISTS] if len(lists) > 1 else []
