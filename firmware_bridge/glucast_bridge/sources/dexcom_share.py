"""Dexcom Share: the readings that the wearer's phone uploads."""

import math
from functools import cached_property

from glucast_bridge.events import Event, Kind
from glucast_bridge.links.dexcom_share import ShareLink
from glucast_bridge.protocols import dexcom_share
from glucast_bridge.protocols.beat import USUAL_INTERVAL
from glucast_bridge.sources.behind import Behind
from glucast_bridge.sources.cloud import CloudSource
from glucast_bridge.timebase import Timebase

# Seconds. Dexcom limits requests, so polls are timed by the readings.
_UPLOAD = 20.0  # which also lets a watch's copy arrive, ten seconds after the phone's
_LONGEST_WAIT = 150.0  # a new sensor keeps another beat
_JUST_LATE, _WAIT_IF_JUST_LATE, _WAIT_IF_LATE = 120.0, 30.0, 55.0


class DexcomShareSource(CloudSource):
    def __init__(self, name: str, link: ShareLink, time: Timebase) -> None:
        super().__init__(name, link, time)
        self._link = link

    async def _poll(self) -> float:
        since = self._begin_poll()
        # The server counts back from its own clock, which is unknown at first. A reading that is due may be far back.
        is_whole_day = self._server_offset is None or self._must_look_far_back()
        minutes = math.inf if is_whole_day else (self._server_now() - since) / 60 + 1
        reply = await self._link.readings(math.ceil(min(minutes, dexcom_share.MOST_MINUTES)))
        readings = self._decoded(dexcom_share.readings_in(reply), dexcom_share.decode_reading)
        self._take_newest({"": [reading for reading in readings if reading.time >= since]}, reply.server_time)
        self._fetched(since)
        if self._time.is_set():
            self._look_behind(readings)
        until_due = self._uploaders.first.ledger.latest + USUAL_INTERVAL + _UPLOAD - self._time.now()
        if self._uploaders.first.is_holding or not -_JUST_LATE < until_due < 2 * USUAL_INTERVAL:
            return _WAIT_IF_LATE
        return min(max(until_due, _UPLOAD), _LONGEST_WAIT) if until_due > 0 else _WAIT_IF_JUST_LATE

    @cached_property
    def _behind(self) -> Behind:
        return Behind(self._cursor.get("behind"))

    def _look_behind(self, readings: list[Event]) -> None:
        value = self._behind.present_value(self._entries({"": readings})[""], self._server_now())
        if value is not None:
            self._found_far_back = self._time.monotonic()
            self._publish_in_doubt(Event(0, Kind.CGM, value))
        if self._behind.series != self._cursor.get("behind"):
            self._remember(behind=self._behind.series)

    def _notice(self) -> str | None:
        if not self._uploaders.first.ledger.latest and not self._code and not self._uploaders.first.is_holding:
            return "no reading in the last day; in the Dexcom app, turn Share on and invite a follower"
        return super()._notice()
