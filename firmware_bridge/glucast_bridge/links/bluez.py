"""What BlueZ knows and bleak does not tell: adapters, and the devices that are bonded or still connected."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from dbus_fast import AuthError, BusType, DBusError, InvalidAddressError, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus

from glucast_bridge.errors import LinkError

_TIMEOUT = 10.0
_NO_BLUEZ = "Bluetooth is not running; install bluez and run `sudo systemctl start bluetooth`"
POWER_ON = "run `sudo rfkill unblock bluetooth` and `bluetoothctl power on`"
_DENIED = "this user may not use Bluetooth; add it to the group bluetooth"


@asynccontextmanager
async def system_bus() -> AsyncIterator[MessageBus]:
    try:
        async with asyncio.timeout(_TIMEOUT):
            bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    except (OSError, EOFError, AuthError, InvalidAddressError):
        raise LinkError(_NO_BLUEZ) from None
    try:
        yield bus
    finally:
        bus.disconnect()


async def call(bus: MessageBus, path: str, method: str, signature: str = "", *arguments: object) -> list[Any]:
    interface, _, member = method.rpartition(".")
    async with asyncio.timeout(_TIMEOUT):
        reply = await bus.call(Message("org.bluez", path, interface, member, signature=signature, body=[*arguments]))
    if reply.message_type is MessageType.ERROR:
        name = reply.error_name or ""
        if name.startswith("org.freedesktop."):
            raise LinkError(_DENIED if name.endswith("AccessDenied") else _NO_BLUEZ)
        raise DBusError(name, "".join(map(str, reply.body)))
    return reply.body


async def subscribe(bus: MessageBus, rule: str) -> None:
    """Have the bus pass on those of BlueZ's signals that match."""
    name, body = "org.freedesktop.DBus", [f"type='signal',sender='org.bluez',{rule}"]
    async with asyncio.timeout(_TIMEOUT):
        await bus.call(Message(name, "/org/freedesktop/DBus", name, "AddMatch", signature="s", body=body))


class Known(NamedTuple):
    """`devices` hold their properties and `path`. One that two adapters know is there twice."""

    adapters: list[str]  # the paths of those that work, the one to prefer first
    devices: list[dict[str, Any]]

    def having(self, address: str) -> list[dict[str, Any]]:
        """The path keeps the private address under which a device was bonded, until BlueZ restarts."""
        ending = "/dev_" + address.replace(":", "_")
        return [device for device in self.devices if device["Address"] == address or device["path"].endswith(ending)]


async def known() -> Known:
    """Raises LinkError unless an adapter is ready."""
    async with system_bus() as bus:
        (objects,) = await call(bus, "/", "org.freedesktop.DBus.ObjectManager.GetManagedObjects")

    def having(interface: str) -> list[dict[str, Any]]:
        return [
            {"path": path, **unpack_variants(interfaces[interface])}
            for path, interfaces in objects.items()
            if interface in interfaces
        ]

    adapters = [adapter for adapter in having("org.bluez.Adapter1") if "central" in adapter.get("Roles", ["central"])]
    if not adapters:
        raise LinkError("there is no Bluetooth adapter; enable it or plug one in")
    powered = [adapter["path"] for adapter in adapters if adapter["Powered"]]
    if not powered:
        raise LinkError(f"the Bluetooth adapter is off; {POWER_ON}")
    return Known(sorted(powered, key=lambda path: (not _is_on_usb(path), path)), having("org.bluez.Device1"))


def adapter_name(path: str) -> str:
    return path.rpartition("/")[2]


def _is_on_usb(adapter: str) -> bool:
    """Such a one was plugged in because the Pi's own shares its antenna with Wi-Fi."""
    return "/usb" in os.path.realpath(f"/sys/class/bluetooth/{adapter_name(adapter)}")
