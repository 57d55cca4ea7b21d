"""The advertisements that an adapter hears, before BlueZ has merged them. Nothing is sent to the adapter.

BlueZ keeps one value for each manufacturer's ID, so a scan response with the same ID replaces the advertisement's.
"""

import asyncio
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from glucast_bridge.errors import FrameError
from glucast_bridge.protocols import advertising
from glucast_bridge.protocols.advertising import Advertisement

# From the kernel's hci_sock.h. Python has these names only if it was built with BlueZ's headers.
_AF_BLUETOOTH, _BTPROTO_HCI, _SOL_HCI, _HCI_FILTER = 31, 1, 0, 2
_ONLY_LE_EVENTS = struct.pack("=3IH2x", 1 << advertising.EVENT_PACKET, 0, 1 << advertising.LE_EVENT - 32, 0)
_LONGEST_PACKET = 260


def open_socket(adapter: int) -> socket.socket | None:
    """None unless this process has CAP_NET_RAW."""
    try:
        events = socket.socket(_AF_BLUETOOTH, socket.SOCK_RAW | socket.SOCK_NONBLOCK, _BTPROTO_HCI)
    except OSError:
        return None
    with suppress(OSError):
        events.bind((adapter,))
        events.setsockopt(_SOL_HCI, _HCI_FILTER, _ONLY_LE_EVENTS)
        # Without the capability, the kernel takes the LE events out of the filter and reports no error.
        if events.getsockopt(_SOL_HCI, _HCI_FILTER, len(_ONLY_LE_EVENTS)) == _ONLY_LE_EVENTS:
            return events
    events.close()
    return None


@contextmanager
def hearing(adapter: int, hear: Callable[[Advertisement], object]) -> Iterator[bool]:
    """Pass on each report while anything scans. Gives whether that is permitted."""
    if (events := open_socket(adapter)) is None:
        yield False
        return
    loop = asyncio.get_running_loop()

    def read() -> None:
        try:
            for address, data in advertising.reports(events.recv(_LONGEST_PACKET)):
                with suppress(FrameError):
                    hear(Advertisement.decode(address, data))
        except (FrameError, BlockingIOError):
            pass
        except OSError:  # the adapter has gone, and the socket would be ready for ever
            loop.remove_reader(events)

    with events:
        loop.add_reader(events, read)
        try:
            yield True
        finally:
            loop.remove_reader(events)
