"""The one owner of time: the clocks, their steps, sleep, the boot and whether the clock is set.

Everything else asks a `Timebase`: the host's, or a simulation that runs as fast as it is driven.
"""

import asyncio
import ctypes
import heapq
import itertools
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path
from typing import Protocol, TypeVar

# A Pi has no clock while it is off. Anything before 2024 means that it has not been set yet.
EARLIEST_SET_TIME = 1_704_067_200.0
# Seconds. A smaller step of this machine's clock is not worth dating anything anew.
CLOCK_STEP = 60.0
# On a system that does not name its boots.
UNKNOWN_BOOT = "unknown"

_TIME_ERROR = 5  # what adjtimex(2) returns when no time server keeps the clock
_TIMEX_BYTES = 512  # more than `struct timex` takes on any architecture
_MOST_TURNS_TO_SETTLE = 1000

T = TypeVar("T")


class Timer(Protocol):
    def cancel(self) -> None: ...


class Timebase:
    """The host's clocks."""

    def now(self) -> float:
        """Seconds since 1970 in UTC. It can step in either direction."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds from an arbitrary start in this boot. It never steps, and it counts time spent asleep."""
        return _seconds_since_boot()

    def offset(self) -> float:
        """`now` less `monotonic`. Only a step of the clock changes it by more than a drift."""
        return self.now() - self.monotonic()

    def boot_id(self) -> str:
        """Monotonic times compare only within one boot."""
        return _boot_id()

    def is_set(self) -> bool:
        return self.now() >= EARLIEST_SET_TIME

    def is_synchronised(self) -> bool:
        """Whether the kernel says that a time server keeps the clock. A zeroed request changes nothing."""
        try:
            return 0 <= libc().adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR
        except (OSError, AttributeError, TypeError):
            return False

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return asyncio.get_running_loop().call_later(seconds, callback)

    async def sleep(self, seconds: float) -> None:
        woken = asyncio.Event()
        timer = self.call_later(seconds, woken.set)
        try:
            await woken.wait()
        finally:
            timer.cancel()

    async def in_thread(self, function: Callable[[], T]) -> T:
        """For work that may block. It has a thread of its own, so one that never returns holds up nothing else."""
        return await asyncio.wrap_future(start_thread(function))

    @asynccontextmanager
    async def timeout(self, seconds: float) -> AsyncIterator[None]:
        """`asyncio.timeout` on this timebase."""
        async with asyncio.timeout(None) as deadline:
            timer = self.call_later(seconds, lambda: deadline.reschedule(0))
            try:
                yield
            finally:
                timer.cancel()


def start_thread(function: Callable[[], T]) -> Future[T]:
    """The process can end while it runs. If no thread can be had, it runs here."""
    future = Future[T]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
    except RuntimeError:
        run()
    return future


class StepWatch:
    """Tells its one holder by how much the clock has stepped since it was last taken."""

    def __init__(self, timebase: Timebase) -> None:
        self._time, self._offset = timebase, timebase.offset()

    def peek(self) -> float:
        """Seconds, forward if positive; 0 for anything up to `CLOCK_STEP`."""
        return step if abs(step := self._time.offset() - self._offset) > CLOCK_STEP else 0.0

    def take(self) -> float:
        """As `peek`, and the next is counted from now."""
        step, self._offset = self.peek(), self._time.offset()
        return step


def _seconds_since_boot() -> float:
    # `time.monotonic` stands still during sleep, except on Windows. Old readings would then look new.
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.monotonic()


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return UNKNOWN_BOOT


@cache  # each opening makes a class, which only the rarest garbage collection frees
def libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


class _SimulatedTimer:
    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class SimulatedTime(Timebase):
    """Time that stands still until `advance` is awaited. The event loop's own clock is left alone."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._elapsed = 0.0
        self.boots = 1
        self.has_time_server = True
        self._timers: list[tuple[float, int, _SimulatedTimer]] = []
        self._order = itertools.count()

    def now(self) -> float:
        return self._start + self._elapsed

    def monotonic(self) -> float:
        return self._elapsed

    def boot_id(self) -> str:
        return f"boot {self.boots}"

    def is_synchronised(self) -> bool:
        return self.has_time_server

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        timer = _SimulatedTimer(callback)
        heapq.heappush(self._timers, (self._elapsed + max(seconds, 0.0), next(self._order), timer))
        return timer

    async def in_thread(self, function: Callable[[], T]) -> T:
        """It takes no simulated time."""
        return function()

    def step_clock(self, seconds: float) -> None:
        """Set `now` forward or back, as NTP does. No time passes."""
        self._start += seconds

    def suspend(self, seconds: float) -> None:
        """Sleep, as a laptop does: both clocks run on, and each timer still has as long to wait as it had."""
        self._elapsed += seconds
        self._timers = [(due + seconds, order, timer) for due, order, timer in self._timers]

    async def advance(self, seconds: float) -> None:
        """Fire the timers that fall due, in order, and after each let every task run until it waits again.

        A task that waits for a thread or a socket counts as waiting. `advance(0)` only lets the tasks run.
        """
        end = self._elapsed + seconds
        await _settle()
        while self._timers and self._timers[0][0] <= end:
            due, _, timer = heapq.heappop(self._timers)
            if timer.callback is not None:
                self._elapsed = due
                timer.callback()
                await _settle()
        self._elapsed = end


async def _settle() -> None:
    # asyncio has no public way to ask whether another task is ready; without the private one, take every turn.
    ready = getattr(asyncio.get_running_loop(), "_ready", True)
    for _ in range(_MOST_TURNS_TO_SETTLE):
        await asyncio.sleep(0)
        if not ready:
            return
