"""Bluetooth LE advertisements, and the HCI events in which an adapter reports them (Core 5.4, vol. 4, E, 7.7.65)."""

from collections.abc import Iterator
from typing import NamedTuple, Self

from glucast_bridge.protocols.fields import Reader

EVENT_PACKET, LE_EVENT = 0x04, 0x3E
_REPORT, _EXTENDED_REPORT = 0x02, 0x0D  # an adapter for Bluetooth 5 gives every report in the second form
_COMPLETE_NAME, _MANUFACTURER_DATA = 0x09, 0xFF


class Advertisement(NamedTuple):
    """What one packet says. A device's name often comes in a packet of its own, the scan response."""

    address: str
    name: str | None = None
    manufacturer_data: tuple[bytes, ...] = ()  # each begins with its manufacturer's ID

    @classmethod
    def decode(cls, address: str, data: bytes) -> Self:
        name, manufacturer_data = None, []
        reader = Reader(data)
        while reader.remaining and (size := reader.unsigned(1)):
            kind, value = reader.unsigned(1), reader.take(size - 1)
            if kind == _COMPLETE_NAME:
                name = value.partition(b"\0")[0].decode(errors="replace")
            elif kind == _MANUFACTURER_DATA:
                manufacturer_data.append(value)
        return cls(address, name, tuple(manufacturer_data))


def reports(packet: bytes) -> Iterator[tuple[str, bytes]]:
    """The address and data of each report in an HCI packet. Other packets have none."""
    reader = Reader(packet)
    packet_type, event, _size, subevent = reader.take(4)
    if (packet_type, event) != (EVENT_PACKET, LE_EVENT) or subevent not in (_REPORT, _EXTENDED_REPORT):
        return
    # The bytes that are not wanted: before the address, between it and the data, and after the data.
    before, between, after = (2, 0, 1) if subevent == _REPORT else (3, 14, 0)
    for _ in range(reader.unsigned(1)):
        reader.take(before)
        address = reader.take(6)[::-1].hex(":").upper()
        reader.take(between)
        yield address, reader.take(reader.unsigned(1))
        reader.take(after)
