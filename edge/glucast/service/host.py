"""The operating system: its time zone, whether its clock is right, its memory, and systemd's watchdog."""

import ctypes
import os
import socket
from contextlib import suppress
from datetime import UTC, tzinfo
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

_TIME_ERROR = 5
_M_ARENA_MAX = -8
_TIMEX_BYTES = 512  # more than `struct timex` takes on any architecture


def local_zone() -> tzinfo:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(os.environ["TZ"].lstrip(":"))
    with suppress(ValueError, OSError), Path("/etc/localtime").open("rb") as file:
        return ZoneInfo.from_file(file)
    return UTC


@cache
def boot_id() -> str:
    """Monotonic times compare only within one boot."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return "unknown"


@cache  # each opening makes a class, which only the rarest garbage collection frees
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def clock_is_synchronised() -> bool:
    """Whether the kernel says that a time server keeps the clock. A zeroed request changes nothing."""
    try:
        return 0 <= _libc().adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR
    except (OSError, AttributeError):
        return False


def use_one_heap() -> None:
    """Call before any thread starts. glibc gives each a heap of its own, whose end `release_memory` cannot reach."""
    with suppress(OSError, AttributeError):
        _libc().mallopt(_M_ARENA_MAX, 1)


def release_memory() -> None:
    """Hand freed pages back after a rare, large job. glibc would keep them, and the next job would come on top."""
    with suppress(OSError, AttributeError):
        _libc().malloc_trim(0)


def notify_systemd(message: str) -> None:
    """sd_notify(3). Outside systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
