"""A USB button by the bed, as the service's reader of input devices sees it."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from glucast.service import keys
from tests.nights.record import BEDSIDE_BUTTON, Answer

UP, DOWN, REPEAT = range(3)


class BedsideButton:
    def __init__(self, world):
        self._world, self._on_key = world, None

    def in_place(self):
        stack = ExitStack()
        fakes = {
            "input_devices": lambda: {"event0": "pedal"},
            "open_device": lambda path: 0,
            "watching": self._watching,
        }
        for name, fake in fakes.items():
            stack.enter_context(patch.object(keys, name, fake))
        return stack

    def move(self, *values):
        world = self._world
        if not (self._on_key and world.service):
            return
        if DOWN in values and world.service.alarm and world.service.alarm.is_sounding:
            world.service.refresh()
        before = world.service.alarm
        for value in values:
            self._on_key(keys.Key("pedal", 48, value))
        if before and before.is_sounding and DOWN in values:
            after, name = world.service.alarm, str(before.alarm)
            is_taken = not (after and after.is_sounding and after.alarm is before.alarm)
            minutes = 30 if before.sounds_as in ("no_data", "high") else 15
            world.record.answers.append(Answer(world.now, name, minutes, name, is_taken, BEDSIDE_BUTTON))

    @contextmanager
    def _watching(self, handle, name, on_key, on_loss):
        self._on_key = on_key
        try:
            yield
        finally:
            self._on_key = None if self._on_key is on_key else self._on_key
