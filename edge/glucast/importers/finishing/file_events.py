"""Turns what a collector gathered from one file into events."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from glucast.clock import DAY, HOUR, MINUTE
from glucast.importers.basal import daily_rates, rates_in_force, with_endings, with_spans
from glucast.importers.cells.date_order import UnclearOrder, day_starts, find_order, order_shown_by
from glucast.importers.clock_changes import find_step_back, utc_offsets
from glucast.importers.collector import GLUCOSE_KINDS, KINDS, UNITS, Collector
from glucast.importers.finishing.copies import rows_to_keep
from glucast.importers.finishing.trust import check_glucose
from glucast.importers.glucose_units import to_mgdl
from glucast.importers.problems import quoted
from glucast.importers.report import FileReport
from glucast.units import hba1c_percent
from glucast_bridge.events import PLAUSIBLE_RANGE, WEARABLE_KINDS, Event, Kind, is_plausible

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_HIGHEST_MMOL_PER_MOL = 195  # 20 %, the highest plausible HbA1c
_FEWEST_SENSOR_READINGS = 6  # from one app
_LONGEST_UNSET = 30 * DAY  # for which a new pump may run before its clock is set


@dataclass(frozen=True)
class TimedValues:
    times: Floats
    values: Floats

    @classmethod
    def of(cls, events: list[Event]) -> "TimedValues":
        return cls(np.array([it.time for it in events], float), np.array([it.value for it in events], float))

    def events(self, kind: Kind) -> list[Event]:
        return list(map(Event._make, zip(self.times.tolist(), repeat(kind), self.values.tolist())))


@dataclass(frozen=True)
class FileEvents:
    """`offsets` holds the UTC offset at each time for which the file states one.

    `treatments` are Nightscout's, and are not yet in `series`. `typed` are the fingersticks that no meter sent.
    """

    report: FileReport
    series: dict[Kind, TimedValues]
    is_wall: bool
    offsets: TimedValues
    treatments: list[list[Event]]
    typed: list[Event]
    is_strict: bool  # Glucast's own file, which is kept as it was written

    def has(self, *kinds: Kind) -> bool:
        in_treatments = (event.kind in kinds for events in self.treatments for event in events)
        return any(kind in self.series for kind in kinds) or any(in_treatments)


def finish(collector: Collector) -> FileEvents:
    written = _written_times(collector)
    check_glucose(collector, written)
    rows_of = _rows_by_kind(collector, written)
    values = collector.column("value").copy()
    in_treatment = np.zeros(collector.count, bool)
    in_treatment[[row for rows in collector.treatments for row in rows]] = True
    for kind, rows in rows_of.items():
        unchecked = rows if kind in GLUCOSE_KINDS else rows[~in_treatment[rows]]
        values[unchecked] = _checked_values(collector, kind, unchecked)
    is_good = ~np.isnan(written + values)
    rows_of = {kind: rows[is_good[rows]] for kind, rows in rows_of.items() if is_good[rows].any()}

    offsets = _offsets(collector, written, values, rows_of)
    times = np.round(written - np.nan_to_num(offsets) + collector.column("delay"), 6)
    rows_of = {kind: rows[~in_treatment[rows]] for kind, rows in rows_of.items() if not in_treatment[rows].all()}
    series = {
        kind: _series(collector, kind, rows, TimedValues(times[rows], values[rows])) for kind, rows in rows_of.items()
    }
    if (basal_rows := rows_of.get(Kind.BASAL_RATE)) is not None:
        found, last_time = series[Kind.BASAL_RATE], times[is_good].max()
        series[Kind.BASAL_RATE] = _basal_rates(collector, basal_rows, found, written, last_time)
    kinds = collector.column("kind")

    def events(rows: range | list[int]) -> list[Event]:
        return [Event(times.item(row), KINDS[kinds[row]], values.item(row)) for row in rows if is_good[row]]

    is_stated = is_good & ~np.isnan(collector.column("offset"))
    return FileEvents(
        collector.report,
        {kind: found for kind, found in series.items() if len(found.times)},
        is_wall=bool(np.isnan(offsets[is_good]).any()),
        offsets=TimedValues(times[is_stated], offsets[is_stated]),
        treatments=list(filter(None, map(events, collector.treatments))),
        typed=events(collector.typed_rows),
        is_strict=collector.is_strict,
    )


def _rows_by_kind(collector: Collector, written: Floats) -> dict[Kind, Rows]:
    kinds = collector.column("kind")
    is_cgm = kinds == KINDS.index(Kind.CGM)
    if collector.is_kind_open and _are_sparse(written[is_cgm]):
        kinds = np.where(is_cgm, KINDS.index(Kind.FINGERSTICK), kinds)
        collector.note("the readings are too far apart for a sensor, and are read as fingersticks")
    for source, found in collector.rows_by_source.items():
        rows = np.array(found)
        if len(rows) < _FEWEST_SENSOR_READINGS or _are_sparse(written[rows]):
            kinds = kinds.copy()
            kinds[rows] = KINDS.index(Kind.FINGERSTICK)
            collector.note(f"the readings from {quoted(source)} are too few or far apart for a sensor: fingersticks")
    return {KINDS[code]: np.flatnonzero(kinds == code) for code in np.flatnonzero(np.bincount(kinds))}


def _offsets(collector: Collector, written: Floats, values: Floats, rows_of: dict[Kind, Rows]) -> Floats:
    """Each row's UTC offset. NaN throughout if the file stays on the wall clock."""
    offsets, lines = collector.column("offset").copy(), collector.column("line")
    is_good = ~np.isnan(written + values)
    is_wall, is_stated = is_good & np.isnan(offsets), is_good & ~np.isnan(offsets)
    steps = np.diff(written[is_good])
    newest_first = bool(np.sum(steps < 0) > np.sum(steps > 0))
    if zone := collector.options.timezone:
        for rows in (rows[is_wall[rows]] for rows in rows_of.values()):
            offsets[rows] = utc_offsets(written[rows], values[rows], zone, newest_first=newest_first)
    elif is_wall.any() and is_stated.any():
        problem = "times with and without a UTC offset are mixed; add --timezone, as in --timezone Europe/Berlin"
        raise collector.error(max(lines[is_wall][0], lines[is_stated][0]), problem)
    elif is_wall.any() and (cgm := rows_of.get(Kind.CGM)) is not None:
        row = find_step_back(written[cgm], newest_first=newest_first)
        collector.report.clock_goes_back_at = None if row is None else int(lines[cgm[row]])
    return offsets


def _series(collector: Collector, kind: Kind, rows: Rows, found: TimedValues) -> TimedValues:
    if kind in collector.echoes:
        kept = rows_to_keep(collector, kind, rows, found.times, found.values)
        return TimedValues(found.times[kept], found.values[kept])
    return _by_minute(kind, found) if kind in WEARABLE_KINDS and not collector.is_strict else found


def _basal_rates(
    collector: Collector, rows: Rows, found: TimedValues, written: Floats, last_time: float
) -> TimedValues:
    spans, temporary, daily = collector.spans, collector.temporary, collector.starts_in_schedule
    if not (spans or temporary or daily or collector.endings):
        return found
    points = list(zip(rows.tolist(), found.times.tolist(), found.values.tolist(), strict=True))
    changes = [(time, rate, temporary.get(row)) for row, time, rate in points if row not in spans and row not in daily]
    if listed := [(written.item(row), daily[row], rate) for row, _, rate in points if row in daily]:
        changes += [(time, rate, None) for time, rate in _scheduled(collector, listed, written)]
    rates = rates_in_force(changes)
    if changes and not rates and not spans:
        collector.leave_out("basal", "insulin", "the file has temporary rates or stops, but not the pump's schedule")
    endings = ((time, *collector.endings[row]) for row, time, _ in points if row in collector.endings)
    rates = with_endings(rates, endings, last_time)
    rates = with_spans(rates, ((time, value, spans[row]) for row, time, value in points if row in spans), last_time)
    rates = {time: rate for time, rate in rates.items() if is_plausible(Kind.BASAL_RATE, rate)}
    return TimedValues(np.array(list(rates), float), np.array(list(rates.values()), float))


def _scheduled(
    collector: Collector, listed: list[tuple[float, float, float]], written: Floats
) -> list[tuple[float, float]]:
    rates = daily_rates(listed, np.nanmin(written), np.nanmax(written))
    times, values = np.array(list(rates), float), np.array(list(rates.values()), float)
    if zone := collector.options.timezone:
        times -= utc_offsets(times, values, zone, newest_first=False)
    return list(zip(times.tolist(), values.tolist(), strict=True))


def _written_times(collector: Collector) -> Floats:
    """Before any offset is taken away. NaN where there is no such date."""
    days, day_of_row, seconds = list(collector.days), collector.column("day"), collector.column("seconds")
    usual = collector.usual_order or order_shown_by(collector.titles, like=days[0] if days else "")
    try:
        order = find_order(days, day_of_row, seconds, given=collector.options.date_order, usual=usual)
    except UnclearOrder as unclear:
        raise collector.error(collector.column("line")[unclear.row], str(unclear)) from None
    times = day_starts(days, order)[day_of_row] + seconds
    for row in np.flatnonzero(np.isnan(times)):
        collector.reject(collector.column("line")[row], "there is no such date", days[day_of_row[row]])
    for day, second, _ in collector.clock_first_set:
        early = day_starts([day], order)[0] + second - times
        for row in np.flatnonzero((early >= 0) & (early <= _LONGEST_UNSET)):
            collector.ignore(int(collector.column("line")[row]), "rows from before the pump's clock was set")
            times[row] = np.nan
    return times


def _checked_values(collector: Collector, kind: Kind, rows: Rows) -> Floats:
    """In the kind's own unit. NaN where the value was rejected."""
    written, lines = collector.column("value")[rows], collector.column("line")[rows]
    values = written.copy()
    if kind in GLUCOSE_KINDS:
        unit_codes = collector.column("unit")[rows]
        for code in np.unique(unit_codes):
            group = unit_codes == code
            values[group], unit = to_mgdl(values[group], lines[group], kind, UNITS[code], collector)
            collector.report.unit = collector.report.unit or unit
    lowest, highest = PLAUSIBLE_RANGE[kind]
    if kind is Kind.HBA1C:
        for row in np.flatnonzero((values >= highest) & (values <= _HIGHEST_MMOL_PER_MOL)):
            values[row] = hba1c_percent(values[row])
            if collector.is_strict:
                problem = f"hba1c {written[row]:g} looks like mmol/mol where % belongs; write {values[row]:.1f}"
                raise collector.error(lines[row], problem)
    for row in np.flatnonzero((values < lowest) | (values > highest)):
        if (temporary := collector.temporary.get(rows[row])) and temporary.is_percent:
            continue
        span = collector.spans.get(rows[row])
        if span and not span.is_rate and 0 <= values[row] * HOUR <= highest * span.duration:
            continue  # the units of a whole day
        reason, cell = f"the {kind} value is out of range", f"{written[row]:g}"
        if kind in WEARABLE_KINDS:  # an optional input must not stand in the way of a forecast
            collector.report.skip(int(lines[row]), reason, is_fault=True, example=cell)
        else:
            collector.reject(int(lines[row]), reason, cell)
        values[row] = np.nan
    return values


def _are_sparse(times: Floats) -> bool:
    """A meter is used hours apart and at no fixed interval."""
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    if len(steps) == 0 or (usual := np.median(steps)) <= 31 * MINUTE:
        return False
    return bool(usual > 61 * MINUTE or np.mean(np.abs(steps - usual) <= MINUTE) < 0.5)


def _by_minute(kind: Kind, series: TimedValues) -> TimedValues:
    """One value a minute, stamped when the minute ends."""
    samples = np.unique(np.column_stack([series.times, series.values]), axis=0)
    minutes, starts, counts = np.unique(np.ceil(samples[:, 0] / MINUTE), return_index=True, return_counts=True)
    if kind is Kind.PEAK_ACCELERATION:
        values = np.maximum.reduceat(samples[:, 1], starts)
    elif kind is Kind.STEPS:
        values = np.minimum(np.add.reduceat(samples[:, 1], starts), PLAUSIBLE_RANGE[kind][1])
    elif kind is Kind.POSTURE:  # the mean of 179° and -179° is not upright
        values = np.angle(np.add.reduceat(np.exp(1j * np.radians(samples[:, 1])), starts), deg=True)
    else:
        values = np.add.reduceat(samples[:, 1], starts) / counts
    return TimedValues(minutes * MINUTE, np.round(values, 3).astype(np.float64))
