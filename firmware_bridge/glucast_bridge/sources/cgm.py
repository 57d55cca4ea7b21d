"""A sensor with the Bluetooth CGM Service."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

from glucast_bridge.errors import BridgeError, LinkError
from glucast_bridge.events import Event, Kind
from glucast_bridge.links.base import GattConnection, GattLink
from glucast_bridge.protocols import cgms, linx, racp
from glucast_bridge.protocols.cgms import Condition
from glucast_bridge.protocols.checksums import linx_e2e_crc
from glucast_bridge.sources.anchored import AnchoredSource, fits
from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.sources.gatt import read_battery
from glucast_bridge.timebase import Timebase

_WARM_UP_MINUTES = 60
_USUAL_INTERVAL, _LONGEST_INTERVAL = 5, 15  # minutes
_GRACE = 90.0  # seconds that a reading may be late before the link counts as dead
_REPLY_TIMEOUT = 30.0
_ASK_EVERY = 30.0  # seconds; other readers only ask a LinX for its records, and it may send none unasked
_SAME_START = 600.0  # seconds; setting a sensor's clock changes its start time, but not its age
_LAST_MINUTE = 0xFFFF
_LIVE_WITHIN = 150.0  # seconds by which a live record's time can lie back
_MOST_GAPS = 50  # the cursor is written with every reading
_MOST_DAMAGED_REPORTS = 3  # in a row; after that the damage is in the sensor's memory, and not on the way

_NOTICES = {
    Condition.SESSION_STOPPED: "session stopped",
    Condition.TOO_HOT: "too hot",
    Condition.TOO_COLD: "too cold",
    Condition.WRONG_SENSOR_TYPE: "wrong sensor type",
    Condition.CALIBRATION_REQUIRED: "calibration required",
    Condition.BATTERY_LOW: "battery low",
}


class CgmSource(AnchoredSource):
    """The cursor names the session (`address`, `start`) and the last `minute` of it that was delivered.

    A gap is its first and last minute.
    """

    def __init__(self, name: str, link: GattLink, time: Timebase) -> None:
        super().__init__(name, time)
        self._link = link
        self._seal: cgms.Seal = False
        self._must_ask = False  # for each record, because the sensor has sent none unasked
        self._run_minutes: int | None = None
        self._sensor = cgms.SensorStatus(0)
        self._interval = _USUAL_INTERVAL
        self._newest: Event | None = None
        self._damaged_reports = 0
        self._is_unfinished = False  # the last report: the newest reading may be among what it left out
        self._fetched_until = -1  # the minute

    @property
    def _is_linx(self) -> bool:
        return self._seal is linx_e2e_crc

    async def _session(self) -> None:
        async with self._link.connect(bonded=True) as device:
            self._seal = cgms.Feature.seal_in(await device.read(cgms.FEATURE))
            self._must_ask = self._is_linx
            self._run_minutes = linx.LIFE_MINUTES if self._is_linx else None
            with suppress(BridgeError):
                self._run_minutes = cgms.RunTime.decode(await device.read(cgms.RUN_TIME), self._seal).hours * 60
            await self._synchronise(device)
            await device.subscribe(cgms.MEASUREMENT)
            await device.subscribe(cgms.RACP)
            self._interval = await self._ask_interval(device)
            self._next_try, self._tries = -math.inf, 0
            await self._backfill(device)
            self._report(battery=await read_battery(device))
            while True:
                await self._listen(device, max(self._interval, _USUAL_INTERVAL) * 60 + _GRACE)

    async def _synchronise(self, device: GattConnection) -> None:
        """Find out which session this is, and when it began by the host's clock."""
        self._sensor = sensor = cgms.SensorStatus.decode(await device.read(cgms.STATUS), self._seal)
        estimate = self._origin_now(sensor.minute * 60)
        if sensor.condition & Condition.TIME_SYNC_REQUIRED and not self._is_stand_in:
            now = datetime.fromtimestamp(self._time.now(), UTC).replace(tzinfo=None)
            with suppress(LinkError):
                await device.write(cgms.START_TIME, cgms.StartTime(now).encode(self._seal))
        start = cgms.StartTime.decode(await device.read(cgms.START_TIME), self._seal).utc
        self._describe(sensor.condition, sensor.minute)

        cursor = self._cursor
        is_same_session = (
            cursor.get("address") == self._link.address
            and sensor.minute >= cursor["minute"]
            and (start == cursor["start"] or abs(estimate - cursor["origin"]) < _SAME_START)
        )
        if sensor.condition & Condition.SESSION_STOPPED:
            # Its minute counter has stopped too: anchoring on it would make the last readings look new.
            origin = cursor["origin"] if is_same_session else start
            if origin is None:
                raise LinkError("the sensor has no session; start one with its own app")
        elif is_same_session and fits(cursor["origin"], estimate):
            origin = cursor["origin"]
        else:
            # The counter is in whole minutes, so the true start lies up to a minute before the estimate.
            origin = start if start is not None and fits(start, estimate) else estimate - 60
        if is_same_session and origin == cursor["origin"]:
            return
        moved = {**self._moved(origin), "address": self._link.address, "start": start}
        if is_same_session:
            self._publish([], moved)
        else:
            started = Event(float(moved["origin"]), Kind.SENSOR_START, 1.0)
            self._publish([started], {**moved, "minute": -1, "gaps": []})
        self._newest, self._fetched_until = None, -1

    async def _ask_interval(self, device: GattConnection) -> int:
        """Minutes between readings. Any that arrive meanwhile are fetched by the backfill that follows."""
        with suppress(BridgeError, TimeoutError):
            await device.subscribe(cgms.OPS)
            await device.write(cgms.OPS, cgms.Operation(cgms.Operation.GET_INTERVAL).encode(self._seal))
            async with self._time.timeout(5):
                while (notification := await device.notifications.get())[0] != cgms.OPS:
                    pass
            reply = cgms.Operation.decode(notification[1], self._seal)
            if reply.opcode == cgms.Operation.INTERVAL and reply.operand:
                return min(reply.operand[0] or _USUAL_INTERVAL, _LONGEST_INTERVAL)
        return _USUAL_INTERVAL

    async def _backfill(self, device: GattConnection) -> None:
        """Fetch the gaps and what came after the cursor. If the sensor will not, its live readings are still wanted."""
        while True:
            first = self._first_missing()
            records, whole_until = await self._report_from(device, first)
            if device.notifications.closed_because is None:
                self._working()
            self._take(records, whole_until)
            self._is_unfinished = whole_until < _LAST_MINUTE
            if not self._is_unfinished:
                self._fetched_until = self._sensor.minute - 1
                return
            # A sensor may break a long report off, and the newest reading is at its end.
            if device.notifications.closed_because or self._first_missing() <= first:
                return

    def _lacks_history(self) -> bool:
        return self._is_unfinished or super()._lacks_history()

    def _first_missing(self) -> int:
        return min([self._cursor["minute"] + 1, _LAST_MINUTE, *(first for first, _ in self._listed("gaps"))])

    async def _report_from(self, device: GattConnection, first: int) -> tuple[list[cgms.Measurement], int]:
        """The records, and the minute up to which they are all that the sensor has."""
        records: list[cgms.Measurement] = []
        dropped, asked = self.status.dropped.total(), self._time.now()
        with suppress(BridgeError, TimeoutError):
            await device.write(cgms.RACP, racp.Report(first or None).encode())
            deadline = self._time.monotonic() + 20 * _REPLY_TIMEOUT
            while self._time.monotonic() < deadline:
                async with self._time.timeout(_REPLY_TIMEOUT):
                    characteristic, data = await device.notifications.get()
                if characteristic == cgms.MEASUREMENT:
                    records += self._decode(data)
                elif characteristic == cgms.RACP:
                    if not (isinstance(reply := racp.decode(data), racp.Result) and reply.is_complete):
                        break
                    self._damaged_reports = self._damaged_reports + 1 if self.status.dropped.total() > dropped else 0
                    return records, -1 if 0 < self._damaged_reports < _MOST_DAMAGED_REPORTS else _LAST_MINUTE
        is_damaged = self.status.dropped.total() > dropped
        self._drop("backfill_failed")
        # Stored records come oldest first, but a live one that slips in says nothing of those before it.
        stored = [record.minute for record in records if self._time_of(record.minute) < asked - _LIVE_WITHIN]
        return records, -1 if is_damaged else max(stored, default=-1)

    async def _listen(self, device: GattConnection, patience: float) -> None:
        """Wait for the next new record, and meanwhile ask again for what is missing."""
        deadline, last = self._time.monotonic() + patience, self._cursor["minute"]
        while self._cursor["minute"] == last:
            if self._is_time_to_fill_gaps():
                await self._backfill(device)
                continue
            until = min(deadline, self._next_try) if self._lacks_history() else deadline
            if self._must_ask:
                until = min(until, self._time.monotonic() + _ASK_EVERY)
            try:
                async with self._time.timeout(until - self._time.monotonic()):
                    characteristic, data = await device.notifications.get()
            except TimeoutError:
                if until < deadline:
                    self._next_try = -math.inf
                    if self._must_ask:
                        await self._ask_for_news(device)
                    continue
                await self._synchronise(device)
                if self._sensor.minute <= _WARM_UP_MINUTES or self._sensor.condition & Condition.SESSION_STOPPED:
                    return
                raise LinkError(f"no reading for {patience / 60:.0f} minutes") from None
            if characteristic != cgms.MEASUREMENT:
                continue
            dropped = self.status.dropped.total()
            records, self._must_ask = self._decode(data), False
            if not all(map(self._is_expected, records)):
                await self._synchronise(device)
            is_damaged = self.status.dropped.total() > dropped
            for record in records:
                if self._is_future(record) and record.glucose is not None:
                    self._publish_in_doubt(Event(0, Kind.CGM, record.glucose))
            self._take(records)
            if is_damaged:
                await self._backfill(device)  # the sensor still holds what was damaged on the way

    async def _ask_for_news(self, device: GattConnection) -> None:
        """With no live record to show it, only the sensor's status tells of a step of the clock or a new session."""
        await self._synchronise(device)
        await self._backfill(device)

    def _is_expected(self, record: cgms.Measurement) -> bool:
        """A live record is new and of this minute, unless a clock has stepped or the session has changed."""
        is_timely = fits(self._cursor["origin"], self._origin_now(record.minute * 60))
        asks_for_time = record.condition & Condition.TIME_SYNC_REQUIRED
        return is_timely and record.minute > self._cursor["minute"] and not asks_for_time

    def _decode(self, notification: bytes) -> list[cgms.Measurement]:
        records = []
        with self._dropping_bad_input():
            for record in cgms.split_records(notification):
                with self._dropping_bad_input():
                    records.append(cgms.Measurement.decode(record, self._seal))
        return records

    def _time_of(self, minute: int) -> float:
        return float(self._cursor["origin"] + minute * 60)

    def _is_future(self, record: cgms.Measurement) -> bool:
        return self._time_of(record.minute) > self._time.now() + FUTURE_TOLERANCE

    def _is_doubtful(self, record: cgms.Measurement) -> bool:
        """A LinX gives numbers before and after its time, and how it marks a low is not known."""
        is_in_its_time = linx.WARM_UP_MINUTES <= record.minute < linx.LIFE_MINUTES
        return self._is_linx and (record.state == "fault" or not is_in_its_time)

    def _take(self, records: list[cgms.Measurement], whole_until: int = -1) -> None:
        """Up to the minute `whole_until`, the sensor holds no other record that is missing here."""
        last, gaps = self._cursor["minute"], self._listed("gaps")
        wanted, events = [], {}
        for record in sorted(set(records), key=lambda record: (record.minute, -(record.glucose or 0))):
            minute, glucose = record.minute, None if self._is_doubtful(record) else record.glucose
            event = None if glucose is None else Event(self._time_of(minute), Kind.CGM, glucose)
            is_lower = event and self._newest and event.time == self._newest.time and event < self._newest
            if self._is_future(record):
                self._drop("future")  # and the cursor stays, or every true reading up to this one would be skipped
            elif minute > last or is_lower or any(first <= minute <= end for first, end in gaps):
                wanted.append(record)
                if event:
                    events[minute] = event  # of two for one minute, the lower comes last
                elif minute >= _WARM_UP_MINUTES:
                    self._drop("sensor_fault")
        minutes = sorted({record.minute for record in wanted})
        newest = max([last, *minutes])
        overlapping = self._overlapping(events.values())
        held = [minute for minute, event in events.items() if event in overlapping]
        spans = [*gaps, [max(last, self._fetched_until) + 1, newest]]
        self._publish_anchored(
            set(events.values()) - overlapping,
            minute=newest,
            gaps=self._gaps_between(minutes, ([max(first, whole_until + 1), end] for first, end in spans)),
            held=(self._listed("held") + _parts_of([*gaps, [last + 1, newest]], held))[-_MOST_GAPS:],
        )
        self._newest = events.get(newest, self._newest)
        if wanted and wanted[-1].minute == newest:
            if self._is_doubtful(wanted[-1]):
                self._publish_in_doubt(Event(0, Kind.CGM, wanted[-1].glucose or wanted[-1].concentration))
            stopped = self._sensor.condition & Condition.SESSION_STOPPED
            self._describe(wanted[-1].condition | stopped, newest, newest in events)

    def _gaps_between(self, minutes: list[int], spans: Iterable[list[int]]) -> list[list[int]]:
        """The stretches of the spans in which one more record would fit."""
        interval = min([self._interval, *(later - earlier for earlier, later in pairwise(minutes))])
        gaps = []
        for first, last in spans:
            inside = [minute for minute in minutes if first <= minute <= last]
            stretches = [[after + 1, before - 1] for after, before in pairwise([first - 1, *inside, last + 1])]
            gaps += [[start, end] for start, end in stretches if end - start + 1 >= (interval if inside else 1)]
        return sorted(gaps)[-_MOST_GAPS:]

    def _describe(self, condition: Condition, minute: int, has_reading: bool | None = None) -> None:
        notice = next((text for flag, text in _NOTICES.items() if condition & flag), None)
        if not condition & Condition.SESSION_STOPPED:
            if minute < _WARM_UP_MINUTES and not has_reading:
                notice = "warming up"
            elif self._run_minutes and minute >= self._run_minutes:
                notice = "sensor expired"
            elif has_reading is False:
                notice = notice or "sensor fault"
        self._report(notice=notice)


def _parts_of(spans: Iterable[list[int]], minutes: list[int]) -> list[list[int]]:
    """Of each span, the part that these minutes cover."""
    insides = ([minute for minute in minutes if first <= minute <= last] for first, last in spans)
    return [[inside[0], inside[-1]] for inside in insides if inside]
