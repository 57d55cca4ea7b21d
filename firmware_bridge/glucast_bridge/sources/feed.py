"""What every polled server shares: its readings are dated by this clock, and each is delivered once."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import ClassVar

from glucast_bridge.events import PLAUSIBLE_RANGE, SAME_MOMENT, SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.protocols.beat import USUAL_INTERVAL
from glucast_bridge.protocols.dexcom_records import code_meaning
from glucast_bridge.sources.base import CAN_ALARM_FOR, FURTHER_SENSOR, LONGEST_BACKFILL, Source, State
from glucast_bridge.sources.dating import Dating, last_value
from glucast_bridge.sources.far_back import FarBack
from glucast_bridge.sources.ledger import LONG_LOOK_BACK, Dated, Entry
from glucast_bridge.sources.pace import SILENT_FEED
from glucast_bridge.sources.uploaders import Uploaders
from glucast_bridge.timebase import EARLIEST_SET_TIME, StepWatch, Timebase

# CGM events with the server's own stamps, by uploader. A server that names none has the one, "".
Page = Mapping[str, Iterable[Event]]

# Dexcom's status codes end here. xDrip+ serves real values from just above.
_LAST_CODE = 12
# Seconds. Polls this near together see each reading appear.
_WATCHED_WITHIN = 400.0
_OVERDUE_AFTER = USUAL_INTERVAL - 10
_MOST_REJECTED = 25_000
_SAME_NAME = "second uploader"
_NO_RECENT_READING = "it answers, but has no recent reading; check the sensor, and that its phone is near and online"


class FeedSource(Source):
    """A poll starts with `_begin_poll`, gives the pages to `_take_newest` and `_take_older`, and then calls
    `_fetched`. Subclasses may add keys to the cursor.

    A restart delivers the last hours again, with the same times, to catch what was uploaded late meanwhile.
    """

    # Whether copies and typed values can be among its readings.
    MAY_HAVE_EXTRAS: ClassVar[bool] = True

    def __init__(self, name: str, time: Timebase) -> None:
        super().__init__(name, time)
        self._steps = StepWatch(time)
        # On the monotonic clock.
        self._asked = time.monotonic()
        self._polled = self._last_arrival = -math.inf
        self._server_offset: float | None = None  # of its clock from the monotonic one
        self._rejected: set[int] = set()
        self._code: Event | None = None
        self._told_without_clock: dict[str, Entry] = {}
        self._far_back, self._found_far_back = FarBack(), -math.inf

    @cached_property
    def _uploaders(self) -> Uploaders:
        return Uploaders(self._cursor, self.MAY_HAVE_EXTRAS)

    async def _wait_for_clock(self) -> None:
        """Without a clock nothing can be stored, but a low can still be heard."""

    def _server_now(self) -> float:
        return self._time.now() if self._server_offset is None else self._server_offset + self._time.monotonic()

    def _begin_poll(self, look_back: float = LONG_LOOK_BACK) -> float:
        """Starts timing the reply, and gives the oldest stamp to ask for."""
        self._asked = self._time.monotonic()
        now, through = self._server_now(), self._uploaders.through
        if self._server_offset is None and through:
            now = min(now, through + LONGEST_BACKFILL)  # this clock could be years ahead
        if self._time.is_set():
            now = min(now, self._time.now())  # or the server's could
        return max(min(through, now) - look_back, now - LONGEST_BACKFILL, 0.0)

    def _must_look_far_back(self) -> bool:
        """A reading that is overdue, or a slower uploader's, may be stamped further back than a quick poll looks."""
        return len(self._uploaders.datings) > 1 or self._time.monotonic() - self._last_arrival >= _OVERDUE_AFTER

    def _take_newest(self, page: Page, server_time: float | None) -> None:
        now, steady = self._time.now(), self._time.monotonic()
        if server_time is not None and server_time < EARLIEST_SET_TIME:
            server_time = None
        self._server_offset = None if server_time is None else server_time - steady
        page = {device: list(readings) for device, readings in page.items()}
        entries = self._entries(page)
        self._code = max((it for some in page.values() for it in some if 0 <= it.value <= _LAST_CODE), default=None)
        if self._code and any(max(some).stamp >= self._code.time for some in entries.values() if some):
            self._code = None
        if not self._time.is_set():
            self._tell_without_clock(entries)
            return
        self._working()
        step, is_first = self._steps.take(), self._polled == -math.inf
        is_watched, self._polled = steady - self._polled <= _WATCHED_WITHIN, steady
        for dating in self._uploaders.datings.values():
            skew = None if server_time is None else dating.clock.likeliest(server_time - now, steady - self._asked)
            dating.compare_clocks(skew, None if is_first else step, now)
        for device, share in self._uploaders.share_out(entries, self._server_now()).items():
            dating = self._uploaders.datings[device]
            latest = dating.ledger.latest
            self._hand_over(dating.date_newest(share, now, is_watched), self._uploaders.sensor_name(self.name, device))
            if dating.ledger.latest > latest:
                self._last_arrival = steady

    def _take_older(self, page: Page) -> None:
        if self._time.is_set():
            for device, share in self._uploaders.share_out(self._entries(page), self._server_now()).items():
                dated = self._uploaders.datings[device].date_older(share, self._time.now())
                self._hand_over(dated, self._uploaders.sensor_name(self.name, device))

    def _fetched(self, since: float) -> None:
        """Only now does the cursor move: had an older page failed, the next poll would ask for it again."""
        if self._time.is_set():
            self._uploaders.finish_poll(since, self._time.now())
            self._hand_over(Dated(), self.name)
            self._report(notice=self._notice(), clock_offset=self._clock_offset())

    def _misses_an_uploader(self) -> bool:
        """If so, `_take_far_back` is wanted every few minutes."""
        if self._time.is_set() and any(map(self._is_silent, self._uploaders.datings.values())):
            return True
        self._far_back.stop_looking()
        return False

    def _take_far_back(self, page: Page, until: float) -> None:
        """All the readings of the `FAR_BACK` before now, up to the stamp from which the last poll asked."""
        for device, value in self._far_back.newly_appeared(self._entries(page), until).items():
            self._found_far_back = self._time.monotonic()
            self._publish_in_doubt(Event(0, Kind.CGM, value), self._uploaders.sensor_name(self.name, device))

    def _take_as_newest(self, reading: Event) -> None:
        """For one that the server calls its newest, whatever its stamp says. A low in it must not pass for history."""
        ledger = self._uploaders.first.ledger
        for entry in self._entries({"": [reading]})[""] if self._time.is_set() else ():
            if entry.stamp - (ledger.seen.get(entry) or 0.0) < ledger.latest - SAME_MOMENT:
                self._publish_in_doubt(Event(0, Kind.CGM, entry.value))

    def _hand_over(self, dated: Dated, sensor: str) -> None:
        self.status.dropped.update(["future"] * dated.from_the_future)
        self.status.merged.update(dated.merged)
        own = {key: value for key, value in self._cursor.items() if key not in Uploaders.KEYS}
        try:
            self._publish(dated.events, own | self._uploaders.saved(), dated.withdrawn, sensor)
            for value in dated.in_doubt:
                self._publish_in_doubt(Event(0, Kind.CGM, value), sensor)
            if dated.second_opinion is not None:
                self._publish_in_doubt(Event(0, Kind.CGM, dated.second_opinion), sensor + FURTHER_SENSOR + _SAME_NAME)
        except Exception:
            del self._uploaders  # back to the cursor, so that these come again
            raise

    def _entries(self, page: Page) -> dict[str, list[Entry]]:
        entries: dict[str, list[Entry]] = {device: [] for device in page}
        for device, readings in page.items():
            for reading in readings:
                if not 0 <= reading.value <= PLAUSIBLE_RANGE[Kind.CGM][1]:
                    self._reject(hash(reading), "implausible")
                elif reading.value > _LAST_CODE:
                    entries[device].append(Entry(reading.time, min(max(reading.value, SENSOR_LOW), SENSOR_HIGH)))
        return entries

    def _tell_without_clock(self, entries: dict[str, list[Entry]]) -> None:
        self._report(state=State.WAITING_FOR_CLOCK)
        for device, share in self._uploaders.share_out(entries, self._server_now()).items():
            newest = max(share)
            if newest != self._told_without_clock.get(device) and newest.stamp > self._server_now() - CAN_ALARM_FOR:
                self._told_without_clock[device] = newest
                sensor = self._uploaders.sensor_name(self.name, device)
                self._publish_in_doubt(Event(0, Kind.CGM, last_value(sorted(share))), sensor)

    def _clock_offset(self) -> float:
        return self._uploaders.first.server + self._uploaders.first.uploader

    def _is_silent(self, dating: Dating) -> bool:
        """Known before "No data" sounds, so that it can give the cause."""
        return self._time.now() - dating.ledger.latest > min(dating.missing_after, SILENT_FEED)

    def _notice(self) -> str | None:
        is_silent = self._is_silent(self._uploaders.leading)
        doubted = self._uploaders.datings.values() if is_silent else [self._uploaders.leading]
        if self._code and self._server_now() - self._code.time <= SILENT_FEED:
            return f"the sensor gives no reading ({code_meaning(self._code.value)})"
        if any(it.is_holding for it in doubted) or self._time.monotonic() - self._found_far_back < SILENT_FEED:
            return "the times of its readings cannot be right; check the date and time on the phone"
        if is_silent:
            return _NO_RECENT_READING
        if offset := self._clock_offset():
            return f"its clock is {abs(offset) / 60:.0f} min {'ahead of' if offset > 0 else 'behind'} this one"
        return None

    def _reject(self, key: int, reason: str) -> None:
        """A bad document is served again at every poll; it counts once."""
        if len(self._rejected) > _MOST_REJECTED:
            self._rejected.clear()
        if key not in self._rejected:
            self._rejected.add(key)
            self._drop(reason)
