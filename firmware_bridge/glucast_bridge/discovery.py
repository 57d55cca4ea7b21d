"""Setting a source up: finding devices, bonding with those that need it, and trying a server, login or port."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from glucast_bridge.catalogue import SOURCE_TYPES, source_type
from glucast_bridge.errors import BridgeError, LinkError
from glucast_bridge.events import Event, Kind
from glucast_bridge.links.base import AskPasskey
from glucast_bridge.protocols import linx
from glucast_bridge.sources.base import Batch, State
from glucast_bridge.timebase import Timebase

_TRIAL_SECONDS = 30.0  # longer than one request may take, so that the link's own words are heard
_READING_WAIT = 1.0  # seconds; a source may say that it is connected just before it delivers


@dataclass(frozen=True)
class Found:
    """`settings` are what a source of this `type` needs. `type` is None for a device that Glucast cannot read."""

    type: str | None
    name: str
    location: str  # a Bluetooth address or the path of a serial port
    settings: dict[str, str] = field(default_factory=dict)
    signal: int | None = None  # dBm


def _bluetooth_device(type: str | None, name: str, address: str, signal: int | None = None) -> Found:
    serial = linx.serial_in(name) if type == "linx" else None
    return Found(type, name, address, {"address": address} | ({"serial": serial} if serial else {}), signal)


def scan_serial() -> list[Found]:
    """The serial ports. None is opened."""
    from glucast_bridge.links.serial import list_ports

    return [Found(type, name, path, {"port": path}) for type, name, path in list_ports()]


async def scan_bluetooth(seconds: float = 10.0) -> list[Found]:
    """The Bluetooth LE devices that advertise within `seconds`. Raises LinkError if there is no working adapter."""
    from glucast_bridge.links.bluetooth import scan

    return [_bluetooth_device(*heard) for heard in await scan(seconds)]


async def scan(seconds: float = 10.0) -> tuple[list[Found], str | None]:
    """Serial ports and Bluetooth devices by kind, the unknown last; and why Bluetooth failed, if it did."""
    found, failure = await asyncio.to_thread(scan_serial), None
    try:
        found += await scan_bluetooth(seconds)
    except BridgeError as error:
        failure = str(error)
    order = [*SOURCE_TYPES, None]
    return sorted(found, key=lambda device: (order.index(device.type), -(device.signal or 0))), failure


async def pair(
    address: str, ask_passkey: AskPasskey, *, seconds: float = 30.0, again: bool = False, as_type: str | None = None
) -> Found:
    """Find the device within `seconds`, bond with it if its type needs that, and say what it is.

    `ask_passkey` is called only if the device asks for one: awaited if it is async, and else in a thread. An existing
    bond is kept unless `again`. The address that is returned is the one to save: bonding can change it.
    A LinX is only listened to, unless `as_type` is one that connects.
    Raises PairingError for a wrong passkey and LinkError for anything else.
    """
    from glucast_bridge.pairing import bond

    return _bluetooth_device(*await bond(address.upper(), ask_passkey, seconds, again, as_type))


async def try_source(
    type_name: str, settings: Mapping[str, Any], time: Timebase | None = None, *, seconds: float = _TRIAL_SECONDS
) -> Event | None:
    """Read once, as the service would. Returns the newest reading, or None if the source answers and has none.

    Raises SettingError for a malformed setting, RefusedError if the address, secret or login is wrong, and another
    BridgeError if it cannot be read now. It never tries twice: failed logins lock an account.
    """
    source = source_type(type_name).build(type_name, settings, time)
    readings: list[Event] = []
    settled = asyncio.Event()

    def deliver(batch: Batch) -> None:
        readings.extend(event for event in batch.events if event.kind is Kind.CGM)

    def on_change() -> None:
        if source.status.state is not State.CONNECTING:
            settled.set()

    running = asyncio.create_task(source.run(deliver, None, on_change))
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(settled.wait(), seconds)
        state = source.status.state
        if state is State.CONNECTED and not readings:
            await asyncio.sleep(_READING_WAIT)
    finally:
        running.cancel()
        await asyncio.wait([running], timeout=seconds)
    if readings or state in (State.CONNECTED, State.IDLE):
        return max(readings, default=None)
    if state is State.WAITING_FOR_CLOCK:
        raise LinkError("this machine's clock is not set; connect it to the network")
    raise source.failure or LinkError(f"no answer within {seconds:g} s")
