"""Joins the files of one person into one recording."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from glucast.clock import DAY, MINUTE, Clock
from glucast.errors import GlucastError
from glucast.importers.collector import GLUCOSE_KINDS
from glucast.importers.finishing.file_events import FileEvents, TimedValues
from glucast.importers.merging.copies import real_tests, with_treatments_settled
from glucast.importers.options import ReadOptions
from glucast.recording import Recording
from glucast.units import Unit
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.protocols.copies import COPIED_WITHIN, SAME_AMOUNT

# Another export of the same event may have another device's time, or have been rounded to 0.1 mmol/L.
_SAME_TIME = {Kind.CGM: 45.0, Kind.FINGERSTICK: 2 * MINUTE, Kind.SENSOR_START: 10 * MINUTE}
_SAME_GLUCOSE = 1.5  # mg/dL
_MOST_IN_A_WINDOW = 200  # events compared with each one; bounds the time taken by a file whose stamps are all alike


def merge(files: Sequence[FileEvents], options: ReadOptions) -> tuple[Recording, Counter[Kind]]:
    """Also returns the number of copies of each kind that were dropped."""
    files = [file for file in files if file.has(*Kind)]
    clock = _clock(files, options)
    files = with_treatments_settled(files)
    series: dict[Kind, TimedValues] = {}
    merged = sum((file.report.merged for file in files), Counter[Kind]())
    for kind in Kind:
        parts = [file.series[kind] for file in files if kind in file.series]
        series[kind] = _merge_kind(kind, _finest_basal(files) if kind is Kind.BASAL_RATE else parts)
        merged[kind] += sum(len(part.times) for part in parts) - len(series[kind].times)
    tests = real_tests(series, files)
    merged[Kind.FINGERSTICK] += len(series[Kind.FINGERSTICK].times) - len(tests.times)
    series[Kind.FINGERSTICK] = tests
    events: list[Event] = []
    while series:  # each is freed as it is used
        kind, found = series.popitem()
        events += found.events(kind)
    events.sort()
    units: Counter[Unit] = Counter()
    for file in files:
        if file.report.unit:
            units[file.report.unit] += sum(len(file.series[k].times) for k in GLUCOSE_KINDS if k in file.series)
    return Recording(events, clock, max(units, key=units.__getitem__, default=Unit.MGDL)), merged


def disagreements(files: Sequence[FileEvents]) -> list[str]:
    """Two sensors on one person rise and fall together. Files that do not were probably joined by mistake."""
    traces = [(file.report.name, _distinct(file.series[Kind.CGM])) for file in files if Kind.CGM in file.series]
    for (name, one), (other_name, other) in combinations(traces, 2):
        if one.times[0] > other.times[-1] or other.times[0] > one.times[-1]:
            continue
        nearest = np.minimum(np.searchsorted(other.times, one.times - 5 * MINUTE), len(other.times) - 1)
        is_paired = np.abs(other.times[nearest] - one.times) <= 5 * MINUTE
        ratios = np.log(one.values[is_paired] / other.values[nearest[is_paired]])
        # Three hours of pairs, whose ratio typically strays by over 12 % from its usual value.
        if len(ratios) >= 36 and np.median(np.abs(ratios - np.median(ratios))) > 0.12:
            return [
                f"{name} and {other_name} disagree where they overlap; check that they are one person's, and --timezone"
            ]
    return []


def _finest_basal(files: Sequence[FileEvents]) -> list[TimedValues]:
    """Hourly sums count only outside the time that another file covers."""
    found = [(file.report.has_coarse_basal, rates) for file in files if (rates := file.series.get(Kind.BASAL_RATE))]
    fine = [rates for is_coarse, rates in found if not is_coarse]
    parts = list(fine)
    for rates in (rates for is_coarse, rates in found if is_coarse):
        is_kept = np.ones(len(rates.times), bool)
        for other in fine:
            is_kept &= (rates.times < other.times.min()) | (rates.times > other.times.max())
        if is_kept.any():
            parts.append(TimedValues(rates.times[is_kept], rates.values[is_kept]))
    return parts


def _merge_kind(kind: Kind, parts: list[TimedValues]) -> TimedValues:
    kept = TimedValues(np.empty(0), np.empty(0))
    # The most exact copy of an event is kept, whatever the order in which the files were given.
    for part in sorted(map(_distinct, parts), key=lambda s: (not _has_seconds(s), -len(s.times), s.times[0])):
        is_new = ~_already_in(kept, part, kind)
        times, values = np.append(kept.times, part.times[is_new]), np.append(kept.values, part.values[is_new])
        order = np.argsort(times, kind="stable")
        kept = TimedValues(times[order], values[order])
    return kept


def _distinct(series: TimedValues) -> TimedValues:
    order = np.lexsort((series.values, series.times))
    times, values = series.times[order], series.values[order]
    is_first = np.append(True, (np.diff(times) != 0) | (np.diff(values) != 0))
    return TimedValues(times[is_first], values[is_first])


def _already_in(kept: TimedValues, part: TimedValues, kind: Kind) -> NDArray[np.bool_]:
    if kind in WEARABLE_KINDS or not len(kept.times):
        return np.isin(part.times, kept.times)
    tolerance = _SAME_GLUCOSE if kind in GLUCOSE_KINDS else SAME_AMOUNT
    window = _SAME_TIME.get(kind, COPIED_WITHIN[Kind.BOLUS])
    if _has_seconds(kept) != _has_seconds(part):
        window = max(window, MINUTE)
    # Identical events pair off first. Each original then has one copy at most: two equal doses are two events.
    kept_points, part_points = kept.times + 1j * kept.values, part.times + 1j * part.values
    is_copy, is_matched = np.isin(part_points, kept_points), np.isin(kept_points, part_points)
    starts = np.searchsorted(kept.times, part.times - window, "right")
    ends = np.searchsorted(kept.times, part.times + window, "left")
    for row in np.flatnonzero((ends > starts) & ~is_copy):
        for other in range(starts[row], min(ends[row], starts[row] + _MOST_IN_A_WINDOW)):
            if not is_matched[other] and abs(kept.values[other] - part.values[row]) <= tolerance:
                is_copy[row] = is_matched[other] = True
                break
    return is_copy


def _has_seconds(series: TimedValues) -> bool:
    """A spreadsheet drops them when it saves a file."""
    return bool((series.times % MINUTE).any())


def _clock(files: Sequence[FileEvents], options: ReadOptions) -> Clock:
    if options.timezone:
        return Clock(zone=options.timezone)
    wall, absolute = ([file.report.name for file in files if file.is_wall is is_wall] for is_wall in (True, False))
    if wall and absolute:
        raise GlucastError(
            f"{wall[0]} has wall-clock times but {absolute[0]} has UTC times; "
            "add --timezone, as in --timezone Europe/Berlin, to join them"
        )
    return Clock(offsets=_offset_changes(files)) if absolute else Clock(is_wall=True)


def _offset_changes(files: Sequence[FileEvents]) -> tuple[tuple[float, float], ...]:
    times = np.concatenate([file.offsets.times for file in files])
    offsets = np.concatenate([file.offsets.values for file in files])
    if not offsets.any():
        return ()
    order = np.argsort(times, kind="stable")
    times, offsets = times[order], offsets[order]
    # An uploader that knows no local time writes UTC. Between rows that do know it, such rows say nothing.
    local = np.concatenate([[-np.inf], times[offsets != 0], [np.inf]])
    following = np.searchsorted(local, times)
    is_telling = (offsets != 0) | (local[following] - local[following - 1] > DAY)
    times, offsets = times[is_telling], offsets[is_telling]
    changes = np.append(True, np.diff(offsets) != 0)
    return tuple(zip(times[changes].tolist(), offsets[changes].tolist(), strict=True))
