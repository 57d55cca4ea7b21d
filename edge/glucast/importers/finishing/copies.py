"""Drops the rows of one file that repeat another, and counts them."""

from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from glucast.importers.collector import Collector
from glucast.importers.finishing.one_sensor import extras, of_other_uploaders
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.copies import find_copies

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_REPEATS = "repeats of another row"


def rows_to_keep(collector: Collector, kind: Kind, rows: Rows, times: Floats, values: Floats) -> Rows:
    """As indexes into `rows`, which are all of this kind."""

    def without(indexes: Rows, is_dropped: NDArray[np.bool_], reason: str) -> Rows:
        for line in np.sort(collector.column("line")[rows[indexes[is_dropped]]]).tolist():
            collector.ignore(line, reason)
            collector.report.merged[kind] += 1
        return indexes[~is_dropped]

    seconds, order = collector.echoes[kind], np.lexsort((values, times))
    if kind is not Kind.CGM:
        is_copy = np.zeros(len(rows), bool)
        is_copy[find_copies(list(map(Event, times[order].tolist(), repeat(kind), values[order].tolist())), seconds)] = 1
        return np.sort(without(order, is_copy, _REPEATS))
    uploaders = collector.column("uploader")[rows]
    by_uploader = order[np.argsort(uploaders[order], kind="stable")]
    parts = []
    for own in np.split(by_uploader, np.flatnonzero(np.diff(uploaders[by_uploader])) + 1):
        own = without(own, _echoes(times[own], values[own], seconds), _REPEATS)
        if collector.uploaders:
            own = without(own, extras(times[own], values[own]), "repeats and typed values between a sensor's readings")
        parts.append(own)
    if len(parts) == 1:
        return np.sort(parts[0])
    kept = order[np.isin(order, np.concatenate(parts))]
    is_unused = of_other_uploaders(times[kept], values[kept], uploaders[kept])
    return np.sort(without(kept, is_unused, "a second uploader's readings of the same minutes"))


def _echoes(times: Floats, values: Floats, seconds: float) -> NDArray[np.bool_]:
    """As `find_copies`, for readings, which are too many to take one by one."""
    order, is_echo = np.lexsort((times, values)), np.zeros(len(times), bool)
    is_echo[order[1:]] = (np.diff(values[order]) == 0) & (np.diff(times[order]) <= seconds)
    return is_echo
