"""What every polled server shares: its readings are dated by this clock, and each is delivered once."""

from collections.abc import Iterable
from functools import cached_property

from glucast_bridge.events import PLAUSIBLE_RANGE, SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.protocols.dexcom_records import code_meaning
from glucast_bridge.sources.base import LONGEST_BACKFILL, Source, State
from glucast_bridge.sources.dating import LONG_LOOK_BACK, Dated, Dating, Entry, last_value
from glucast_bridge.timebase import EARLIEST_SET_TIME, Timebase

# Dexcom's status codes end here. xDrip+ serves real values from just above.
_LAST_CODE = 12
_CLOCK_STEP = 30.0
# Seconds. Polls this near together see each reading appear.
_WATCHED_WITHIN = 400.0
# A feed whose newest reading is older than this has lost its sensor; a Libre's can run 20 minutes late.
_SILENT_AFTER = 1500.0
_MOST_REJECTED = 25_000


class FeedSource(Source):
    """A poll starts with `_begin_poll`, gives the pages to `_take_newest` and `_take_older`, and then calls
    `_fetched`. Readings are CGM events with the server's own stamps. Subclasses may add keys to the cursor.

    A restart delivers the last hours again, with the same times, to catch what was uploaded late meanwhile.
    """

    def __init__(self, name: str, time: Timebase) -> None:
        super().__init__(name, time)
        self._host_offset = time.now() - time.monotonic()
        self._asked = time.monotonic()
        self._polled = self._last_arrival = -_WATCHED_WITHIN * 2
        self._server_offset: float | None = None  # of its clock from the monotonic one
        self._rejected: set[int] = set()
        self._code: Event | None = None
        self._told_without_clock: Entry | None = None

    @cached_property
    def _dating(self) -> Dating:
        return Dating(self._cursor)

    async def _wait_for_clock(self) -> None:
        """Without a clock nothing can be stored, but a low can still be heard."""

    def _server_now(self) -> float:
        return self._time.now() if self._server_offset is None else self._server_offset + self._time.monotonic()

    def _begin_poll(self, look_back: float = LONG_LOOK_BACK) -> float:
        """Starts timing the reply, and gives the oldest stamp to ask for."""
        self._asked = self._time.monotonic()
        now = self._server_now()
        if self._server_offset is None and self._dating.through:
            now = min(now, self._dating.through + LONGEST_BACKFILL)  # this clock could be years ahead
        if self._time.is_set():
            now = min(now, self._time.now())  # or the server's could
        return max(min(self._dating.through, now) - look_back, now - LONGEST_BACKFILL, 0.0)

    def _is_overdue(self) -> bool:
        """No new reading for five minutes: it may have been stamped further back than a quick poll looks."""
        return self._time.monotonic() - self._last_arrival >= 290

    def _take_newest(self, readings: Iterable[Event], server_time: float | None) -> None:
        now, steady = self._time.now(), self._time.monotonic()
        if server_time is not None and server_time < EARLIEST_SET_TIME:
            server_time = None
        self._server_offset = None if server_time is None else server_time - steady
        readings = list(readings)
        entries = self._entries(readings)
        self._code = max((it for it in readings if 0 <= it.value <= _LAST_CODE), default=None)
        if self._code and entries and max(entries).stamp >= self._code.time:
            self._code = None
        if not self._time.is_set():
            self._tell_without_clock(entries)
            return
        self._working()
        step, is_first = now - steady - self._host_offset, self._polled < 0
        skew = None if server_time is None else self._dating.clock.likeliest(server_time - now, steady - self._asked)
        self._dating.compare_clocks(skew, None if is_first else step if abs(step) > _CLOCK_STEP else 0, now)
        is_watched = steady - self._polled <= _WATCHED_WITHIN and not is_first
        self._host_offset, self._polled = now - steady, steady
        latest = self._dating.latest
        self._hand_over(self._dating.date_newest(entries, now, is_watched))
        if self._dating.latest > latest:
            self._last_arrival = steady

    def _take_older(self, readings: Iterable[Event]) -> None:
        if self._time.is_set():
            self._hand_over(self._dating.date_older(self._entries(readings), self._time.now()))

    def _fetched(self, since: float) -> None:
        """Only now does the cursor move: had an older page failed, the next poll would ask for it again."""
        if self._time.is_set():
            self._dating.finish_poll(since, self._time.now())
            self._hand_over(Dated())
            self._report(notice=self._notice(), clock_offset=self._dating.server + self._dating.uploader)

    def _hand_over(self, dated: Dated) -> None:
        self.status.dropped.update(["future"] * dated.from_the_future)
        own = {key: value for key, value in self._cursor.items() if key not in Dating.KEYS}
        try:
            self._publish(dated.events, own | self._dating.saved(), dated.withdrawn)
            for value in dated.in_doubt:
                self._publish_in_doubt(Event(0, Kind.CGM, value))
        except Exception:
            del self._dating  # back to the cursor, so that these come again
            raise

    def _entries(self, readings: Iterable[Event]) -> list[Entry]:
        entries = []
        for reading in readings:
            if not 0 <= reading.value <= PLAUSIBLE_RANGE[Kind.CGM][1]:
                self._reject(hash(reading), "implausible")
            elif reading.value > _LAST_CODE:
                entries.append(Entry(reading.time, min(max(reading.value, SENSOR_LOW), SENSOR_HIGH)))
        return entries

    def _tell_without_clock(self, entries: list[Entry]) -> None:
        self._report(state=State.WAITING_FOR_CLOCK)
        newest = max(entries, default=None)
        if newest and newest != self._told_without_clock and newest.stamp > self._server_now() - 3600:
            self._told_without_clock = newest
            self._publish_in_doubt(Event(0, Kind.CGM, last_value(sorted(entries))))

    def _notice(self) -> str | None:
        offset = self._dating.server + self._dating.uploader
        if self._code and self._server_now() - self._code.time <= _SILENT_AFTER:
            return code_meaning(self._code.value)
        if self._dating.is_holding:
            return "its stamps are in doubt; check the clocks"
        if self._time.now() - self._dating.latest > _SILENT_AFTER:
            return "no recent reading"  # a dead sensor still gets status 200
        return (
            f"its clock is {abs(offset) / 60:.0f} min {'ahead of' if offset > 0 else 'behind'} this one"
            if offset
            else None
        )

    def _reject(self, key: int, reason: str) -> None:
        """A bad document is served again at every poll; it counts once."""
        if len(self._rejected) > _MOST_REJECTED:
            self._rejected.clear()
        if key not in self._rejected:
            self._rejected.add(key)
            self._drop(reason)
