"""Linux's input devices: USB buttons and keyboards, and GPIO buttons through the `gpio-key` overlay."""

import asyncio
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_NAMES, _DEVICES = Path("/sys/class/input"), Path("/dev/input")
_EVENT = struct.Struct("LLHHi")  # the kernel's `input_event`: seconds, microseconds, type, code, value
_EV_KEY = 1
UP, DOWN = 0, 1  # a key that is held may also give 2, again and again


class Key(NamedTuple):
    device: str
    code: int
    value: int


def input_devices() -> dict[Path, str]:
    """The name of each. One thing that is plugged in may be several."""
    found = {}
    for path in sorted(_DEVICES.glob("event*")):
        with suppress(OSError):
            found[path] = (_NAMES / path.name / "device/name").read_text(errors="replace").strip()
    return found


def open_device(path: Path) -> int:
    """It may wait for a USB device to wake."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_CLOEXEC)


@contextmanager
def watching(handle: int, name: str, on_key: Callable[[Key], None], on_loss: Callable[[], None]) -> Iterator[None]:
    """Takes the handle over, and closes it."""
    loop = asyncio.get_running_loop()

    def read() -> None:
        try:
            data = os.read(handle, 64 * _EVENT.size)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data or len(data) % _EVENT.size:
            loop.remove_reader(handle)
            on_loss()
            return
        for _, _, kind, code, value in _EVENT.iter_unpack(data):
            if kind == _EV_KEY:
                on_key(Key(name, code, value))

    try:
        loop.add_reader(handle, read)
        yield
    finally:
        loop.remove_reader(handle)
        os.close(handle)
