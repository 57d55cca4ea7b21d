"""The operating system: its time zone, its memory, its capabilities, and systemd's watchdog."""

import ctypes
import os
import socket
from contextlib import suppress
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from glucast_bridge.timebase import libc

_M_ARENA_MAX = -8
_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 47, 4


def local_zone() -> tzinfo:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(os.environ["TZ"].lstrip(":"))
    with suppress(ValueError, OSError), Path("/etc/localtime").open("rb") as file:
        return ZoneInfo.from_file(file)
    return UTC


def use_one_heap() -> None:
    """Call before any thread starts. glibc gives each a heap of its own, whose end `release_memory` cannot reach."""
    with suppress(OSError, AttributeError):
        libc().mallopt(_M_ARENA_MAX, 1)


def pass_on_no_capabilities() -> None:
    """Call before any thread starts. This process keeps what systemd gave it; the programs that it starts get none."""
    with suppress(OSError, AttributeError):
        libc().prctl(_PR_CAP_AMBIENT, *map(ctypes.c_ulong, (_PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)))


def release_memory() -> None:
    """Hand freed pages back after a rare, large job. glibc would keep them, and the next job would come on top."""
    with suppress(OSError, AttributeError):
        libc().malloc_trim(0)


def notify_systemd(message: str) -> None:
    """sd_notify(3). Outside systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
