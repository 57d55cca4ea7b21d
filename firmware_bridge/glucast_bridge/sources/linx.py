"""An AiDEX X, LinX or Smart 2, by listening to it.

A frame has no time, only the sensor's minute, and a sensor that has stopped goes on sending its last frame. So a frame
is dated only by an origin that was set while that counter was seen to run. Any other is in doubt: it can sound, and is
not stored.
"""

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from glucast_bridge.errors import LinkError, NotFoundError
from glucast_bridge.events import Event, Kind
from glucast_bridge.links.base import Scan, ScanLink
from glucast_bridge.protocols import linx
from glucast_bridge.protocols.advertising import Advertisement
from glucast_bridge.protocols.linx import Frame
from glucast_bridge.sources.anchored import AnchoredSource, fits
from glucast_bridge.timebase import Timebase

# Seconds. A scan can die with no error, and an adapter reports a device only once in each, so none is kept for long.
_SCAN = 30.0
_REST = 30.0  # seconds after a new minute, in which Wi-Fi and the other sources have the antenna
_PAUSE = 1.0  # seconds for BlueZ to end one scan before the next
_PATIENCE = 150.0  # seconds without a frame, or without a new minute, before that is said
_USUAL_DELAY = 15.0  # seconds from a new minute until it is heard; the kernel starts a scan afresh every 10
_JITTER = 90.0  # seconds; each of two frames may be first heard anywhere in its minute
_MOST_BEHIND = 10  # minutes; a frame from further back is of a counter that has started again
_MOST_REPEATS = 30  # frames with the same values. A working sensor's differ by a mg/dL or two from minute to minute

_HIDDEN = "BlueZ hides its glucose from a program without CAP_NET_RAW; see docs/reference/devices.md"


class _Heard(NamedTuple):
    frame: Frame
    since: float  # monotonic; when its minute was first heard


class LinxSource(AnchoredSource):
    """The cursor names the `sensor` and the last `minute` that was dated. `frame` is the last one heard, in hex, and
    `repeats` counts the frames in a row that had its values.
    """

    def __init__(self, name: str, link: ScanLink, time: Timebase) -> None:
        super().__init__(name, time)
        self._link = link
        self._sensor = link.serial or link.address
        self._addresses = deque([link.address], maxlen=4)  # at which it has been heard, for they may change
        self._last: _Heard | None = None  # in this run
        self._heard_at = time.monotonic()
        self._is_hidden = False
        self._stranger: str | None = None  # the serial number of another sensor in reach

    async def _session(self) -> None:
        if self._cursor.get("sensor") != self._sensor:
            self._cursor = {"sensor": self._sensor}
        async with self._link.listen() as scan:
            is_dated = await self._next_minute(scan)
        if not is_dated and self._time.monotonic() - self._heard_at >= _PATIENCE:
            # Not raised: during a back-off, a low that came back into reach would go unheard.
            self._fail(self._why_unheard())
            self._report(notice=None)
            self._stranger = None
        await self._time.sleep(_REST if is_dated else _PAUSE)

    async def _next_minute(self, scan: Scan) -> bool:
        """Whether one was heard and dated in this scan."""
        self._is_hidden &= scan.is_merged
        with suppress(TimeoutError):
            async with self._time.timeout(_SCAN):
                while True:
                    for data in self._own_data(await scan.get()):
                        if linx.is_scan_response(data):
                            self._is_hidden = scan.is_merged
                            continue
                        with self._dropping_bad_input():
                            if self._take(Frame.decode(data), data[:22].hex()):
                                return True
        return False

    def _own_data(self, heard: Advertisement) -> list[bytes]:
        """Nothing authenticates a frame, and a neighbour's looks the same. The serial number outranks the address."""
        found = [data for data in heard.manufacturer_data if data.startswith(linx.MANUFACTURER)]
        serial = linx.serial_in(heard.name)
        if serial and self._link.serial:
            if serial == self._link.serial and heard.address not in self._addresses:
                self._addresses.append(heard.address)
            elif serial != self._link.serial and heard.address in self._addresses:
                self._addresses.remove(heard.address)
        if heard.address in self._addresses:
            return found
        if serial and linx.is_sensor(heard.name, found):
            self._stranger = serial
        return []

    def _why_unheard(self) -> LinkError:
        if self._is_hidden:
            return LinkError(f"{self._sensor}: {_HIDDEN}")
        other = f". If {self._stranger} is the new sensor, pair that" if self._stranger else ""
        return NotFoundError(
            f"{self._sensor}: not heard; check that it is in range and not connected to a phone{other}"
        )

    def _take(self, frame: Frame, text: str) -> bool:
        """Whether it brought a new minute that could be dated."""
        now, before = self._time.monotonic(), self._last
        if before and not frame.is_stopped and 0 < before.frame.minute - frame.minute <= _MOST_BEHIND:
            return False  # overtaken on its way here
        is_same_minute = before is not None and frame.minute == before.frame.minute
        self._last = _Heard(frame, before.since if before and is_same_minute else now)
        self._heard_at = now
        self._working()
        is_dated = False
        if text != self._cursor.get("frame"):
            if before and _is_running(before, self._last):
                self._anchor(frame.minute)
            is_dated = frame.minute > self._cursor.get("minute", math.inf) and self._is_timely(frame.minute)
            self._deliver_frame(frame, text, is_dated)
        notice = self._doubt(frame, self._cursor["repeats"])
        if now - self._last.since >= _PATIENCE:
            notice = notice or "sensor stands still"
        self._report(notice=notice or (_HIDDEN if self._is_hidden else None))
        return is_dated

    def _is_timely(self, minute: int) -> bool:
        """With a reading each minute, even a step of the clock that still fits would put one behind the last."""
        has_stepped = self._steps is not None and self._steps.peek()
        return fits(self._cursor.get("origin"), self._origin_now(minute * 60)) and not has_stepped

    def _anchor(self, minute: int) -> None:
        """The counter runs, so this is its present minute, whatever the cursor and the clock have been."""
        is_new_session = minute < self._cursor.get("minute", math.inf)
        if is_new_session or not self._is_timely(minute):
            moved = self._moved(self._origin_now(minute * 60) - _USUAL_DELAY)
            if is_new_session:
                self._publish([Event(float(moved["origin"]), Kind.SENSOR_START, 1.0)], {**moved, "minute": -1})
            else:
                self._publish([], moved)

    def _deliver_frame(self, frame: Frame, text: str, is_dated: bool) -> None:
        previous = Frame.decode(bytes.fromhex(self._cursor["frame"])) if "frame" in self._cursor else None
        is_repeat = previous is not None and _numbers(previous) == _numbers(frame)
        # At the ends of its range, a working sensor does repeat itself.
        repeats = self._cursor["repeats"] + 1 if is_repeat and not frame.values[0].is_at_a_limit else 0
        progress = {"frame": text, "repeats": repeats} | ({"minute": frame.minute} if is_dated else {})
        doubt = self._doubt(frame, repeats)
        events = set()
        if is_dated and not doubt:
            # A frame does not say what the status was in its earlier minutes.
            refused = previous.minute if previous and previous.minute < frame.minute and _has_status(previous) else -1
            first = max(self._cursor["minute"] + 1, refused + 1, linx.WARM_UP_MINUTES)
            events = {
                Event(float(self._cursor["origin"] + value.minute * 60), Kind.CGM, value.glucose)
                for value in frame.values
                if value.minute >= first and value.glucose is not None
            }
        elif is_repeat and frame.minute > linx.LIFE_MINUTES:
            pass  # an expired sensor's last value, which as news would keep its low standing beside a new sensor
        elif (glucose := frame.values[0].possible_glucose) is not None:
            self._publish_in_doubt(Event(0, Kind.CGM, glucose))
        if doubt and frame.minute >= linx.WARM_UP_MINUTES:
            self._drop("sensor_fault")
        self._publish_anchored(events - self._overlapping(events), **progress)

    @staticmethod
    def _doubt(frame: Frame, repeats: int) -> str | None:
        """Why its glucose is not to be stored."""
        if frame.minute >= linx.LIFE_MINUTES:
            return "sensor expired"
        if frame.is_stopped:
            return "session stopped" if frame.minute else "not started"
        if frame.minute < linx.WARM_UP_MINUTES:
            return "warming up"
        if _has_status(frame):
            return f"unknown status {frame.status:02x} {frame.calibration_status:02x}"
        if frame.values[0].glucose is None:
            return "sensor fault"
        return "sensor repeats one value" if repeats >= _MOST_REPEATS else None


def _has_status(frame: Frame) -> bool:
    return bool(frame.status or frame.calibration_status)


def _is_running(earlier: _Heard, later: _Heard) -> bool:
    minutes = later.frame.minute - earlier.frame.minute
    return minutes > 0 and abs(later.since - earlier.since - minutes * 60) <= _JITTER


def _numbers(frame: Frame) -> list[int]:
    return [value.number for value in frame.values]
