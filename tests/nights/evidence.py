"""What the glucose calls for at each moment, from the values that were really handed over.

There are two answers: the alarms that *must* stand, and those that *may*. They differ only where the service cannot
know what the checker knows, or the promises leave room. Each such allowance is named where it is made.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from tests.nights.arrivals import SECONDS, find_arrivals
from tests.nights.plan import DISK_FAULTS, HOUR, MINUTE
from tests.nights.readings import Readings

TICK = 20  # seconds between the service's looks at the clock in these nights
SLACK = TICK + 5
HIGH = 250
WELL_CLEAR = 20
_NOISE_WINDOW = 4.5 * MINUTE
_ENDS_ABOVE = {"urgent_low": 6, "low": 8, "high": 20}  # mg/dL past its level at which an alert state ends


class Verdict(NamedTuple):
    """Each maps an alarm to the values that it rests on. A low includes the milder ones."""

    must: dict
    may: dict


class Evidence:
    def __init__(self, record):
        self.record, self.plan = record, record.plan
        self.intervals = self.plan.intervals()
        self._forgettings = list(self._find_forgettings())
        self.arrivals = find_arrivals(record)
        self.tests = [it for it in self.arrivals if it.is_fingerstick]
        self.readings = Readings(self, [it for it in self.arrivals if not it.is_fingerstick])
        self.sensors = {
            name: Readings(self, [it for it in self.readings.all if it.sensor == name]) for name in self.intervals
        }
        self._pulls = [(it.time, self._disagreements(it)) for it in self.tests]
        self.levels, self._may_warn = cache(self._levels), cache(self._may_warn_of)

    def run_at(self, time):
        return next((it for it in self.record.runs if it.start <= time < it.end), None)

    def is_watching(self, time):
        return bool(self.run_at(time)) and not any(it.end > time for it in self.plan.during(["sleep"], time, time))

    def unsure_boots(self, start, end):
        return [it.start for it in self.record.runs if it.is_clock_unsure and start < it.start <= end]

    def may_have_forgotten(self, event, time):
        """Whether a restart may have lost what happened at `event`."""
        return any(first <= event <= last and since <= time <= until for first, last, since, until in self._forgettings)

    def may_ever_forget(self, event, time):
        """The same, even if the disk has since given it back."""
        return any(first <= event <= last and since <= time for first, last, since, _ in self._forgettings)

    def is_known(self, it, time):
        if not it.time <= time < it.withdrawn:
            return False
        return not self._forgettings or any(
            not self.may_have_forgotten(each, time) for each in it.hand_overs if each <= time
        )

    def may_be_known(self, it, time):
        return it.time <= time and (time < it.withdrawn or self.may_have_forgotten(it.withdrawn, time))

    def calibrated(self, it, time):
        """The least and most that calibration can make of a value: no more than a fingerstick has disagreed."""
        gaps = [gap for since, some in self._pulls if since <= time for gap in some]
        if it.is_fingerstick or not gaps:
            return it.value, it.value
        gain = max(it.value / 100, 1)
        return max(it.value - gain * max(*gaps, 0) - 3, 0.6 * it.value), it.value - gain * min(*gaps, 0) + 3

    def at(self, time, is_answered, may_be_answered):
        """The two callbacks tell whether a meter's low has been answered."""
        must, may = {}, {}
        run = self.run_at(time)
        for own in self.sensors.values():
            self._judge_sensor(own, time, must, may)
        self._judge_meters(time, must, may, is_answered, may_be_answered)
        if (run and not run.reads_a_sensor) or self.readings.is_silent(time):
            must["no_data"] = []
        if self.readings.may_be_silent(time):
            may["no_data"] = []
        if "low_soon" in may or "no_data" in may:  # either may sound in a high's place
            must.pop("high", None)
        return Verdict(must, may)

    def _judge_sensor(self, own, time, must, may):
        for it in own.newest(time):
            if not self.is_known(it, time) or it.time - it.earliest > 6 * HOUR:
                continue
            # New levels say nothing of a reading whose sensor has already fallen silent.
            lows = self._lows(
                it.value, it, it.time if self.plan.night_levels and own.may_be_silent(time) else time, min
            )
            if lows and not (own.may_be_silent(time) and self._may_be_cleared(it, time, self.arrivals)):
                _add(must, lows, it)
        newest = own.newest(time)
        is_plain = not (self._pulls or own.may_be_silent(time)) and all(self.is_known(it, time) for it in newest)
        if is_plain and newest and all(it.value > HIGH and not it.is_in_doubt for it in newest):
            _add(must, ["high"], newest[0])
        for it in own.may_be_newest(time):
            if (alarms := self._may_call_for(it, own, time)) and own.is_silent(time):
                alarms = [] if self._is_cleared(it, time) else [x for x in alarms if x != "high"]
            _add(may, alarms, it)

    def _judge_meters(self, time, must, may, is_answered, may_be_answered):
        tests = [it for it in self.tests if self.may_be_known(it, time)]
        for it in tests:
            if not (lows := self._lows(it.value, it, time, max)):
                continue
            # With its clock unsure, the service cannot count from the last value that it saved until its start.
            uncounted = sum(
                run.start - max(other.time for other in self.arrivals if other.time <= before.end) + SLACK
                for before, run in pairwise(self.record.runs)
                if run.is_clock_unsure and it.time <= before.end and run.start <= time
            )
            is_old, may_be_old = time - uncounted - it.dated_by > 30 * MINUTE, time - it.earliest > 30 * MINUTE
            is_replaced = any(self.is_known(other, time) and other.is_surely_later(it) for other in tests)
            is_open = is_old or is_answered(lows[0], it.time, time)
            if not (is_replaced or (is_open and self._is_cleared(it, time))):
                _add(may, [*lows, "low_soon"], it)
            if self.is_known(it, time) and not any(other.may_be_later(it) for other in tests):
                may_be_open = may_be_old or may_be_answered(lows[-1], it.time, time)
                if not (may_be_open and self._may_be_cleared(it, time, self.readings.all)):
                    _add(must, self._lows(it.value, it, time, min), it)

    def _may_call_for(self, it, own, time):
        least, most = self.calibrated(it, time)
        found = set(self._lows(least, it, time, max))
        levels = dict(zip(("urgent_low", "low"), self._levels_for(it, time, max), strict=True))
        # An alert state ends a little past its level, and a fast sensor's low holds through noise.
        holds = {name: True for name, level in levels.items() if least < level + WELL_CLEAR}
        holds |= {"high": True} if most > HIGH - _ENDS_ABOVE["high"] else {}
        for earlier in own.back_from(it, time) if holds else ():
            lowest, highest = self.calibrated(earlier, time)
            is_recent = earlier.measured >= it.measured - _NOISE_WINDOW - SECONDS
            for name, is_unbroken in holds.items():
                beyond = (
                    highest - HIGH if name == "high" else self._levels_for(earlier, time, max)[name == "low"] - lowest
                )
                if beyond > 0 and (is_unbroken or is_recent):
                    found.add(name)
                holds[name] = (is_unbroken or is_recent) and beyond > -_ENDS_ABOVE[name]
            if not is_recent and all(name in found or not is_unbroken for name, is_unbroken in holds.items()):
                break
        if "urgent_low" in found:
            found.add("low")
        if "low" in found or self._may_warn(it, least, levels["low"]):
            found.add("low_soon")
        return found

    def _may_warn_of(self, it, least, low):
        """The checker has no forecast. A warning is false if glucose is far from low and has hardly fallen."""
        recent = [other.value for other in self.readings.all if -MINUTE <= it.measured - other.measured <= HOUR]
        has_insulin = self.plan.during(["edit_treatments"], -HOUR, it.time + 30 * MINUTE)
        fall = max(recent) - min(it.value, *recent[-1:])
        return least - 2 * fall < low + (110 if has_insulin and fall else 35)

    def _lows(self, value, it, time, choose):
        urgent, low = self._levels_for(it, time, choose)
        return ["urgent_low", "low"] if value < urgent else ["low"] if value < low else []

    def _levels_for(self, it, time, choose):
        """The worse of the levels at its arrival and those of now. `choose` settles a change within a tick."""
        then = [self.levels(it.time), self.levels(it.time + SLACK), self.levels(it.time - SLACK)]
        now = [self.levels(time), self.levels(time - SLACK), self.levels(time + SECONDS)]
        if choose is max and self.plan.night_levels:  # time passing does not end a low that the night's levels raised
            then += [self.levels(each) for each in range(int(it.time), int(time), 5 * MINUTE)]
        elif choose is min and self.may_have_forgotten(it.time, time):
            then = now
        return max(choose(then), choose(now))

    def _levels(self, time):
        """By the host's clock, right or wrong: it has no other."""
        night = self.plan.night_levels
        error = next((error for since, error in reversed(self.record.clock_errors) if since <= time), 0)
        is_night = night and (time + error - night.start) % (24 * HOUR) < night.end - night.start
        return (night.urgent_low, night.low) if is_night else (54, 70)

    def _may_be_cleared(self, low, time, values):
        return any(
            self.may_be_known(it, time)
            and it.may_be_later(low)
            and it.value >= min(self.levels(it.time + shift)[1] for shift in (0, SLACK))
            for it in reversed(values)
        )

    def _is_cleared(self, low, time):
        """By a sensor's newest reading, or by a fingerstick.

        What another sensor said before the low's own had missed a reading, it may have been saying all along.
        """
        missed = -math.inf if low.is_fingerstick else max(self.intervals[low.sensor], 5 * MINUTE) + 2 * MINUTE
        newest = [it for own in self.sensors.values() for it in own.newest(time)[:1]]
        return any(
            self.is_known(it, time) and it.is_surely_later(low) and it.value >= self._levels_for(it, time, max)[1]
            for it in (*self.tests, *(it for it in newest if it.earliest > low.dated_by + missed))
        )

    def _disagreements(self, test):
        near = [it.value for it in self.readings.all if abs(it.measured - test.measured) <= 30 * MINUTE]
        return [min(near) - test.value, max(near) - test.value] if near else []

    def _find_forgettings(self):
        """What happened from `first` to `last` may be unknown from `since` to `until`."""
        for before, run in pairwise(self.record.runs):
            if self.plan.during(["kill", "power_cut"], before.end, before.end):
                yield before.end - SLACK, before.end, before.end, math.inf
            for fault in self.plan.during(DISK_FAULTS, before.end - 2 * MINUTE, before.end):
                yield fault.start - SLACK, before.end, before.end, math.inf
            for fault in self.plan.during(DISK_FAULTS, run.start, run.start):
                yield -math.inf, before.end, run.start, fault.end + 2 * MINUTE


def _add(found, alarms, value):
    for alarm in alarms:
        found.setdefault(alarm, []).append(value)
