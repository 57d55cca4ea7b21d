"""The glucose that has arrived, and what it calls for. Times are on the policy's steady clock unless they say so."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from glucast.alerts import Thresholds
from glucast.clock import HOUR, MINUTE
from glucast.service.alarms.levels import Alarm, severity, worst
from glucast_bridge.events import SAME_MOMENT

# Seconds. An older reading is history, and an older fingerstick no longer counts.
OLDEST_READING = HOUR
OLDEST_FINGERSTICK = 30 * MINUTE
# mg/dL past a level at which a reading is clear of it whatever the noise.
WELL_CLEAR = 20.0
# Dated anew after a change of clock, one reading may move by this much.
_SAME_READING = 5.0
# Just under a five-minute sensor's interval. Judged over this, a one-minute sensor flaps no more than that one.
_NOISE_WINDOW = 4.5 * MINUTE
# A reading is stale this long after the next was due, so a feed that lags by more is never current.
_LATE = 7 * MINUTE


@dataclass(frozen=True)
class Glucose:
    """A reading or a fingerstick, in mg/dL. One in doubt is dated by its arrival."""

    value: float
    source: str
    time: float  # by the wall clock when it arrived
    measured: float
    is_fingerstick: bool = False
    is_in_doubt: bool = False
    level: Alarm | None = None  # what it calls for
    # From the engine, if it has answered for this reading.
    calibrated: float | None = None
    direction: str | None = None
    minutes_to_low: float | None = None  # from when it was measured, by the untreated path
    is_typed: bool = False  # by the person, for whom a second value at once is a correction
    was_sure: bool = False  # only its age has come into doubt, by a power cut

    @property
    def lowest(self) -> float:
        return min(self.value, self.calibrated or self.value)


class Cause(NamedTuple):
    """An alarm, and the glucose that calls for it."""

    level: Alarm
    glucose: Glucose


def low_level(value: float, thresholds: Thresholds) -> Alarm | None:
    return Alarm.URGENT_LOW if value < thresholds.urgent_low else Alarm.LOW if value < thresholds.low else None


@dataclass
class Arrivals:
    last_arrival: float  # of a reading that was newer than all before it
    readings: list[Glucose] = field(default_factory=list)  # the newest, and those just before it, oldest first
    in_doubt: list[Glucose] = field(default_factory=list)  # a low for each source, and one from before a power cut
    fingersticks: list[Glucose] = field(default_factory=list)  # oldest first
    lags: list[float] = field(default_factory=list)  # how old the last two readings were when they arrived
    doubted: str | None = None  # a source whose stamps have come into doubt since its last reading

    @property
    def newest(self) -> Glucose | None:
        return self.readings[-1] if self.readings else None

    @property
    def lag(self) -> float | None:
        """Seconds by which the feed runs late, if it steadily does."""
        return self.lags[-1] if len(self.lags) == 2 and min(self.lags) > _LATE else None

    def add(self, glucose: Glucose, now: float, thresholds: Thresholds) -> None:
        """In any order. A low is known by its value alone, so that no model stands between it and the alarm."""
        glucose = replace(glucose, level=low_level(glucose.value, thresholds))
        if glucose.is_fingerstick:
            self._add_fingerstick(glucose, now)
        elif glucose.is_in_doubt:
            self.doubted = glucose.source
            self.in_doubt = [it for it in self.in_doubt if it.source != glucose.source or it.was_sure]
            self.in_doubt += [glucose] if severity(glucose.level) else []
        else:
            self._add_reading(glucose, now, thresholds)

    def resume_with(self, reading: Glucose, now: float, thresholds: Thresholds) -> None:
        """A reading that was found in the store, and so has not just arrived."""
        if self.newest is None or reading.measured > self.newest.measured + SAME_MOMENT:
            self.add(reading, now, thresholds)
            self.last_arrival, self.lags = reading.measured, []

    def judge(self, answered: Glucose, now: float) -> None:
        """Take the engine's answer for a reading that has arrived. It can make a low worse, and never milder."""
        for index, known in enumerate(self.readings):
            if _is_same(known, answered) and (known.level or now - known.measured <= OLDEST_READING):
                level = worst(answered.level, known.level if known.level is not Alarm.HIGH else None)
                self.readings[index] = replace(answered, measured=known.measured, level=level)

    def redate(self, times: Mapping[tuple[str, float], float]) -> None:
        """New wall-clock times, by source and old time."""
        for some in (self.readings, self.fingersticks):
            some[:] = [replace(it, time=times.get((it.source, it.time), it.time)) for it in some]

    def withdraw_fingerstick(self, time: float, value: float) -> None:
        self.fingersticks = [it for it in self.fingersticks if (it.time, it.value) != (time, value)]

    def by_sensor(self, thresholds: Thresholds, is_warned: bool) -> Cause | None:
        """What the readings call for, however long ago they stopped. `is_warned`: a low or its warning stands."""
        found = [Cause(it.level, it) for it in self.in_doubt if it.level]
        for source in dict.fromkeys(it.source for it in self.readings):
            own = [it for it in self.readings if it.source == source]
            last = min((it for it in own if it.measured >= own[-1].measured - SAME_MOMENT), key=lambda it: it.lowest)
            level = worst(last.level, *(it.level for it in own if _still_counts(it, last, thresholds)))
            # A warning is not yet a low, so a fast sensor's must last a while before it starts.
            if (
                level is Alarm.LOW_SOON
                and not is_warned
                and any(it.calibrated and not severity(it.level) for it in own)
            ):
                continue
            found += [Cause(level, last)] if level else []
        return max(found, key=lambda it: (severity(it.level), -it.glucose.lowest), default=None)

    def by_meter(self, now: float) -> Cause | None:
        """The last fingerstick, while it is low and recent."""
        last = self._last_fingerstick()
        if last and last.level and severity(last.level) and now - last.measured < OLDEST_FINGERSTICK:
            return Cause(last.level, last)
        return None

    def clear_by_meter(self) -> None:
        """With the sensor lost, a later fingerstick that is not low is the only good news there can be."""
        last = self._last_fingerstick()
        if last and not severity(last.level) and not last.is_in_doubt:
            self.readings = [replace(it, level=None) if it.measured < last.measured else it for it in self.readings]
            self.in_doubt = [it for it in self.in_doubt if it.measured >= last.measured]

    def _last_fingerstick(self) -> Glucose | None:
        if not self.fingersticks or self.fingersticks[-1].is_typed:
            return next(reversed(self.fingersticks), None)
        moment = self.fingersticks[-1].measured - SAME_MOMENT
        return min((it for it in self.fingersticks if it.measured >= moment), key=lambda it: it.value)

    def _add_reading(self, reading: Glucose, now: float, thresholds: Thresholds) -> None:
        if any(_is_same(known, reading) for known in self.readings):
            return
        own = [it for it in self.readings if it.source == reading.source]
        newest = self.newest.measured if self.newest else -math.inf
        if own and reading.measured < own[-1].measured - SAME_MOMENT:
            if reading.time > max(it.time for it in own) + SAME_MOMENT:  # the two clocks disagree on which is later
                self.add(replace(reading, measured=now, is_in_doubt=True), now, thresholds)
            return
        if reading.measured < newest - _NOISE_WINDOW:
            return  # it fills a gap
        if now - reading.measured > OLDEST_READING and not self.by_sensor(thresholds, is_warned=True):
            reading = replace(reading, level=None)
        if reading.measured > newest + _SAME_READING:
            is_same_burst = now - self.last_arrival < SAME_MOMENT
            earlier = self.lags[:-1] if is_same_burst else self.lags[-1:]
            self.last_arrival, self.lags = now, [*earlier, round(now - reading.measured)]
        if reading.source == self.doubted:
            self.doubted = None
        self.in_doubt = [it for it in self.in_doubt if not _is_superseded(it, reading)]
        recent = [it for it in self.readings if it.measured >= reading.measured - _NOISE_WINDOW]
        self.readings = sorted([*recent, reading], key=lambda it: it.measured)

    def _add_fingerstick(self, test: Glucose, now: float) -> None:
        recent = [it for it in self.fingersticks if now - it.measured < OLDEST_FINGERSTICK]
        is_known = any((it.time, it.value) == (test.time, test.value) for it in self.fingersticks)
        # A test that cannot be dated may be older than a low one, so it clears nothing.
        if not is_known and now - test.measured < OLDEST_FINGERSTICK and (severity(test.level) or not test.is_in_doubt):
            self.fingersticks = sorted([*recent, test], key=lambda it: round(it.measured))


def _is_same(one: Glucose, other: Glucose) -> bool:
    return (one.source, one.time, one.value) == (other.source, other.time, other.value)


def _is_superseded(in_doubt: Glucose, reading: Glucose) -> bool:
    later_by = reading.measured - in_doubt.measured
    if reading.source == in_doubt.source:
        later_by = max(later_by, reading.time - in_doubt.time)
    return later_by > SAME_MOMENT or (later_by >= -SAME_MOMENT and reading.value <= in_doubt.value)


def _still_counts(earlier: Glucose, last: Glucose, thresholds: Thresholds) -> bool:
    """Whether a low of a few minutes ago stands, because the last reading could be noise."""
    if earlier.level is Alarm.URGENT_LOW:
        return last.lowest < thresholds.urgent_low + WELL_CLEAR
    return earlier.level is Alarm.LOW and last.lowest < thresholds.low + WELL_CLEAR
