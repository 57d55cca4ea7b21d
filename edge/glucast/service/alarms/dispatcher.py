"""Delivery. Each output has a task of its own, so one that hangs or fails blocks nothing."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from dataclasses import dataclass

from glucast.service.alarms.levels import told_of
from glucast.service.alarms.notification import Notification
from glucast.service.alarms.outputs.base import Output, attempt
from glucast.service.alarms.policy import InForce, Trouble
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

# Seconds. A server that comes back hears of a low within the minute.
_FIRST_RETRY, _LONGEST_RETRY = 2.0, 30.0
# How long a write to the disk waits for an alarm to get out.
_HEAD_START = 2.0

# Called for each attempt, so that a retry tells how things are then. None: there is nothing left to say.
Compose = Callable[[], Notification | None]
# The episode's kind and beginning, and its count of soundings.
Sounding = tuple[Trouble, float, int]


@dataclass
class _Delivery:
    sounding: Sounding
    task: asyncio.Task[None]
    began: float
    tried: asyncio.Event


class Dispatcher:
    def __init__(self, outputs: list[Output], time: Timebase) -> None:
        self.outputs = outputs
        self._time = time
        self._told: dict[tuple[str, Trouble], Sounding] = {}
        self._deliveries: dict[Output, _Delivery] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def is_starting(self) -> bool:
        return bool(self._starting())

    def saved(self) -> list[list[object]]:
        return [[name, *sounding] for (name, _), sounding in self._told.items()]

    def restore(self, saved: object) -> None:
        """Who has been told. Anyone else hears of the alarm in force at once."""
        with suppress(TypeError, ValueError):
            for name, trouble, began, count in saved if isinstance(saved, list) else ():
                self._told[name, Trouble(trouble)] = (Trouble(trouble), began, count)

    def replace_outputs(self, outputs: list[Output], unchanged: Collection[str]) -> None:
        """Those named `unchanged` go on as they are. The others hear of the alarm in force at once."""
        kept = {output.name: output for output in self.outputs if output.name in unchanged}
        self.outputs = [kept.get(output.name, output) for output in outputs]
        self._told = {key: sounding for key, sounding in self._told.items() if key[0] in kept}
        for output in self._deliveries.keys() - set(self.outputs):
            self._deliveries.pop(output).task.cancel()

    def follow(self, alarm: InForce | None, now: float, compose: Compose) -> None:
        """Tell each output whose turn has come of the latest sounding, and stop those with nothing to say."""
        for output in self.outputs:
            sounding = _owed(output, alarm, now)
            delivery = self._deliveries.get(output)
            if delivery and delivery.sounding != sounding:
                self._stop(output, self._deliveries.pop(output))
            if sounding and output not in self._deliveries and self._told.get((output.name, sounding[0])) != sounding:
                tried = asyncio.Event()
                task = self._start(self._sound(output, sounding, compose, tried))
                self._deliveries[output] = _Delivery(sounding, task, self._time.monotonic(), tried)

    async def head_start(self) -> None:
        """Wait until the alarm just raised has been sent, or for a moment."""
        if starting := self._starting():
            with suppress(TimeoutError):
                async with self._time.timeout(_HEAD_START):
                    for delivery in starting:
                        await delivery.tried.wait()

    def report_fault(self, compose: Compose, *, may_wake: bool = False) -> None:
        for output in self.outputs:
            if not output.is_noisy or (may_wake and not output.delay):
                self._start(self._deliver(output, compose))

    async def test(self, notification: Notification, name: str | None = None) -> None:
        """Try each output once, or the one named; its `error` tells how that went."""
        chosen = [output for output in self.outputs if name in (None, output.name)]
        await asyncio.gather(*(self._attempt(output, lambda: notification) for output in chosen))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _starting(self) -> list[_Delivery]:
        recent = self._time.monotonic() - _HEAD_START
        return [it for it in self._deliveries.values() if it.began > recent and not it.tried.is_set()]

    def _start(self, delivery: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(delivery)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _stop(self, output: Output, delivery: _Delivery) -> None:
        if output.is_noisy and not delivery.tried.is_set():  # a buzzer that is cut short has been heard
            self._told[output.name, delivery.sounding[0]] = delivery.sounding
        delivery.task.cancel()
        delivery.tried.set()

    async def _sound(self, output: Output, sounding: Sounding, compose: Compose, tried: asyncio.Event) -> None:
        await self._deliver(output, compose, tried.set)
        self._told[output.name, sounding[0]] = sounding

    async def _deliver(self, output: Output, compose: Compose, on_try: Callable[[], object] = lambda: None) -> None:
        delay = _FIRST_RETRY
        while output in self.outputs and not await self._attempt(output, compose):
            on_try()
            await self._time.sleep(delay)
            delay = min(2 * delay, _LONGEST_RETRY)
        on_try()

    async def _attempt(self, output: Output, compose: Compose) -> bool:
        if (notification := compose()) is None:
            return True
        if (reason := await attempt(output.send(notification), output.seconds_allowed, self._time)) is None:
            output.error, output.last_delivery = None, self._time.now()
            return True
        if reason != output.error:
            log.warning("the alert %s failed: %s", output.name, reason)
        output.error = reason
        return False


def _owed(output: Output, alarm: InForce | None, now: float) -> Sounding | None:
    if alarm is None or alarm.unanswered_since is None or now - alarm.unanswered_since < output.delay:
        return None
    is_wanted = not told_of(alarm.alarm, alarm.sounds_as, alarm.is_sensor_lost).isdisjoint(output.alarms)
    return (Trouble.of(alarm.alarm), alarm.began, alarm.soundings) if is_wanted else None
