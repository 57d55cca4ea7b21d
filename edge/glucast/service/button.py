"""The button by the bed. It works with the router down, and one that sticks silences nothing further."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service import keys
from glucast.service.config import ButtonConfig
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

BY_BUTTON = "the bedside button"
# Seconds. A press counts only after the key has been up and still for this long, so a held or bouncing key is one.
_REST = 2.0
_STUCK_AFTER = MINUTE  # without such a rest
# A loose contact presses whether or not anything sounds. The time is under the shortest snooze, so that presses
# made to be sure of one answer do not hinder the next.
_MOST_IDLE_PRESSES, _IDLE_WITHIN = 3, 14 * MINUTE
_LOOK_AGAIN = 3.0  # for a device that is not there
_POWER_KEYS = (116, 142, 205, 408)  # power, sleep, suspend and restart, on which the system acts
_NOT_ALLOWED = "this user may not read it; put the user in the group 'input'"


class Presses:
    """Tells a person's press from a fault of the button."""

    def __init__(self) -> None:
        self._is_down = False
        self._moved = self._since = -math.inf  # when it last moved, and when it last began to after a rest
        self._idle: list[float] = []  # presses that silenced nothing

    def counts(self, value: int, now: float, is_sounding: bool) -> bool:
        is_new = self._has_rested(now)
        self._is_down, self._moved = value != keys.UP, now
        if is_new:
            self._since = now
        if not (is_new and value == keys.DOWN):
            return False
        if is_sounding and not self.is_stuck(now):
            return True
        self._idle = [*self._idle[-_MOST_IDLE_PRESSES:], now]
        return False

    def connected(self, now: float) -> None:
        """A key that is stuck down is reported as pressed when its device comes back."""
        self._is_down, self._moved, self._since = False, now, now

    def is_stuck(self, now: float) -> bool:
        is_held = not self._has_rested(now) and now - self._since >= _STUCK_AFTER
        return is_held or sum(now - it < _IDLE_WITHIN for it in self._idle) > _MOST_IDLE_PRESSES

    def _has_rested(self, now: float) -> bool:
        return not self._is_down and now - self._moved >= _REST


class Button:
    """`snooze` is called for a press that counts."""

    def __init__(self, time: Timebase, is_sounding: Callable[[], bool], snooze: Callable[[], object]) -> None:
        self._time, self._is_sounding, self._snooze = time, is_sounding, snooze
        self._config: ButtonConfig | None = None
        self._task: asyncio.Task[None] | None = None
        self._presses, self._fault = Presses(), ""

    @property
    def problem(self) -> str | None:
        fault = self._fault or ("it seems to be stuck" if self._presses.is_stuck(self._time.monotonic()) else "")
        return f"The bedside button cannot silence an alarm: {fault}." if fault and self._config else None

    def follow(self, config: ButtonConfig | None) -> None:
        if config != self._config:
            if self._task:
                self._task.cancel()
            self._config, self._presses, self._fault = config, Presses(), ""
            self._task = asyncio.create_task(self._watch(config)) if config else None

    async def _watch(self, config: ButtonConfig) -> None:
        while True:
            with ExitStack() as stack:
                lost = asyncio.Event()
                try:
                    await _watch_devices(stack, self._time, config.device, partial(self._on_key, config), lost.set)
                except GlucastError as error:
                    self._fault = str(error)
                else:
                    self._fault = ""
                    self._presses.connected(self._time.monotonic())
                    await lost.wait()
            await self._time.sleep(_LOOK_AGAIN)

    def _on_key(self, config: ButtonConfig, key: keys.Key) -> None:
        if key.code == config.key and self._presses.counts(key.value, self._time.monotonic(), self._is_sounding()):
            try:
                self._snooze()
            except Exception:
                log.exception("the button could not snooze")


async def next_press(time: Timebase, seconds: float) -> ButtonConfig:
    """The first key that goes down on any device."""
    pressed = asyncio.Queue[keys.Key]()

    def on_key(key: keys.Key) -> None:
        if key.value == keys.DOWN and key.code not in _POWER_KEYS:
            pressed.put_nowait(key)

    with ExitStack() as stack, suppress(TimeoutError):
        await _watch_devices(stack, time, None, on_key, lambda: None)
        async with time.timeout(seconds):
            key = await pressed.get()
        return ButtonConfig(key.device, key.code)
    raise GlucastError("no press was seen; plug the button into the Pi, and try again")


async def _watch_devices(
    stack: ExitStack, time: Timebase, name: str | None, on_key: Callable[[keys.Key], None], on_loss: Callable[[], None]
) -> None:
    """Those of that name, or all. Raises if there is none that can be read."""
    fault, count = "it is not plugged in", 0
    for path, own in (await time.in_thread(keys.input_devices)).items():
        if name in (None, own):
            try:
                handle = await time.in_thread(partial(keys.open_device, path))
                stack.enter_context(keys.watching(handle, own, on_key, on_loss))
                count += 1
            except OSError as error:
                fault = _NOT_ALLOWED if isinstance(error, PermissionError) else fault
    if not count:
        raise GlucastError(fault)
