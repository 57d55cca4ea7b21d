"""Bonding. bleak registers no agent with BlueZ, so without this one nobody would be asked for the passkey."""

import asyncio
import inspect
import math
import re
import threading
from concurrent.futures import Future
from contextlib import suppress
from itertools import cycle, islice
from typing import Any

from bleak import BleakClient
from bleak.backends.device import BLEDevice
from dbus_fast import DBusError
from dbus_fast.annotations import DBusObjectPath, DBusUInt32
from dbus_fast.service import ServiceInterface, dbus_method

from glucast_bridge.catalogue import SOURCE_TYPES
from glucast_bridge.errors import LinkError, NotFoundError, PairingError
from glucast_bridge.links import bluez
from glucast_bridge.links.base import AskPasskey
from glucast_bridge.links.bluetooth import (
    SCAN_WINDOW,
    adapters_for,
    advertised_type,
    disconnect,
    find,
    operation,
    printable,
    radio,
    type_of,
)

_AGENT_PATH = "/org/glucast/agent"
_REJECTED = "org.bluez.Error.Rejected"
_MANAGER = "org.bluez.AgentManager1"
_TIME_TO_PAIR = 90.0
_TRIES = 3


class Agent(ServiceInterface):
    """Answers for one device only."""

    def __init__(self, device_path: str, ask_passkey: AskPasskey) -> None:
        super().__init__("org.bluez.Agent1")
        self.was_asked = False
        self.failure: BaseException | None = None
        self._device_path = device_path
        self._ask_passkey = ask_passkey

    async def passkey_for(self, device_path: str) -> int:
        self._check(device_path)
        if self.was_asked:  # BlueZ can try again by itself; the person should hear of the failure first
            raise DBusError(_REJECTED, "already asked")
        self.was_asked = True
        try:
            typed = "".join((await _answer(self._ask_passkey)).split())
            if not re.fullmatch(r"[0-9]{1,6}", typed):
                raise PairingError("a passkey is six digits; it is on the device, its screen or its packaging")
        except Exception as error:
            self.failure = error
            raise DBusError(_REJECTED, "no passkey") from None
        return int(typed)

    def _check(self, device_path: str) -> None:
        if device_path != self._device_path:
            raise DBusError(_REJECTED, "not the device that is being paired")

    @dbus_method(name="RequestPasskey")
    async def request_passkey(self, device: DBusObjectPath) -> DBusUInt32:
        return await self.passkey_for(device)

    @dbus_method(name="RequestAuthorization")
    def request_authorization(self, device: DBusObjectPath) -> None:
        self._check(device)

    @dbus_method(name="Cancel")
    def cancel(self) -> None:
        pass

    @dbus_method(name="Release")
    def release(self) -> None:
        pass


async def _answer(ask: AskPasskey) -> str:
    """A prompt that nobody answers must not keep the process alive after the device has given up."""
    answer: Future[Any] = Future()
    answer.set_running_or_notify_cancel()

    def run() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    typed = await asyncio.wrap_future(answer)
    return await typed if inspect.isawaitable(typed) else typed


async def bond(
    address: str, ask_passkey: AskPasskey, seconds: float, again: bool, as_type: str | None
) -> tuple[str, str, str]:
    """The type of source, the name of the device, and its address from now on."""
    asyncio.get_running_loop().set_exception_handler(_ignore_late_replies)
    for tries_left in reversed(range(_TRIES)):
        try:
            source_type, name, identity = await _try_to_bond(address, ask_passkey, seconds, again, as_type)
            break
        except LinkError as error:
            # A first connection often drops, above all just after a failed pairing.
            if isinstance(error, PairingError | NotFoundError) or not tries_left:
                raise
            await asyncio.sleep(1)
    if source_type is None:
        raise LinkError(f"{address}: offers no glucose or heart rate service; `glucast scan` lists those that do")
    return source_type, name, identity


async def _search(address: str, seconds: float) -> BLEDevice:
    """A window at a time, so that a sensor that this process reads can reconnect in between."""
    async with operation(address):
        known = await bluez.known()
    adapters = adapters_for(address, known)
    windows = max(math.ceil(seconds / SCAN_WINDOW), len(adapters))
    *earlier, last = islice(cycle(adapters), windows)
    for adapter in earlier:
        with suppress(LinkError):
            async with radio():
                return await find(address, known, adapter, seconds / windows)
    async with radio():
        return await find(address, known, last, seconds / windows)


async def _name_of(device: BLEDevice) -> str:
    """It comes in the scan response, which can be lost when the advertisement is not."""
    for _ in range(_TRIES):
        if not device.details["props"].get("Name"):
            with suppress(NotFoundError):
                device = await _search(device.address, SCAN_WINDOW)
    return printable(device.details["props"].get("Name"))


async def _forget(address: str) -> None:
    async with operation(address), bluez.system_bus() as bus:
        for known in (await bluez.known()).having(address):
            await bluez.call(bus, known["Adapter"], "org.bluez.Adapter1.RemoveDevice", "o", known["path"])


async def _try_to_bond(
    address: str, ask_passkey: AskPasskey, seconds: float, again: bool, as_type: str | None
) -> tuple[str | None, str, str]:
    # Found first, so that a bond is never given up for a device that is not there to make a new one.
    device = await _search(address, seconds)
    props = device.details["props"]
    wanted = as_type or advertised_type(props.get("UUIDs", ()), props.get("Name"), props.get("ManufacturerData", {}))
    if wanted and SOURCE_TYPES[wanted].only_listens:
        return wanted, await _name_of(device), device.address
    if again:
        await _forget(address)
        try:
            device = await _search(address, seconds)
        except NotFoundError:
            # Without the bond's key, a private address cannot be told to be this device's.
            raise NotFoundError(
                f"{address}: its bond is forgotten; pair the address that `glucast scan` shows"
            ) from None
    async with radio(), bluez.system_bus() as bus:
        agent = Agent(device.details["path"], ask_passkey)
        bus.export(_AGENT_PATH, agent)
        async with operation(address):
            # bleak pairs over a bus connection of its own, so BlueZ finds this agent only if it is the default.
            await bluez.call(bus, "/org/bluez", f"{_MANAGER}.RegisterAgent", "os", _AGENT_PATH, "KeyboardOnly")
            await bluez.call(bus, "/org/bluez", f"{_MANAGER}.RequestDefaultAgent", "o", _AGENT_PATH)
        try:
            source_type, identity = await _connect_and_pair(device)
            return source_type, printable(device.name), identity
        except LinkError as error:
            if agent.failure:
                raise agent.failure from None
            if agent.was_asked:
                raise PairingError(f"{address}: the passkey was wrong or came too late; pair again") from None
            if isinstance(error, PairingError):
                raise PairingError(f"{address}: refused to pair; put it in pairing mode, and close its app") from None
            raise


async def _connect_and_pair(device: BLEDevice) -> tuple[str | None, str]:
    advertised = type_of(device.details["props"].get("UUIDs", ()))
    client = BleakClient(device, pair=_needs_bond(advertised), timeout=_TIME_TO_PAIR)
    try:
        async with operation(device.address, _TIME_TO_PAIR):
            await client.connect()
            source_type = type_of(service.uuid for service in client.services)
            if _needs_bond(source_type):
                await client.pair()  # for a device that does not advertise its service; else it does nothing
            # On bonding, BlueZ replaces a private address, which lasts minutes, with the identity address.
            return source_type, client.address
    finally:
        await disconnect(client)


def _needs_bond(source_type: str | None) -> bool:
    return source_type is not None and SOURCE_TYPES[source_type].needs_bond


def _ignore_late_replies(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """dbus-fast prints a traceback when it answers BlueZ over a bus that has just been closed."""
    if not isinstance(context.get("exception"), BrokenPipeError):
        loop.default_exception_handler(context)
