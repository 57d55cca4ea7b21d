"""Listening to a CGM's advertisements, with no connection.

The scan has a bus connection of its own, and BlueZ merges it with the other sources' scans, so it never waits for them.
bleak is not used: with every change of signal strength it hands over the last data again, however old.
"""

from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from typing import Any

from dbus_fast import Message, MessageType, Variant, unpack_variants
from dbus_fast.aio import MessageBus

from glucast_bridge.errors import LinkError
from glucast_bridge.links import bluez, hci
from glucast_bridge.links.base import Scan
from glucast_bridge.links.bluetooth import manufacturer_data, operation
from glucast_bridge.protocols import cgms
from glucast_bridge.protocols.advertising import Advertisement

_DEVICE = "org.bluez.Device1"
_SIGNALS = (f"member='PropertiesChanged',arg0='{_DEVICE}'", "member='InterfacesAdded'")
_FILTER = {
    "Transport": Variant("s", "le"),
    "UUIDs": Variant("as", [cgms.MEASUREMENT.service]),
    "DuplicateData": Variant("b", True),  # or data that has not changed could not be told from silence
    "Pattern": Variant("s", ""),  # or another source's pattern would hide every other address
}


class ListeningLink:
    def __init__(self, address: str, serial: str | None = None) -> None:
        self.address = address.upper()
        self.serial = serial and serial.upper()

    @asynccontextmanager
    async def listen(self) -> AsyncIterator[Scan]:
        """Through every adapter that works. BlueZ ends the scan when the bus connection closes."""
        async with operation("Bluetooth"):
            known = await bluez.known()
        names = {device["path"]: device.get("Name") for device in known.devices}
        scan = Scan()
        async with bluez.system_bus() as bus:
            bus.add_message_handler(partial(_on_signal, names, scan.put))
            with ExitStack() as sockets:
                numbers = [int(bluez.adapter_name(path).removeprefix("hci")) for path in known.adapters]
                is_direct = [sockets.enter_context(hci.hearing(number, scan.put)) for number in numbers]
                scan.is_merged = not any(is_direct)
                await _start(bus, known.adapters)
                yield scan


async def _start(bus: MessageBus, adapters: list[str]) -> None:
    async with operation("Bluetooth"):
        for signal in _SIGNALS:
            await bluez.subscribe(bus, signal)
    failures = []
    for adapter in adapters:
        try:
            async with operation("Bluetooth"):
                await bluez.call(bus, adapter, "org.bluez.Adapter1.SetDiscoveryFilter", "a{sv}", _FILTER)
                await bluez.call(bus, adapter, "org.bluez.Adapter1.StartDiscovery")
        except LinkError as error:
            failures.append(error)
    if len(failures) == len(adapters):
        raise failures[0]


def _on_signal(names: dict[str, str | None], hear: Callable[[Advertisement], object], message: Message) -> None:
    """Only data that a signal itself brings is heard. What BlueZ remembers of a device can be hours old."""
    if message.message_type is not MessageType.SIGNAL:
        return
    changed: dict[str, Any] = {}
    path = message.path or ""
    if message.member == "InterfacesAdded":
        path, changed = message.body[0], unpack_variants(message.body[1].get(_DEVICE, {}))
    elif message.member == "PropertiesChanged":
        changed = unpack_variants(message.body[1])
    if "Name" in changed:
        names[path] = changed["Name"]
    if "ManufacturerData" in changed:
        address = path.rpartition("/dev_")[2].replace("_", ":")
        hear(Advertisement(address, names.get(path), manufacturer_data(changed["ManufacturerData"])))


from_settings = ListeningLink
