"""Which sensor counts when several report. The choice depends only on the stored rows, so a restart repeats it."""

import heapq
import math
from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from operator import itemgetter

from glucast.clock import HOUR, MINUTE, MISSING_AFTER_DUE, USUAL_INTERVAL
from glucast.service.storage.store import Row
from glucast.signals.grid import MAX_GAP, STEP
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.sources.base import FURTHER_SENSOR

# A sensor is silent once its next reading is missed, which is before its last one goes stale.
_SILENT_AFTER = USUAL_INTERVAL + MISSING_AFTER_DUE
_SLOW_INTERVAL = 15 * MINUTE
_SLOW_SENSOR_GAP = (_SLOW_INTERVAL - MISSING_AFTER_DUE, _SLOW_INTERVAL + MISSING_AFTER_DUE)
# Whether a reading is used depends on no row older than this.
CONTEXT = HOUR
# Added to the name of a sensor's rows that were stamped by a wrong clock, so that they rank last.
WRONG_CLOCK = " (wrong clock)"
# The change and the direction are drawn from this much of the past: an hour, and the reading before it.
DIRECTION_SPAN = HOUR + STEP
# A sensor's readings tell its level for this long after the last.
_CARRIES_FOR = 6 * MINUTE
# mg/dL. Two sensors that differ by no more than this cannot turn the direction.
_SAME_LEVEL = 5.0


def used_events(rows: Iterable[Row], order: Sequence[str]) -> Iterator[Event]:
    """Time-sorted rows as events, each once. A reading is used only while every sensor before its own is silent.

    "NAME/DEVICE" comes right after NAME. Other sensors that are not in `order` come last.
    """
    rank = cache(lambda sensor: _rank(sensor, order))
    heard: dict[tuple[int, str], deque[float]] = defaultdict(lambda: deque(maxlen=3))

    def is_outranked(sensor: tuple[int, str], time: float) -> bool:
        return any(other < sensor and _is_reporting(times, time) for other, times in heard.items())

    for time, group in groupby(rows, itemgetter(0)):
        simultaneous = list(group)
        if len(simultaneous) == 1 and (row := simultaneous[0]).kind is Kind.CGM:  # nearly every row of a year
            heard[sensor := (rank(row.source), row.source)].append(time)
            if len(heard) == 1 or not is_outranked(sensor, time):
                yield Event(time, Kind.CGM, row.value)
            continue
        readings = []
        others = set()
        for _, kind, value, source in simultaneous:
            if kind is Kind.CGM:
                readings.append(((rank(source), source), value))
            else:
                others.add(Event(time, kind, value))
        if readings:
            sensor, value = min(readings)
            if not is_outranked(sensor, time):
                others.add(Event(time, Kind.CGM, value))
            for reporting in dict(readings):
                heard[reporting].append(time)
        yield from sorted(others)


def _moves(readings: Sequence[Row], order: Sequence[str]) -> dict[Event, Event | None]:
    """Other sensors' readings, each to what it is at the level of the newest one's sensor; None to leave it out."""
    ranked = sorted(readings, key=lambda row: (_rank(row.source, order), row.source), reverse=True)
    rows = {row.event: row for row in ranked}  # of two that are equal, the first sensor's
    used = [rows[event] for event in used_events(readings, order)]
    moves: dict[Event, Event | None] = {}
    shift, unsure_from = 0.0, math.inf
    for later, row in pairwise(reversed(used)):
        if row.time < used[-1].time - DIRECTION_SPAN:
            break
        if row.source != later.source:
            old, new = ([it for it in readings if it.source == source] for source in (row.source, later.source))
            if (step := _step_between(old, new, later)) is not None:
                shift += step
            elif later.value - row.value > _SAME_LEVEL:
                # The person may have risen, or only the sensor. An unknown fall is left in, since it can only warn.
                unsure_from = later.time - MAX_GAP
        if row.time > unsure_from:
            moves[row.event] = None
        elif abs(shift) > _SAME_LEVEL:
            value = min(max(round(row.value + shift), SENSOR_LOW + 1), SENSOR_HIGH - 1)
            moves[row.event] = row.event._replace(value=float(value))
    return moves


def _moved(used: Iterable[Event], moves: dict[Event, Event | None]) -> list[Event]:
    return [moved for event in used if (moved := moves.get(event, event))]


def _step_between(old: Sequence[Row], new: Sequence[Row], takes_over: Row) -> float | None:
    """How much higher the new sensor read than the old, when both were last known. None if they never were."""
    for reading in reversed(new):
        is_recent = takes_over.time - MAX_GAP <= reading.time <= takes_over.time
        if is_recent and (level := _level_at(old, reading.time)) is not None:
            return reading.value - level
    return None


def _level_at(own: Sequence[Row], time: float) -> float | None:
    """On the line through a sensor's last reading by then and the one a step before it."""
    earlier = [row for row in own if row.time <= time]
    if not earlier or time - (last := earlier[-1]).time > _CARRIES_FOR:
        return None
    before = next((row for row in reversed(earlier) if STEP - MINUTE <= last.time - row.time <= MAX_GAP), None)
    slope = (last.value - before.value) / (last.time - before.time) if before else 0.0
    return last.value + slope * (time - last.time)


def _rank(sensor: str, order: Sequence[str]) -> int:
    """Within a rank sensors go by name, which puts NAME before "NAME/DEVICE"."""
    if sensor in order:
        return order.index(sensor)
    sources = [name for name in order if sensor.startswith(name + FURTHER_SENSOR) and not sensor.endswith(WRONG_CLOCK)]
    return order.index(max(sources, key=len)) if sources else len(order)


def _is_reporting(times: deque[float], now: float) -> bool:
    shortest, longest = _SLOW_SENSOR_GAP
    is_slow = len(times) == 3 and all(shortest <= later - earlier <= longest for earlier, later in pairwise(times))
    return now - times[-1] < (longest if is_slow else _SILENT_AFTER)


class RecentReadings:
    """Every sensor's readings, packed, to tell what late ones change without asking the disk."""

    def __init__(self, order: Sequence[str]) -> None:
        self._order = order
        self._sensors: dict[str, tuple[array[float], array[float]]] = defaultdict(lambda: (array("d"), array("d")))

    def keep(self, row: Row) -> None:
        times, values = self._sensors[row.source]
        index = bisect_right(times, row.time)
        if not (index and times[index - 1] == row.time):
            times.insert(index, row.time)
            values.insert(index, row.value)
        else:
            values[index - 1] = min(values[index - 1], row.value)

    def holds(self, row: Row) -> bool:
        """Whether its sensor already has this value, or a lower one, for that time."""
        times, values = self.of_sensor(row.source)
        index = bisect_right(times, row.time)
        return bool(index) and times[index - 1] == row.time and values[index - 1] <= row.value

    def of_sensor(self, name: str) -> tuple[Sequence[float], Sequence[float]]:
        """Its times and its values."""
        return self._sensors.get(name, ((), ()))

    def add(self, rows: Sequence[Row]) -> tuple[set[Event], set[Event]]:
        """The readings that the engine is to gain, and those that it is to lose, to hold what `all_used` gives."""
        first, last = min(rows).time, max(rows).time + CONTEXT
        used_before, moves_before = set(self._used(first, last)), self._moves()
        for row in rows:
            self.keep(row)
        used_after, moves_after = set(self._used(first, last)), self._moves()
        moved_elsewhere = {event for event in (*moves_before, *moves_after) if not first <= event.time <= last}
        before = set(_moved(used_before | moved_elsewhere, moves_before))
        after = set(_moved(used_after | moved_elsewhere, moves_after))
        return after - before, before - after

    def all_used(self) -> tuple[Sequence[float], Sequence[float]]:
        """The times and the values of the used readings, with the step between two sensors taken out."""
        if len(self._sensors) == 1:
            return next(iter(self._sensors.values()))
        times, values = array("d"), array("d")
        moves = self._moves()
        for event in self._used(0, math.inf):
            if moved := moves.get(event, event):
                times.append(moved.time)
                values.append(moved.value)
        return times, values

    def newest(self) -> Event | None:
        return max(self._used(self._latest - self._context, self._latest), default=None)

    def source_of(self, reading: Event) -> str | None:
        names = [row.source for row in self._rows(reading.time - 1, reading.time) if row.event == reading]
        return min(names, key=lambda name: (_rank(name, self._order), name), default=None)

    def forget_until(self, time: float) -> None:
        for times, values in self._sensors.values():
            count = bisect_right(times, time)
            del times[:count], values[:count]

    def _moves(self) -> dict[Event, Event | None]:
        # The newest row may be an unused sensor's, and the oldest that is needed has a context of its own.
        start = self._latest - DIRECTION_SPAN - 2 * CONTEXT
        if sum(bool(times) and times[-1] > start for times, _ in self._sensors.values()) < 2:
            return {}
        return _moves(list(self._rows(start, self._latest)), self._order)

    @property
    def _latest(self) -> float:
        return max((times[-1] for times, _ in self._sensors.values() if times), default=0.0)

    @property
    def _context(self) -> float:
        return CONTEXT if len(self._sensors) > 1 else 1.0  # a lone sensor's readings are all used

    def _rows(self, start: float, end: float) -> Iterator[Row]:
        sensors = []
        for source, (times, values) in self._sensors.items():
            span = range(bisect_right(times, start), bisect_right(times, end))
            sensors.append([Row(times[index], Kind.CGM, values[index], source) for index in span])
        return heapq.merge(*sensors)

    def _used(self, first: float, last: float) -> Iterator[Event]:
        return (
            event for event in used_events(self._rows(first - self._context, last), self._order) if event.time >= first
        )
