"""Each output has a task of its own, so one that hangs or fails blocks nothing."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

from glucast.service.alarms.levels import Alarm, covers
from glucast.service.outputs.base import Failure, Home, Output, attempt
from glucast.service.outputs.notification import Notification
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

# Seconds. A server that comes back hears of a low within the minute.
_FIRST_RETRY, _LONGEST_RETRY = 2.0, 30.0
# A push that timed out may have arrived, so it is sent only this often. A low is sent until it surely has.
_MOST_UNSURE = 2
_UNTIL_SURE = (Alarm.LOW, Alarm.URGENT_LOW)
# Seconds for which other work waits for an alarm to get out.
_HEAD_START = 2.0

# Called for each attempt, so that a retry tells how things are then. None: there is nothing left to say.
Compose = Callable[[], Notification | None]


class Caller(Protocol):
    """Whoever decides. `began` is on the monotonic clock."""

    def words_for(self, name: str) -> Notification | None: ...

    def told(self, name: str, alarm: Alarm, began: float, is_sure: bool) -> None: ...

    def failed(self, name: str, alarm: Alarm, began: float, reason: str) -> None: ...


@dataclass
class _Delivery:
    alarm: Alarm
    began: float  # its latest attempt
    task: asyncio.Task[None] = field(init=False)
    is_sending: bool = False
    tried: asyncio.Event = field(default_factory=asyncio.Event)


class Dispatcher:
    def __init__(self, outputs: list[Output], time: Timebase) -> None:
        self.outputs = outputs
        self.person: str | None = None  # whom every message names
        self._time = time
        self._home: Home | None = None
        self._listeners: dict[Output, asyncio.Task[None]] = {}
        self._news: dict[tuple[Output, str], asyncio.Task[None]] = {}
        self._deliveries: dict[Output, _Delivery] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def on_its_way(self) -> dict[str, Alarm]:
        """What is being sent at this moment, by recipient."""
        return {output.name: it.alarm for output, it in self._deliveries.items() if it.is_sending}

    def open(self, home: Home) -> None:
        """From now on, the outputs listen for answers."""
        self._home = home
        for output in self._listeners.keys() - set(self.outputs):
            self._listeners.pop(output).cancel()
            self._start(output.leave(home))
        for output in self.outputs:
            if output not in self._listeners:
                output.home, self._listeners[output] = home, self._start(output.listen(home))

    def replace_outputs(self, outputs: list[Output], unchanged: Collection[str]) -> None:
        """Those named `unchanged` go on as they are."""
        kept = {output.name: output for output in self.outputs if output.name in unchanged}
        self.outputs = [kept.get(output.name, output) for output in outputs]
        for output in self._deliveries.keys() - set(self.outputs):
            self._deliveries.pop(output).task.cancel()
        if self._home:
            self.open(self._home)

    def follow(self, alarm: Alarm | None, due: Collection[str], caller: Caller) -> None:
        """Tell those who are `due` of this alarm, and stop what has been overtaken."""
        for output in self.outputs:
            wanted = alarm if output.name in due else None
            if (delivery := self._deliveries.get(output)) and _is_overtaken(output, delivery, wanted):
                del self._deliveries[output]
                delivery.task.cancel()
                delivery.tried.set()
                if output.is_noisy and delivery.is_sending and not output.error:  # cut short, but heard
                    caller.told(output.name, delivery.alarm, delivery.began, is_sure=True)
            if wanted and output not in self._deliveries:
                self._deliveries[output] = delivery = _Delivery(wanted, self._time.monotonic())
                delivery.task = self._start(self._sound(output, delivery, caller))

    async def head_start(self) -> None:
        """Wait until the alarm just raised has been sent, or for a moment."""
        recent = self._time.monotonic() - _HEAD_START
        if starting := [it for it in self._deliveries.values() if it.began > recent and not it.tried.is_set()]:
            with suppress(TimeoutError):
                async with self._time.timeout(_HEAD_START):
                    for delivery in starting:
                        await delivery.tried.wait()

    def report_fault(self, compose: Compose, *, may_wake: bool = False) -> None:
        for output in self.outputs:
            if not output.is_noisy or (may_wake and not output.delay):
                self._start(self._insist(output, compose, lambda failure, is_last: None))

    def report_news(self, name: str, subject: str, compose: Compose) -> None:
        """It takes the place of any news on that subject that has not got through."""
        self._news = {key: task for key, task in self._news.items() if not task.done()}
        for output in self.outputs:
            if output.name == name and output.takes_news:
                if earlier := self._news.get((output, subject)):
                    earlier.cancel()
                self._news[output, subject] = self._start(self._tell_news(output, compose))

    async def test(self, notification: Notification, name: str | None = None) -> None:
        """Try each output once, or the one named; its `error` tells how that went."""
        chosen = [output for output in self.outputs if name in (None, output.name)]
        await asyncio.gather(*(self._attempt(output, notification) for output in chosen))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, delivery: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(delivery)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _sound(self, output: Output, delivery: _Delivery, caller: Caller) -> None:
        def compose() -> Notification | None:
            if notification := caller.words_for(output.name):
                delivery.alarm, delivery.began = Alarm(notification.alert), self._time.monotonic()
                delivery.is_sending = True
            return notification

        def note(failure: Failure | None, is_last: bool) -> None:
            delivery.is_sending = False
            delivery.tried.set()
            if failure:
                caller.failed(output.name, delivery.alarm, delivery.began, failure.reason)
            if is_last:
                caller.told(output.name, delivery.alarm, delivery.began, is_sure=failure is None)

        try:
            await self._insist(output, compose, note)
        finally:
            delivery.tried.set()
            if self._deliveries.get(output) is delivery:
                del self._deliveries[output]

    async def _tell_news(self, output: Output, compose: Compose) -> None:
        if (delivery := self._deliveries.get(output)) and delivery.is_sending:
            await delivery.tried.wait()  # or the news could overtake its alarm
        await self._insist(output, compose, lambda failure, is_last: None)

    async def _insist(self, output: Output, compose: Compose, note: Callable[[Failure | None, bool], None]) -> None:
        """`note` is given each attempt's outcome, and whether it was the last."""
        pause, unsure = _FIRST_RETRY, 0
        while output in self.outputs and (notification := compose()):
            failure = await self._attempt(output, notification)
            may_give_up = not output.is_noisy and notification.sounds_as not in _UNTIL_SURE
            unsure += may_give_up and failure is not None and failure.may_have_arrived
            is_last = failure is None or (may_give_up and unsure >= _MOST_UNSURE)
            note(failure, is_last)
            if is_last:
                return
            await self._time.sleep(pause)
            pause = min(2 * pause, _LONGEST_RETRY)

    async def _attempt(self, output: Output, notification: Notification) -> Failure | None:
        failure = await attempt(output.send(notification.about(self.person)), output.seconds_allowed, self._time)
        if failure is None:
            output.last_delivery = self._time.now()
        elif failure.reason != output.error:
            log.warning("the alert %s failed: %s", output.name, failure.reason)
        output.error = failure.reason if failure else None
        return failure


def _is_overtaken(output: Output, delivery: _Delivery, wanted: Alarm | None) -> bool:
    """A noise stops when it is no longer wanted. A push on its way is left to arrive, unless there is worse to say."""
    return not covers(delivery.alarm, wanted) if wanted else output.is_noisy or not delivery.is_sending
