"""What the glucose calls for at each moment, from the values that were really handed over.

There are two answers: the alarms that *must* stand, and those that *may*. They differ only where the service cannot
know what the checker knows, or the promises leave room. Each such allowance is named where it is made.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from tests.nights.plan import CLOUDS, FEEDS, HOUR, MINUTE, RESTARTS, TYPED

TICK = 20  # seconds between the service's looks at the clock in these nights
SLACK = TICK + 5
SAME_MOMENT = 45
DISK_FAULTS = ("disk_error", "slow_disk")
HIGH = 250
WELL_CLEAR = 20
# Seconds by which a device's dates can be off: most count in whole minutes. A server's `Date` counts in seconds.
_RESOLUTION = {"bluetooth-cgm": 62, "dexcom-receiver": 62, "linx": 62, "bluetooth-meter": 32}
_SECONDS = 2
_NOISE_WINDOW = 4.5 * MINUTE
_ENDS_ABOVE = {"urgent_low": 6, "low": 8, "high": 20}  # mg/dL past its level at which an alert state ends


@dataclass(eq=False)
class Arrival:
    """A value. The service may fairly date it anywhere from `earliest` to `latest`."""

    time: float  # of its first hand-over
    sensor: str
    value: float
    measured: float
    is_fingerstick: bool
    earliest: float
    latest: float
    hand_overs: list = field(default_factory=list)
    withdrawn: float = math.inf
    is_in_doubt: bool = False  # a clock has just changed, so the service may date it by its arrival

    @property
    def dated_by(self):
        return max(self.latest, self.time) if self.is_in_doubt else self.latest

    def is_surely_later(self, other):
        if self.sensor == other.sensor and not (self.is_in_doubt or other.is_in_doubt):
            return self.measured > other.measured + SAME_MOMENT + _SECONDS
        return not self.is_in_doubt and self.earliest > other.dated_by + SAME_MOMENT

    def may_be_later(self, other):
        if self.sensor == other.sensor == TYPED:  # a second value at once is a correction
            return (self.time > other.time and self.measured >= other.measured) or self.measured > other.measured
        if self.sensor == other.sensor:
            return self.measured > other.measured + SAME_MOMENT - _SECONDS
        return self.latest > other.earliest + SAME_MOMENT


class Verdict(NamedTuple):
    """Each maps an alarm to the values that it rests on. A low includes the milder ones."""

    must: dict
    may: dict


class Evidence:
    def __init__(self, record):
        self.record, self.plan = record, record.plan
        self.intervals = self.plan.intervals()
        self._forgettings = list(self._find_forgettings())
        self.arrivals = self._find_arrivals()
        self.tests = [it for it in self.arrivals if it.is_fingerstick]
        self.readings = _Readings(self, [it for it in self.arrivals if not it.is_fingerstick])
        self.sensors = {
            name: _Readings(self, [it for it in self.readings.all if it.sensor == name]) for name in self.intervals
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
        has_no_sensor = run is not None and not run.reads_a_sensor
        if has_no_sensor or self.readings.is_silent(time):
            must["no_data"] = []
        if has_no_sensor or self.readings.may_be_silent(time):
            may["no_data"] = []
        if "low_soon" in may or "no_data" in may:  # either may sound in a high's place
            must.pop("high", None)
        return Verdict(must, may)

    def _judge_sensor(self, own, time, must, may):
        for it in own.newest(time):
            if not self.is_known(it, time) or it.time - it.earliest > 6 * HOUR:
                continue
            lows = self._lows(it.value, it, time, min)
            if lows and not (own.may_be_silent(time) and self._may_be_cleared(it, time, self.arrivals)):
                _add(must, lows, it)
        newest = own.newest(time)
        is_plain = not (self._pulls or own.may_be_silent(time)) and all(self.is_known(it, time) for it in newest)
        if is_plain and newest and all(it.value > HIGH and not it.is_in_doubt for it in newest):
            _add(must, ["high"], newest[0])
        for it in own.may_be_newest(time):
            if (alarms := self._may_call_for(it, own, time)) and own.is_silent(time):
                alarms = [] if self._is_cleared(it, time, self.arrivals) else [x for x in alarms if x != "high"]
            _add(may, alarms, it)

    def _judge_meters(self, time, must, may, is_answered, may_be_answered):
        tests = [it for it in self.tests if self.may_be_known(it, time)]
        for it in tests:
            if not (lows := self._lows(it.value, it, time, max)):
                continue
            is_old, may_be_old = (time - measured > 30 * MINUTE for measured in (it.dated_by, it.earliest))
            is_replaced = any(self.is_known(other, time) and other.is_surely_later(it) for other in tests)
            is_open = is_old or is_answered(lows[0], it.time, time)
            if not (is_replaced or (is_open and self._is_cleared(it, time, self.readings.all))):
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
            is_recent = earlier.measured >= it.measured - _NOISE_WINDOW - _SECONDS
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
        now = [self.levels(time), self.levels(time - SLACK), self.levels(time + _SECONDS)]
        if choose is max and self._forgettings:
            then += [self.levels(each) for each in it.hand_overs if each <= time]
        elif self.may_have_forgotten(it.time, time):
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

    def _is_cleared(self, low, time, values):
        """By the newest value of a sensor or meter, which is clear whatever calibration makes of it."""
        newest = [it for own in self.sensors.values() for it in own.newest(time)[:1]]
        return any(
            self.is_known(it, time)
            and it.is_surely_later(low)
            and self.calibrated(it, time)[0] >= self._levels_for(it, time, max)[1] + _ENDS_ABOVE["low"] * (it in newest)
            for it in newest + (self.tests if values is self.arrivals else [])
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

    def _find_arrivals(self):
        errors = {(it.sensor, it.measured): it.stamp_error for it in self.plan.values}
        found = {}
        for it in sorted(self.record.handed, key=lambda it: (it.time, it.measured)):
            if (key := it[1:]) not in found:
                found[key] = self._arrival(it, errors.get((it.sensor, it.measured), 0))
            found[key].hand_overs.append(it.time)
        for it in self.record.undone:
            found[it[1:]].withdrawn = it.time
        arrivals = list(found.values())
        for sensor in {it.sensor for it in arrivals} - {TYPED}:
            self._mark_doubts(sensor, [it for it in arrivals if it.sensor == sensor], errors)
        return arrivals

    def _arrival(self, it, stamp_error):
        source = it.sensor.partition("/")[0]
        slack = _RESOLUTION.get(self.plan.sources.get(source), _SECONDS)
        earliest, latest = it.measured - slack, it.measured + slack
        if stamp_error:
            # Only when it appeared tells how far ahead it is, and the usual cause is whole hours.
            earliest, latest = earliest - -stamp_error % HOUR * (stamp_error % HOUR > 15 * MINUTE), it.time + slack
            earliest -= MINUTE
        if self.plan.during(["move_date"], it.measured, it.time, source):
            earliest, latest = earliest - 10 * MINUTE, it.time + slack  # a server that is ahead looks like a late feed
        return Arrival(it.time, it.sensor, it.value, it.measured, it.is_fingerstick, earliest, latest)

    def _mark_doubts(self, sensor, own, errors):
        """After a clock has changed, it takes two new readings to tell what the stamps mean."""
        source = sensor.partition("/")[0]
        changes = [time for time, _ in self.record.clock_errors]
        changes += [time for it in self.plan.during(["move_date"], -HOUR, math.inf, source) for time in it[1:3]]
        wrong = [errors.get((sensor, it.measured), 0) for it in own]
        changes += [it.time for it, error, last in zip(own, wrong, [0, *wrong], strict=False) if error != last]
        changes += [it.start for it in self.record.runs if any(wrong)]
        if self.plan.sources[source] == "linx":  # its frames have no time, so it must first be seen to count
            changes += [0, *(it.end for it in self.plan.during([*RESTARTS, "sleep"], 0, math.inf))]
        moments = sorted({it.time for it in own if not it.is_fingerstick})
        for change in changes:
            until = [time for time in moments if time >= change][:2]
            until = until[-1] if len(until) == 2 else math.inf
            for it in own:
                is_soon = it.time <= (change + 2 * MINUTE if it.is_fingerstick else until)
                it.is_in_doubt |= change <= it.time and is_soon
        if self.plan.sources[source] in FEEDS + CLOUDS:
            self._mark_stragglers([it for it in own if not it.is_fingerstick])

    def _mark_stragglers(self, own):
        """An old stamp that comes in the place of the next reading may be that reading, from a clock that went back."""
        newest = None
        for time, together in groupby(own, key=lambda it: it.time):
            last = max(together, key=lambda it: it.measured)
            if newest is None or last.measured > newest.measured - SAME_MOMENT:
                newest = last
            elif time - newest.time >= self.intervals[last.sensor] - 30:
                last.is_in_doubt = True


class _Readings:
    """Those of one sensor, or of all, in the order of their arrival."""

    def __init__(self, evidence, arrivals):
        self.all, self._evidence = arrivals, evidence
        self._times = [it.time for it in arrivals]
        self._by_measured = cache(lambda count: sorted(arrivals[:count], key=lambda it: -it.measured))
        self._last_dated = [None, *accumulate(arrivals, lambda a, b: max(b, a, key=lambda it: it.dated_by))]
        self.is_silent, self.may_be_silent = cache(self._is_silent), cache(self._may_be_silent)
        self._limit = evidence.plan.no_data_after
        is_slow = any(evidence.intervals[it.sensor] >= 15 * MINUTE for it in arrivals)
        self._after_boot = (17 if is_slow else 7) * MINUTE

    def until(self, time):
        """Newest first."""
        return self._by_measured(bisect_right(self._times, time))

    def between(self, start, end):
        return self.all[bisect_right(self._times, start) : bisect_right(self._times, end)]

    def back_from(self, it, time):
        known = self.until(time)
        return known[known.index(it) :]

    def newest(self, time):
        """The values of the last moment, lowest first."""
        known = self.until(time)[:4]
        return sorted((it for it in known if not known[0].may_be_later(it)), key=lambda it: it.value)

    def may_be_newest(self, time):
        known, found = self.until(time), []
        sure = next((it for it in known if not it.is_in_doubt and self._evidence.is_known(it, time)), None)
        for it in known:
            if sure is None or not sure.is_surely_later(it):
                found.append(it)
            elif it.measured < sure.measured - 2 * HOUR:
                break
        return found

    def _is_silent(self, time):
        evidence, since = self._evidence, time - self._limit - _SECONDS
        # With its memory lost, the service counts from its start; and with its clock unsure, for a shorter time.
        has_restarted = any(since - MINUTE < it.start <= time for it in evidence.record.runs)
        if since < 0 or (has_restarted and self._may_have_lost_newest(time)):
            return False
        if evidence.unsure_boots(time - self._after_boot, time):
            return False
        if not (before := self.until(since)):
            return not self.until(time)
        if self._last_dated[bisect_right(self._times, time)].dated_by < time - HOUR - _SECONDS:
            return True
        newest = before[0]
        return not any(
            it.is_in_doubt
            or (it.measured > newest.measured if it.sensor == newest.sensor else it.latest > newest.earliest)
            for it in self.between(since, time)
        )

    def _may_have_lost_newest(self, time):
        """Or the time of its arrival."""
        known = self.until(time)
        return not known or self._evidence.may_ever_forget(known[0].time, time)

    def _may_be_silent(self, time):
        evidence = self._evidence
        since = max([time - self._limit + _SECONDS, *(it - _SECONDS for it in evidence.unsure_boots(-HOUR, time))])
        if not self.until(time):
            return since >= 0 or bool(evidence.plan.during(DISK_FAULTS, 0, time))
        count = bisect_right(self._times, since)
        rivals = [*self._by_measured(count)[:3], self._last_dated[count]] if count else []
        return not any(
            evidence.is_known(it, time)
            and not it.is_in_doubt
            and it.earliest > time - HOUR
            and (it.earliest > since or not self._is_caught_up_with(it))
            and all(it.is_surely_later(other) for other in rivals)
            for it in reversed(self.between(since, time))
        )

    def _is_caught_up_with(self, it):
        """The source had it while the service was down, so the silence may be counted from then."""
        return any(0 <= it.time - run.start <= MINUTE for run in self._evidence.record.runs)


def _add(found, alarms, value):
    for alarm in alarms:
        found.setdefault(alarm, []).append(value)
