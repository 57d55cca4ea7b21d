"""LibreLinkUp: the readings that a FreeStyle Libre's app shares with a follower."""

from collections import deque

from glucast_bridge.errors import RefusedError, SeveralPeopleError
from glucast_bridge.events import Event
from glucast_bridge.links.librelinkup import VERSION, LinkUpLink
from glucast_bridge.protocols import librelinkup
from glucast_bridge.protocols.cloud import CloudReply
from glucast_bridge.sources.cloud import CloudSource
from glucast_bridge.timebase import Timebase

# Seconds.
_POLL_PERIOD = 55.0  # the current value is served for a minute, and then gone
_LONGEST_STEP = 360.0  # between current values with no gap for the graph to fill
_SAME_POINT = 60.0
_GRAPH_SPAN = 13 * 3600.0
_KEPT = 240  # current values: four hours


class LibreLinkUpSource(CloudSource):
    """The cursor also holds the `person` who is followed, the version of the `app` that Abbott has asked for, and the
    `spans` of stamps that current values cover.

    The graph runs 20 minutes behind and is smoothed, so it only fills the gaps between those spans.
    """

    MAY_HAVE_EXTRAS = False  # and its pace changes, from the graph's to the current value's

    def __init__(self, name: str, link: LinkUpLink, time: Timebase) -> None:
        super().__init__(name, link, time)
        self._link = link
        self._person_id: str | None = None
        # Offered again at each poll, as other feeds do, so that they can be dated anew when a clock is mended.
        self._current_values: deque[Event] = deque(maxlen=_KEPT)
        self._sensor_start: Event | None = None

    async def _log_in(self) -> None:
        self._link.version = librelinkup.newer_version(self._link.version, self._cursor.get("app", VERSION))
        await super()._log_in()
        self._person_id = None

    async def _poll(self) -> float:
        if self._person_id is None:
            self._person_id = self._choose(librelinkup.people_in(await self._link.people()))
            self._remember(person=self._person_id)
        since = self._begin_poll()
        reply = await self._link.graph(self._person_id)
        before = self._current_values[-1] if self._current_values else None
        self._take_newest({"": self._readings(reply, since)}, reply.server_time)
        if self._current_values and self._current_values[-1] != before:
            self._take_as_newest(self._current_values[-1])
        self._fetched(since)
        if self._link.version != self._cursor.get("app", VERSION):
            self._remember(app=self._link.version)
        if self._time.is_set() and (start := librelinkup.sensor_start_in(reply)) and start != self._sensor_start:
            self._publish([start._replace(time=start.time - self._uploaders.first.server)])
            self._sensor_start = start
        return _POLL_PERIOD

    def _readings(self, reply: CloudReply, since: float) -> list[Event]:
        current, graph = librelinkup.readings_in(reply)
        decoded = self._decoded([current] if current else [], librelinkup.decode_reading)
        new = [reading for reading in decoded if reading not in self._current_values]
        readings = [reading for reading in self._current_values if reading.time >= since] + new
        self._current_values += new
        for reading in new:
            self._cover(reading.time)
        spans = self._cursor.get("spans", [])
        return readings + [
            point
            for point in self._decoded(graph, librelinkup.decode_reading)
            if point.time >= since
            and not any(first - _SAME_POINT <= point.time <= last + _SAME_POINT for first, last in spans)
        ]

    def _cover(self, stamp: float) -> None:
        """Saved with the next move of the cursor. A reading that cannot be stored yet is left to the graph."""
        if self._time.is_set():
            spans = [span for span in self._cursor.get("spans", []) if abs(stamp - span[1]) < _GRAPH_SPAN]
            first = spans.pop()[0] if spans and 0 <= stamp - spans[-1][1] <= _LONGEST_STEP else stamp
            self._cursor = self._cursor | {"spans": [*spans, [first, stamp]]}

    def _choose(self, people: list[librelinkup.FollowedPerson]) -> str:
        """Never by position: another person's glucose would hide this one's low."""
        if not people:
            raise RefusedError("this login follows nobody; invite it from the Libre app, and accept in LibreLinkUp")
        if wanted := " ".join((self._link.person or "").casefold().split()):
            found = [it for it in people if wanted in (it.full_name.casefold(), it.id.casefold())]
            found = found or [it for it in people if wanted == it.first_name.casefold()]
        else:
            found = [it for it in people if it.id == self._cursor.get("person", it.id)]
        if len(found) != 1:
            names = [it.full_name for it in people]
            choices = {
                it.id: f"{it.full_name} ({it.id})" if names.count(it.full_name) > 1 else it.full_name for it in people
            }
            raise SeveralPeopleError(f"set 'person' to the one to follow: {', '.join(choices.values())}", choices)
        return found[0].id
