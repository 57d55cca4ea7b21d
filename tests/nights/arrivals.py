"""Each value that was handed over, and how well the service can know when it was measured."""

import math
from dataclasses import dataclass, field
from itertools import groupby

from tests.nights.plan import CLOUDS, FEEDS, HOUR, MINUTE, RESTARTS, TYPED

SAME_MOMENT = 45
# Seconds by which a device's dates can be off: most count in whole minutes. A server's `Date` counts in seconds.
_RESOLUTION = {"bluetooth-cgm": 62, "dexcom-receiver": 62, "linx": 62, "bluetooth-meter": 32}
SECONDS = 2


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
    is_stamp_wrong: bool = False

    @property
    def dated_by(self):
        return max(self.latest, self.time) if self.is_in_doubt else self.latest

    def is_surely_later(self, other):
        if self.sensor == other.sensor and not (self.is_in_doubt or other.is_in_doubt):
            return self.measured > other.measured + SAME_MOMENT + SECONDS
        return not self.is_in_doubt and self.earliest > other.dated_by + SAME_MOMENT

    def may_be_later(self, other):
        if self.sensor == other.sensor == TYPED:  # a second value at once is a correction
            return (self.time > other.time and self.measured >= other.measured) or self.measured > other.measured
        if self.sensor == other.sensor:
            return self.measured > other.measured + SAME_MOMENT - SECONDS
        return self.latest > other.earliest + SAME_MOMENT


def find_arrivals(record):
    errors = {(it.sensor, it.measured): it.stamp_error for it in record.plan.values}
    found = {}
    for it in sorted(record.handed, key=lambda it: (it.time, it.measured)):
        if (key := it[1:]) not in found:
            found[key] = _arrival(record.plan, it, errors.get((it.sensor, it.measured), 0))
        found[key].hand_overs.append(it.time)
    for it in record.undone:
        found[it[1:]].withdrawn = it.time
    arrivals = list(found.values())
    for sensor in {it.sensor for it in arrivals} - {TYPED}:
        _mark_doubts(record, sensor, [it for it in arrivals if it.sensor == sensor], errors)
    return arrivals


def _arrival(plan, it, stamp_error):
    source = it.sensor.partition("/")[0]
    slack = _RESOLUTION.get(plan.sources.get(source), SECONDS)
    earliest, latest = it.measured - slack, it.measured + slack
    if stamp_error:
        # Only when it appeared tells how far ahead it is, and the usual cause is whole hours.
        earliest, latest = earliest - -stamp_error % HOUR * (stamp_error % HOUR > 15 * MINUTE), it.time + slack
        earliest -= MINUTE
    if plan.during(["move_date"], it.measured, it.time, source):
        earliest, latest = earliest - 10 * MINUTE, it.time + slack  # a server that is ahead looks like a late feed
    return Arrival(it.time, it.sensor, it.value, it.measured, it.is_fingerstick, earliest, latest)


def _mark_doubts(record, sensor, own, errors):
    """After a clock has changed, it takes two new readings to tell what the stamps mean."""
    plan, source = record.plan, sensor.partition("/")[0]
    changes = [time for time, _ in record.clock_errors]
    changes += [time for it in plan.during(["move_date"], -HOUR, math.inf, source) for time in it[1:3]]
    wrong = [errors.get((sensor, it.measured), 0) for it in own]
    changes += [it.time for it, error, last in zip(own, wrong, [0, *wrong], strict=False) if error != last]
    changes += [it.start for it in record.runs if any(wrong)]
    if plan.sources[source] == "linx":  # its frames have no time, so it must first be seen to count
        changes += [0, *(it.end for it in plan.during([*RESTARTS, "sleep"], 0, math.inf))]
    moments = sorted({it.time for it in own if not it.is_fingerstick})
    for change in changes:
        until = [time for time in moments if time >= change][:2]
        until = until[-1] if len(until) == 2 else math.inf
        for it in own:
            is_soon = it.time <= (change + 2 * MINUTE if it.is_fingerstick else until)
            it.is_in_doubt |= change <= it.time and is_soon
    for it, error in zip(own, wrong, strict=True):
        # Later than any working feed, a wrong stamp fits no offset.
        it.is_in_doubt |= bool(error) and it.time - it.measured > 20 * MINUTE
        it.is_stamp_wrong = bool(error)
    if plan.sources[source] in FEEDS + CLOUDS:
        _mark_stragglers(plan.intervals()[sensor], [it for it in own if not it.is_fingerstick])


def _mark_stragglers(interval, own):
    """An old stamp that comes in the place of the next reading may be that reading, from a clock that went back."""
    newest = None
    for time, together in groupby(own, key=lambda it: it.time):
        last = max(together, key=lambda it: it.measured)
        if newest is None or last.measured > newest.measured - SAME_MOMENT:
            newest = last
        elif time - newest.time >= interval - 30:
            last.is_in_doubt = True
