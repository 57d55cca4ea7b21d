"""The time for which a low would not have been heard.

The readings cannot tell: a source fills in afterwards what it missed. So this goes by the record first.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import NamedTuple

from glucast.clock import MINUTE
from glucast.looking_back.facts import Noted
from glucast.service.alarms.levels import Trouble
from glucast.service.alarms.record import Phase
from glucast.service.alarms.saved import DAMAGE
from glucast.service.alarms.stuck import stuck_for
from glucast.service.record_keeper import PAUSED
from glucast_bridge.events import Event

# Where several hold, the first is said.
CAUSES = {
    "no_record": "Glucast was not running yet, or kept no record",
    "power_cut": "Glucast had no power, perhaps for longer: the clock could not tell",
    "stopped": "Glucast was not running",
    "asleep": "The computer was asleep",
    "no_sensor": "No sensor was set up",
    "no_readings": "No readings arrived",
    "stuck": "The sensor may have been stuck",
}
_LONGEST_GAP = 20 * MINUTE  # a 15-minute sensor's interval, and some delay


class Stretch(NamedTuple):
    start: float
    end: float
    cause: str


def unwatched(facts: Sequence[Noted], readings: Sequence[Event], start: float, end: float) -> list[Stretch]:
    """Between these times, in order and with no overlap. `readings` reach some hours beyond both."""
    found = [*_not_running(facts), *_without_sensor(facts), *_silences(facts), *_gaps(readings), *_stuck(readings)]
    found = [it for it in found if it.start < end and it.end > start]
    edges = sorted({start, end, *(edge for it in found for edge in it[:2] if start < edge < end)})
    pieces = [
        (first, last, next((it for it in CAUSES if any(a <= first < b for a, b, cause in found if cause == it)), None))
        for first, last in pairwise(edges)
    ]
    joined = [(list(same), cause) for cause, same in groupby(pieces, lambda it: it[2])]
    stretches = [Stretch(same[0][0], same[-1][1], cause) for same, cause in joined if cause]
    return [it for it in stretches if it.end - it.start >= MINUTE or it.cause == "power_cut"]


def _not_running(facts: Sequence[Noted]) -> Iterator[Stretch]:
    first = next((it.time for it in facts if it.kind == "started"), math.inf)
    yield Stretch(-math.inf, first, "no_record")
    for before, fact in pairwise(facts):
        with suppress(*DAMAGE):
            if fact.kind == PAUSED:
                yield Stretch(fact.time - fact.fields["for"], fact.time, "asleep")
            elif fact.kind == "started":
                last_alive = min(max(fact.fields["last_alive"] or 0.0, before.time), fact.time - 1)
                yield Stretch(last_alive, fact.time, "stopped" if fact.fields["is_timed"] else "power_cut")


def _without_sensor(facts: Sequence[Noted]) -> Iterator[Stretch]:
    starts = [it for it in facts if it.kind == "started"]
    for fact, until in zip(starts, [*(it.time for it in starts[1:]), math.inf], strict=False):
        if fact.fields.get("has_sensor") is False:
            yield Stretch(fact.time, until, "no_sensor")


def _silences(facts: Sequence[Noted]) -> Iterator[Stretch]:
    since = None
    for fact in facts:
        is_change = fact.kind == "changed" and fact.fields.get("trouble") == Trouble.NO_DATA
        if is_change and fact.fields.get("phase") == Phase.ACTIVE:
            with suppress(*DAMAGE):
                since = since or fact.time - fact.fields.get("silent_for", 0)
        elif since and (is_change or starts_afresh(fact)):
            yield Stretch(since, fact.time, "no_readings")
            since = None
    if since:
        yield Stretch(since, math.inf, "no_readings")


def starts_afresh(fact: Noted) -> bool:
    """A start with no record to go on from, as on another machine. What was going on before it has no end."""
    return fact.kind == "started" and fact.fields.get("number") == 1


def _gaps(readings: Sequence[Event]) -> Iterator[Stretch]:
    """Between the readings, and before the first. The alarms' own record has the one that is going on."""
    for first, last in pairwise([-math.inf, *(it.time for it in readings)] if readings else (-math.inf, math.inf)):
        if last - first > _LONGEST_GAP:
            yield Stretch(first, last, "no_readings")


def _stuck(readings: Sequence[Event]) -> Iterator[Stretch]:
    for _, same in groupby(readings, lambda it: it.value):
        times, _, values = zip(*same, strict=True)
        if seconds := stuck_for(times, values):
            yield Stretch(times[-1] - seconds, times[-1], "stuck")
