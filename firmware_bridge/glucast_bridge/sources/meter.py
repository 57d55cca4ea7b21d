"""A fingerstick meter with the Bluetooth Glucose Service."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from glucast_bridge.errors import BridgeError, LinkError, NotFoundError
from glucast_bridge.events import METER_HIGH, METER_LOW, Event, Kind
from glucast_bridge.links.base import GattConnection, GattLink
from glucast_bridge.protocols import gatt, meter, racp
from glucast_bridge.sources.base import CAN_ALARM_FOR, FIRST_RETRY, FUTURE_TOLERANCE, Source, State
from glucast_bridge.sources.gatt import read_battery
from glucast_bridge.timebase import StepWatch, Timebase

_REPLY_TIMEOUT = 30.0
_LONGEST_FETCH = 600.0
_CONTEXT_TIMEOUT = 3.0
_LONGEST_STAY = 120.0
_PAUSE = 2.0  # between scans, for the other sources to connect
_TRIES = 3
_MOST_HELD = 20
_HOUR = 3600.0
_CLOCK_DRIFT = 300.0  # seconds that a meter's clock, set by hand, may be off
_ON_TIME = 90.0  # seconds from a test's stamp, which may be in whole minutes, until it is fetched


def _seconds(moment: datetime | None) -> float:
    return moment.replace(tzinfo=UTC).timestamp() if moment else 0.0


def _oldest_first(results: list[meter.Measurement]) -> list[meter.Measurement]:
    """By their numbers, which a wrong clock does not upset; but some meters count from the newest."""
    steps = [_seconds(later.base_time) - _seconds(earlier.base_time) for earlier, later in pairwise(results)]
    return results[::-1] if sum(step < 0 for step in steps) > len(steps) / 2 else results


def _after(stamp: float | None, results: list[meter.Measurement]) -> list[meter.Measurement]:
    """Those that followed the result with this stamp."""
    stamps = [_seconds(result.base_time) for result in results]
    if stamp is None:
        return results
    if stamp in stamps:
        return results[len(stamps) - stamps[::-1].index(stamp) :]
    return [result for result in results if _seconds(result.base_time) > stamp] or results[-1:]


def _may_be_of_now(age: float, since_visit: float | None, was_on_time: bool) -> bool:
    """Whether a new result, of this age by a clock that cannot be read, may be the test that woke the meter."""
    if age <= _ON_TIME:
        return False  # it is dated as such
    if since_visit is None:
        return age <= CAN_ALARM_FOR  # at a first visit, the newest result can be weeks old
    is_whole_hours = age > _HOUR / 2 and (age + _CLOCK_DRIFT) % _HOUR <= 2 * _CLOCK_DRIFT
    return not was_on_time or age <= _CLOCK_DRIFT or age > since_visit or is_whole_hours


class MeterSource(Source):
    """A result is known by the meter and its sequence number, never by a computed time, so none comes twice.

    The cursor also keeps that result's `stamp` and the `newest` stamp seen, both on the meter's clock, when
    it was `visited`, and whether its newest result was `on_time` then.
    `held` are results of a meter with no clock to read, which lay ahead of this clock.
    """

    def __init__(self, name: str, link: GattLink, time: Timebase) -> None:
        super().__init__(name, time)
        self._link = link
        self._steps = StepWatch(time)
        self._results: dict[int, meter.Measurement] = {}
        self._contexts: dict[int, meter.Context] = {}

    def _stand_in(self, time: Timebase) -> Source:
        return MeterSource(self.name, self._link, time)

    async def _session(self) -> None:
        # A meter advertises for moments after a test. Its absence is normal, and must not slow the listening down.
        with suppress(NotFoundError):
            async with self._link.connect(bonded=True) as device:
                if not self._time.is_set():
                    return  # it was lost during the scan, so the stand-in makes this visit
                self._release_held()
                await self._visit(device)
        self._release_held()
        self._retry_delay = FIRST_RETRY
        self._report(state=State.IDLE)
        await self._time.sleep(_PAUSE)

    async def _visit(self, device: GattConnection) -> None:
        clock_error = await self._clock_error(device)
        await device.subscribe(meter.MEASUREMENT)
        if device.has(meter.CONTEXT):
            await device.subscribe(meter.CONTEXT)
        await device.subscribe(meter.RACP)
        await self._collect(device, clock_error)
        self._working()
        if (battery := await read_battery(device)) is not None:
            self._report(battery=battery)
        # Stay until the meter switches off. If it sends a further test, the next visit fetches it.
        with suppress(LinkError, TimeoutError):
            async with self._time.timeout(_LONGEST_STAY):
                await device.notifications.get()

    async def _clock_error(self, device: GattConnection) -> float | None:
        """Seconds from the meter's clock to UTC, in whole minutes as the meter shows them. None if it does not tell."""
        for characteristic in (gatt.CURRENT_TIME, meter.DATE_TIME):
            with suppress(BridgeError):
                if device.has(characteristic) and (clock := gatt.decode_clock(await device.read(characteristic))):
                    return round((self._time.now() - _seconds(clock)) / 60) * 60
        return None

    async def _collect(self, device: GattConnection, clock_error: float | None) -> None:
        cursor = self._cursor if self._cursor.get("address") == self._link.address else {}
        # The last known result is fetched again, to prove that its number still means the same test.
        results = await self._fetch(device, cursor.get("sequence"))
        if cursor and any(
            (r.sequence, _seconds(r.base_time)) == (cursor["sequence"], cursor["stamp"]) for r in results
        ):
            new = [result for result in results if result.sequence > cursor["sequence"]]
        else:
            # TaiDoc meters renumber their results at every test, and any meter's memory can be cleared.
            results = await self._fetch(device, None) if cursor else results
            new = _after(cursor.get("newest"), _oldest_first(results))
        if not new:
            return
        newest, now = new[-1], self._time.now()
        events, held = [], [it for it in cursor.get("held", ()) if it[0] > now]
        since_visit = now - cursor["visited"] if "visited" in cursor else None
        for result in new:
            time, reason = self._date(result, newest, clock_error), self._reason_to_skip(result)
            if not reason and (time is None or time > now + FUTURE_TOLERANCE):
                reason = "future" if time else "bad_time"
            if reason:
                self._drop(reason)
            if result.glucose is None:
                continue
            if time and not reason:
                events.append(Event(time, Kind.FINGERSTICK, result.glucose))
            elif reason == "future" and clock_error is None:
                held.append([time, result.glucose])
            is_unsure = not reason and time and clock_error is None
            is_suspect = is_unsure and _may_be_of_now(now - (time or 0), since_visit, cursor.get("on_time", False))
            if result is newest and (is_suspect or reason in ("future", "bad_time", "no_context")):
                self._publish_in_doubt(Event(now, Kind.FINGERSTICK, result.glucose))
        last = results[-1]
        moved = {"sequence": last.sequence, "stamp": _seconds(last.base_time), "newest": _seconds(newest.base_time)}
        moved["on_time"] = abs(now - (self._date(newest, newest, clock_error) or 0)) <= _ON_TIME
        self._dates_by_this_clock = clock_error is not None
        self._publish(events, {"address": self._link.address, **moved, "visited": now // 1, "held": held[-_MOST_HELD:]})
        self._report(notice=self._notice(newest))

    def _date(self, result: meter.Measurement, newest: meter.Measurement, clock_error: float | None) -> float | None:
        if not (result.base_time and result.time) or result.condition & meter.Condition.CLOCK_FAULT:
            return None
        if clock_error is not None:
            # Setting the clock changes the offset and not the base, so only the newest offset fits it.
            return _seconds(result.base_time + timedelta(minutes=newest.offset_minutes)) + clock_error
        # In the hour that autumn repeats, the later of the two that has come.
        earlier, later = (result.time.replace(tzinfo=self.zone, fold=fold).timestamp() for fold in (0, 1))
        return later if earlier < later <= self._time.now() + FUTURE_TOLERANCE else earlier

    def _release_held(self) -> None:
        """After a step of this clock, results that seemed to lie ahead may not. The meter is asleep by then."""
        now, step, held = self._time.now(), self._steps.take(), self._cursor.get("held", [])
        # One that has only come round with time was from a meter whose clock is ahead.
        due = [it for it in held if now - step + FUTURE_TOLERANCE < it[0] <= now + FUTURE_TOLERANCE]
        if due:
            self._dates_by_this_clock = False
            events = [Event(time, Kind.FINGERSTICK, glucose) for time, glucose in due]
            self._publish(events, {**self._cursor, "held": [it for it in held if it not in due]})

    async def _fetch(self, device: GattConnection, first: int | None) -> list[meter.Measurement]:
        """The results from number `first` on, in the order of their numbers. What is damaged is asked for again."""
        self._results, self._contexts = {}, {}
        for _ in range(_TRIES):
            dropped, start = self.status.dropped.total(), first
            while not (outcome := await self._report_from(device, start)).is_complete:
                reached = max(self._results, default=-1)
                if outcome.code != racp.Code.NOT_COMPLETED and first is not None:
                    return []  # not every meter can filter
                if reached <= (start or 0):
                    break
                start = reached  # its context may have been cut off
            if outcome.is_complete and self.status.dropped.total() == dropped and not self._lacks_context():
                break
        if not outcome.is_complete:
            raise LinkError(f"the meter would not hand over its results (code {outcome.code})")
        return [self._results[sequence] for sequence in sorted(self._results)]

    async def _report_from(self, device: GattConnection, first: int | None) -> racp.Result:
        await device.write(meter.RACP, racp.Report(first).encode())
        outcome = None
        async with self._time.timeout(_LONGEST_FETCH):
            while outcome is None:
                async with self._time.timeout(_REPLY_TIMEOUT):
                    outcome = await self._receive(device)
        with suppress(LinkError, TimeoutError):
            async with self._time.timeout(_CONTEXT_TIMEOUT):
                while self._lacks_context():
                    await self._receive(device)
        return outcome

    async def _receive(self, device: GattConnection) -> racp.Result | None:
        characteristic, data = await device.notifications.get()
        with self._dropping_bad_input():
            if characteristic == meter.MEASUREMENT:
                result = meter.Measurement.decode(data)
                self._results[result.sequence] = result
            elif characteristic == meter.CONTEXT:
                context = meter.Context.decode(data)
                self._contexts[context.sequence] = context
            elif isinstance(reply := racp.decode(data), racp.Result):
                return reply
        return None

    def _lacks_context(self) -> bool:
        return any(it.context_follows and it.sequence not in self._contexts for it in self._results.values())

    def _reason_to_skip(self, result: meter.Measurement) -> str | None:
        context = self._contexts.get(result.sequence)
        if result.is_control_solution:
            return "control_solution"
        if context and context.is_ketone:
            return "ketone"
        # Without its context it could be a ketone test.
        return result.fault or ("no_context" if result.context_follows and not context else None)

    @staticmethod
    def _notice(result: meter.Measurement) -> str | None:
        if result.glucose in (METER_LOW, METER_HIGH):
            return f"last test read {'LO' if result.glucose == METER_LOW else 'HI'}"
        return "battery low" if result.condition & meter.Condition.BATTERY_LOW else None
