"""What every source promises, and the supervision that keeps it running."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from enum import StrEnum
from typing import Any, ClassVar, NoReturn

from glucast_bridge.errors import BridgeError, FrameError, LinkError
from glucast_bridge.events import Event, Kind, is_plausible
from glucast_bridge.sources.unset_clock import NewestGlucose, ProvisionalTime
from glucast_bridge.timebase import EARLIEST_SET_TIME, Timebase

log = logging.getLogger(__name__)

# Where a source has got to, as a small JSON object. Only the source that wrote it reads it.
Cursor = dict[str, Any]

# Two clocks may differ by this many seconds. A stamp further ahead is in doubt.
FUTURE_TOLERANCE = 120.0
# A reading that is older than this many seconds when it arrives is history.
BACKFILL_AGE = 360.0
# A receiver or server whose newest reading is older than this has lost its sensor.
SILENT_AFTER = 900.0
# Seconds. A low that is older than this when it is found raises nothing.
CAN_ALARM_FOR = 6 * 3600.0
LONGEST_BACKFILL = 14 * 86_400

# Between a source's name and that of a further sensor which it reads.
FURTHER_SENSOR = "/"

FIRST_RETRY = 2.0
LONGEST_RETRY = 60.0
_CLOCK_RETRY = 5.0


class State(StrEnum):
    CONNECTING = "connecting"
    CONNECTED = "connected"
    IDLE = "idle"  # a meter between tests: out of reach, and nothing is wrong
    RETRYING = "retrying"  # see `last_error`
    WAITING_FOR_CLOCK = "waiting_for_clock"
    STOPPED = "stopped"


@dataclass
class SourceStatus:
    """Changed in place by the running source."""

    state: State = State.STOPPED
    notice: str | None = None  # what the device says of itself, such as "warming up" or "not worn"
    clock_offset: float = 0.0  # seconds by which the device's clock or stamps are ahead of this clock
    battery: int | None = None  # percent
    last_event_time: float | None = None
    last_error: str | None = None  # stays after a recovery; `state` tells whether it is current
    last_error_time: float | None = None
    dropped: Counter[str] = field(default_factory=Counter)  # by reason, such as "checksum" or "future"
    merged: Counter[str] = field(default_factory=Counter)  # what was written twice, or is not the sensor's own


@dataclass(frozen=True)
class Batch:
    """Plausible events, oldest first. There may be none when only the cursor moved.

    `source` names one sensor: the source's name, or "NAME/DEVICE" for a further uploader on its server.

    `backfill` events were already old when they arrived. A `cursor` is to be saved in the same transaction as the
    events and handed to `Source.run` after a restart; None leaves the saved one as it is.

    `withdrawn` events were delivered earlier, and are to be deleted before `events` are added. `in_doubt` is glucose
    whose stamp cannot be believed, dated by its arrival: it can raise a low alarm, and is not stored.
    `by_this_clock` events were dated by this machine's clock, so they are wrong by as much as it later steps.
    """

    source: str
    events: tuple[Event, ...]
    backfill: bool = False
    cursor: Cursor | None = None
    withdrawn: tuple[Event, ...] = ()
    in_doubt: tuple[Event, ...] = ()
    by_this_clock: bool = False


async def _nothing_stored(start: float, kinds: Collection[Kind]) -> Iterable[Event]:
    return ()


class Source(ABC):
    """One device or server. Subclasses write `_session`: one connection, from opening it until it fails."""

    CURSOR_VERSION: ClassVar[int] = 1
    _dates_by_this_clock = False

    def __init__(self, name: str, time: Timebase) -> None:
        self.name = name
        self.status = SourceStatus()
        self.failure: BridgeError | None = None  # the last one
        self.zone: tzinfo | None = None  # the person's, for a device that knows only its wall clock; None is the host's
        # What the store holds from this source, after a time and of these kinds.
        self.recall: Callable[[float, Collection[Kind]], Awaitable[Iterable[Event]]] = _nothing_stored
        self._time = time
        self._cursor: Cursor = {}
        self._retry_delay = FIRST_RETRY
        self._deliver: Callable[[Batch], object] = lambda batch: None
        self._on_change: Callable[[], object] = lambda: None

    async def run(
        self,
        deliver: Callable[[Batch], object],
        cursor: Mapping[str, Any] | None = None,
        on_change: Callable[[], object] = lambda: None,
    ) -> NoReturn:
        """Read the device until cancelled, reconnecting with back-off. No failure ends it.

        Both callbacks run on the event loop and must not block. `on_change` is called when the state, notice or
        battery changes. If `deliver` raises, the cursor stays where it was and the source reconnects.
        """
        self._deliver, self._on_change = deliver, on_change
        self._cursor = dict(cursor) if cursor and self._stamped(cursor) == cursor else {}
        try:
            while True:
                await self._wait_for_clock()
                await self._attempt()
        finally:
            self._report(state=State.STOPPED)

    @abstractmethod
    async def _session(self) -> None:
        """Return to be called again at once; raise to be called again after the back-off."""

    def _stamped(self, cursor: Mapping[str, Any]) -> Cursor:
        """A source can keep its name in the config and change its type; the old cursor then means nothing."""
        return {**cursor, "type": type(self).__name__, "version": self.CURSOR_VERSION}

    async def _wait_for_clock(self) -> None:
        """Meanwhile a stand-in reads the device, and its newest glucose is told in doubt. Its cursor is not kept."""
        if self._time.is_set():
            return
        time, newest, reading = ProvisionalTime(self._time), NewestGlucose(), None
        if stand_in := self._stand_in(time):
            stand_in.zone = self.zone
            reading = asyncio.create_task(stand_in.run(lambda it: newest.note(it.events + it.in_doubt), self._cursor))
        try:
            while not self._time.is_set():
                self._report(state=State.WAITING_FOR_CLOCK)
                await self._time.sleep(_CLOCK_RETRY)
                for event in newest.take():
                    if time.now() - event.time <= CAN_ALARM_FOR:
                        self._publish_in_doubt(event)
        finally:
            if reading:
                reading.cancel()
                await asyncio.wait([reading])  # it holds the link

    def _stand_in(self, time: Timebase) -> "Source | None":
        """Another like this one, on the same link; None if it gives no glucose."""
        return None

    @property
    def _is_stand_in(self) -> bool:
        return isinstance(self._time, ProvisionalTime)

    async def _attempt(self) -> None:
        if self.status.state in (State.STOPPED, State.WAITING_FOR_CLOCK):
            self._report(state=State.CONNECTING)
        try:
            await self._session()
            return
        except BridgeError as error:
            if isinstance(error, FrameError):
                self._drop(error.reason)
            self._fail(error)
        except TimeoutError:
            self._fail(LinkError("the device did not answer in time"))
        except Exception as error:
            # The text of an unforeseen error could hold a secret, so only its type is told.
            self._fail(BridgeError(f"a fault in Glucast (unexpected {type(error).__name__}); it will try again"))
        await self._time.sleep(self._retry_delay)
        self._retry_delay = min(2 * self._retry_delay, LONGEST_RETRY)

    def _fail(self, error: BridgeError) -> None:
        self.failure, message = error.with_traceback(None), str(error)
        if self.status.state is not State.RETRYING or message != self.status.last_error:
            log.warning("%s: %s", self.name, message)
        self.status.last_error_time = self._time.now()
        self._report(state=State.RETRYING, last_error=message)

    def _report(self, **changes: object) -> None:
        if any(getattr(self.status, name) != value for name, value in changes.items()):
            vars(self.status).update(changes)
            self._on_change()

    def _working(self) -> None:
        """The device gave a good answer, so the next failure is retried promptly."""
        self._retry_delay = FIRST_RETRY
        if self.status.state is not State.CONNECTED:
            self._report(state=State.CONNECTED)

    def _drop(self, reason: str) -> None:
        self.status.dropped[reason] += 1

    @contextmanager
    def _dropping_bad_input(self) -> Iterator[None]:
        try:
            yield
        except FrameError as error:
            self._drop(error.reason)

    def _fault(self, event: Event) -> str | None:
        """Why the event cannot be true."""
        if event.time > self._time.now() + FUTURE_TOLERANCE:
            return "future"
        if not event.time >= EARLIEST_SET_TIME:
            return "bad_time"
        return None if is_plausible(event.kind, event.value) else "implausible"

    def _accepts(self, event: Event) -> bool:
        if reason := self._fault(event):
            self._drop(reason)
        if reason == "future":
            self._publish_in_doubt(event)
        return reason is None

    def _publish_in_doubt(self, event: Event, sensor: str | None = None) -> None:
        if event.kind in (Kind.CGM, Kind.FINGERSTICK) and is_plausible(event.kind, event.value):
            self._deliver(Batch(sensor or self.name, (), in_doubt=(event._replace(time=self._time.now() // 1),)))

    def _publish(
        self,
        events: Iterable[Event],
        cursor: Cursor | None = None,
        withdrawn: Iterable[Event] = (),
        sensor: str | None = None,
    ) -> None:
        """Deliver withdrawals, then history, then fresh events, with the cursor on the last batch."""
        sensor = sensor or self.name
        if withdrawn := tuple(withdrawn):
            self._deliver(Batch(sensor, (), backfill=True, withdrawn=withdrawn))
        accepted = sorted(filter(self._accepts, events))
        moved = None if cursor is None or self._stamped(cursor) == self._cursor else self._stamped(cursor)
        oldest_fresh = self._time.now() - BACKFILL_AGE
        old = tuple(event for event in accepted if event.time < oldest_fresh)
        fresh = tuple(accepted[len(old) :])
        if old:
            self._deliver(Batch(sensor, old, True, None if fresh else moved, by_this_clock=self._dates_by_this_clock))
        if fresh or (moved and not old):
            self._deliver(
                Batch(sensor if fresh else self.name, fresh, cursor=moved, by_this_clock=self._dates_by_this_clock)
            )
        if moved:
            self._cursor = moved
        if readings := [event for event in accepted if event.kind is not Kind.SENSOR_START]:
            known = self.status.last_event_time or 0.0
            self.status.last_event_time = max(readings[-1].time, known if known <= self._time.now() else 0.0)
