"""Keeping the store's treatments the same as a server's, where they can be edited and deleted. No I/O."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from glucast_bridge.errors import FrameError
from glucast_bridge.events import Event, Kind, is_plausible
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.copies import copies_of_readings
from glucast_bridge.protocols.nightscout import LONGEST_SPREAD, PART
from glucast_bridge.protocols.treatment_log import Settled, settle
from glucast_bridge.sources.base import FUTURE_TOLERANCE, LONGEST_BACKFILL
from glucast_bridge.timebase import EARLIEST_SET_TIME

# What to recall from the store.
KINDS = (Kind.CGM, Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE, Kind.BASAL_RATE, Kind.FINGERSTICK, Kind.SENSOR_START)

_LATEST_STAMP = 2**32
# Seconds. A new test this young by its own stamp may be of just now, however old the clocks' offset makes it.
_MAY_BE_FRESH = 1800.0
_MOST_ERAS = 5
_MOST_DELETED = 5  # entries at once, of the oldest


class Treatment(NamedTuple):
    """`events` bear the server's stamps."""

    path: str
    id: str | None
    stamp: float
    events: tuple[Event, ...]


def decode_document(path: str, document: Any, reject: Callable[[str], object]) -> Treatment | None:
    """A treatment, or a meter's entry. `reject` is told the reason for anything that is left out."""
    try:
        if path == nightscout.TREATMENTS:
            events, stamp = nightscout.read_treatment(document, reject), nightscout.treatment_time(document)
        elif (entry := nightscout.decode_entry(document)) and entry.kind is Kind.FINGERSTICK:
            events, stamp = (entry,) if is_plausible(entry.kind, entry.value) else (), entry.time
            if not events:
                reject("implausible")
        else:
            return None
    except FrameError as error:
        reject(error.reason)
        return None
    if not EARLIEST_SET_TIME <= stamp < _LATEST_STAMP:
        reject("bad_time")
        return None
    return Treatment(path, str(document["_id"]) if document.get("_id") else None, stamp, events)


@dataclass
class Changes:
    events: list[Event]
    withdrawn: list[Event]
    in_doubt: list[Event]
    disowned: set[Event]  # no longer on the server, and kept here all the same
    merged: int  # copies that were not counted before


class Treatments:
    """`stored` are the rows that an earlier run left. Only those after the saved `owned_after` are ever withdrawn:
    the others may be from another device that had this source's name.

    A document is dated by the clocks' offset when it first appeared. For a restart, `eras` keep the stamp after which
    each offset held. If that misjudges one, the event moves; it is never there twice.
    """

    def __init__(self, cursor: dict[str, Any], stored: Iterable[Event], paths: Collection[str], spread: float) -> None:
        self._spread = spread  # seconds by which an event can come after its document
        stored = sorted(stored)
        self._stored = {event for event in stored if event.kind is not Kind.CGM}
        # Only to tell their copies from tests. As arrays, two weeks of them take little memory.
        self._reading_times = array("d", (event.time for event in stored if event.kind is Kind.CGM))
        self._reading_values = array("d", (event.value for event in stored if event.kind is Kind.CGM))
        if saved := cursor.get("treatments"):
            self._owned_after, self._eras = saved["owned_after"], saved["eras"]
        elif "through" in cursor:  # a released cursor: this server has been read under this name for some time
            self._owned_after, self._eras = cursor["through"] - LONGEST_SPREAD, [[0, 0]]
        else:
            self._owned_after, self._eras = max((event.time for event in self._stored), default=0), []
        self._offsets: dict[Treatment, float] = {}
        self._whole_from = dict.fromkeys(paths, math.inf)  # the stamp from which each path's documents are all known
        self._delivered: set[Event] = set()
        self._ahead: set[Treatment] = set()  # stamped later than their first sighting
        self._doubts: list[Event] = []
        self._has_moved = False  # the same documents have been dated anew
        self._settled = Settled([], [], [])
        self._settled_from: tuple[dict[Treatment, float], set[Treatment]] = ({}, set())
        self._copies: list[Event] = []
        self._counted: set[Event] = set()

    def saved(self) -> dict[str, Any]:
        return {"owned_after": self._owned_after, "eras": self._eras}

    def compare_clocks(self, offset: float, has_stepped: bool, now: float) -> None:
        """`offset` is how far the stamps are ahead of this clock. `has_stepped` is of this clock."""
        if not self._eras:
            self._eras = [[0, offset]]
        since, earlier = self._eras[-1]
        if offset == earlier:
            return
        if has_stepped and abs(offset) < abs(earlier):  # this clock was the wrong one
            self._eras, self._has_moved = [*self._eras[:-1], [since, offset]], True
            self._offsets = {it: offset if used == earlier else used for it, used in self._offsets.items()}
        else:
            newest = max(
                (it.stamp for it in self._offsets if it not in self._ahead), default=now + min(offset, earlier)
            )
            self._eras = [*self._eras, [newest, offset]][-_MOST_ERAS:]
        self._offsets.update(dict.fromkeys(self._ahead, offset))
        self._ahead = {it for it in self._ahead if it.stamp - offset > now + FUTURE_TOLERANCE}

    def take(self, path: str, documents: Collection[Treatment], since: float, now: float, server_now: float) -> None:
        """These are all that `path` holds from the stamp `since` on."""
        ids = {document.id for document in documents} - {None}
        earlier = {document.stamp: offset for document, offset in self._offsets.items() if document.path == path}
        seen, oldest = self._offsets, server_now - LONGEST_BACKFILL - 2 * LONGEST_SPREAD
        self._offsets = {
            it: offset
            for it, offset in seen.items()
            if it.path != path or (oldest <= it.stamp < since and it.id not in ids)
        }
        for document in documents:
            is_watched = document.stamp >= self._whole_from[path]
            era = next((it for it in reversed(self._eras) if is_watched or it[0] < document.stamp), self._eras[0])
            self._offsets[document] = offset = seen.get(document, earlier.get(document.stamp, era[1]))
            if document not in seen:
                self._judge_new(document, now - document.stamp + offset, server_now - document.stamp, is_watched)
        self._ahead &= self._offsets.keys()
        self._whole_from[path] = min(self._whole_from[path], since)

    def saw_readings(self, readings: Iterable[Event], offset: float) -> None:
        """`readings` bear the server's stamps, and may have been seen before."""
        times, values = self._reading_times, self._reading_values
        for time, value in ((reading.time - offset, reading.value) for reading in readings):
            if (index := bisect_left(times, time)) == len(times) or times[index] != time:
                times.insert(index, time)
                values.insert(index, value)

    def changes(self, now: float) -> Changes:
        """What would make the store the same. `apply` them once they are delivered."""
        wanted, oldest = self._wanted(now), now - LONGEST_BACKFILL
        known_from = max(self._whole_from.values()) - min(offset for _, offset in self._eras) + self._spread
        surplus = {event for event in self._stored if event.time > self._owned_after and event.time >= known_from}
        gone = {event for event in (self._delivered | surplus) - wanted if event.time >= oldest}
        # Many entries from before all that the server still has were not deleted: it was wiped, or is a new phone.
        first = min(wanted).time if wanted and gone else math.inf
        lost = {event for event in gone if event.time < first}
        starts = {event.time for event in lost if event._replace(time=event.time - PART) not in lost}
        if len(starts) <= _MOST_DELETED or self._has_moved:
            lost = set()
        new = sorted(event for event in wanted - self._delivered - self._stored if event.time >= oldest)
        merged = sum(copy not in self._counted for copy in self._copies)
        return Changes(new, sorted(gone - lost), self._doubts, lost, merged)

    def apply(self, changes: Changes, now: float) -> None:
        confirmed = self._stored & self._wanted(now) if self._stored else set()
        self._stored.difference_update(changes.withdrawn, changes.disowned, confirmed)
        self._delivered = self._delivered.difference(changes.withdrawn, changes.disowned).union(
            changes.events, confirmed
        )
        self._delivered = {event for event in self._delivered if event.time >= now - LONGEST_BACKFILL}
        too_old = bisect_left(self._reading_times, now - LONGEST_BACKFILL - LONGEST_SPREAD)
        del self._reading_times[:too_old], self._reading_values[:too_old]
        self._owned_after = max([self._owned_after, *(event.time for event in changes.disowned)])
        self._doubts, self._has_moved, self._counted = [], False, set(self._copies)

    def _judge_new(self, document: Treatment, age: float, age_as_stamped: float, is_watched: bool) -> None:
        is_ahead = age < -FUTURE_TOLERANCE
        if is_ahead:
            self._ahead.add(document)
        # Another device than the one whose clock is wrong may have logged it, and then it is younger.
        may_be_younger = age > _MAY_BE_FRESH or -FUTURE_TOLERANCE <= age_as_stamped < age - FUTURE_TOLERANCE
        if is_ahead or (is_watched and age_as_stamped < _MAY_BE_FRESH and may_be_younger):
            self._doubts += [event for event in document.events if event.kind is Kind.FINGERSTICK]

    def _wanted(self, now: float) -> set[Event]:
        """A meal that is announced for later waits for its time. A test from the future never comes round as new."""
        if self._settled_from != (self._offsets, self._ahead):  # a looping pump leaves 4,000 documents in two weeks
            self._settled_from = dict(self._offsets), set(self._ahead)
            self._settled = settle(map(self._dated, self._offsets))
        events = self._settled.events
        tests = [event for event in events if event.kind is Kind.FINGERSTICK]
        of_readings = copies_of_readings(tests, self._reading_times, self._reading_values)
        self._copies = self._settled.copies + of_readings
        return {event for event in events if event.time <= now or event.kind is Kind.FINGERSTICK} - set(of_readings)

    def _dated(self, document: Treatment) -> list[Event]:
        offset = self._offsets[document]
        return [
            event._replace(time=event.time - offset) if offset else event
            for event in document.events
            if event.kind is not Kind.FINGERSTICK or document not in self._ahead
        ]
