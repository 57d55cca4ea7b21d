"""Bluetooth LE, through bleak and BlueZ."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError
from dbus_fast import DBusError

from glucast_bridge.errors import LinkError, NotFoundError, PairingError
from glucast_bridge.links import bluez
from glucast_bridge.links.base import GattConnection, Inbox
from glucast_bridge.protocols import cgms, heart_rate, linx, meter, zephyr_vitals
from glucast_bridge.protocols.fields import u16
from glucast_bridge.protocols.gatt import Characteristic

SCAN_WINDOW = 8.0  # short, because the other sources wait their turn meanwhile
_TIMEOUT = 35.0  # just over ATT's own

# In order of precedence: a BioHarness also offers the heart rate service.
_TYPE_BY_SERVICE = {
    cgms.MEASUREMENT.service: "bluetooth-cgm",
    meter.MEASUREMENT.service: "bluetooth-meter",
    zephyr_vitals.BLE_SUMMARY.service: "bioharness-ble",
    heart_rate.MEASUREMENT.service: "heart-rate",
}
_CURES = {
    "InProgress": "the adapter is busy; if this lasts, run `bluetoothctl power off` and `bluetoothctl power on`",
    "abort-by-local": "the link was cut, often by the Pi's own Wi-Fi; Ethernet or a USB adapter helps",
}
_BOND_ERRORS = ("authentication", "encryption", "not paired")

_radios: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()


def radio() -> asyncio.Lock:
    """BlueZ answers InProgress unless there is one scan or connection attempt at a time."""
    return _radios.setdefault(asyncio.get_running_loop(), asyncio.Lock())


def type_of(services: Iterable[str]) -> str | None:
    offered = set(services)
    return next((name for service, name in _TYPE_BY_SERVICE.items() if service in offered), None)


def advertised_type(services: Iterable[str], name: str | None, data: Mapping[int, bytes]) -> str | None:
    """A LinX has the CGM Service too, but listening to it leaves its phone the bond."""
    by_service = type_of(services)
    return "linx" if by_service == "bluetooth-cgm" and linx.is_sensor(name, manufacturer_data(data)) else by_service


def manufacturer_data(by_id: Mapping[int, bytes]) -> tuple[bytes, ...]:
    """As it was sent, with the ID in front."""
    return tuple(u16(manufacturer) + bytes(data) for manufacturer, data in by_id.items())


def printable(name: str | None) -> str:
    """Anyone in range chooses a device's name, and it ends up on a terminal."""
    return "".join(character for character in name or "" if character.isprintable()) or "unnamed"


@asynccontextmanager
async def operation(address: str, seconds: float = _TIMEOUT) -> AsyncIterator[None]:
    """Bound a call into bleak, and turn its failure into one that names the cure."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise LinkError(f"{address}: no answer in time; bring the device closer") from None
    except (BleakError, DBusError, OSError, EOFError) as error:
        text = str(error) or type(error).__name__
        if any(sign in text.lower() for sign in _BOND_ERRORS):
            raise PairingError(f"{address}: the bond was refused; run `glucast pair {address} --again`") from None
        cure = next((cure for sign, cure in _CURES.items() if sign in text), text)
        raise LinkError(f"{address}: {cure}") from None


async def check_adapter() -> None:
    """Raises LinkError, with the cure, unless BlueZ runs and has a powered adapter."""
    async with operation("Bluetooth"):
        await bluez.known()


async def scan(seconds: float) -> list[tuple[str | None, str, str, int | None]]:
    """The type of source, name, address and signal of each device that advertises or is connected."""
    found: dict[str, tuple[str | None, str, str, int | None]] = {}
    async with operation("Bluetooth"):
        known = await bluez.known()
    for device in known.devices:
        if device["Connected"]:
            found[device["Address"]] = type_of(device["UUIDs"]), printable(device.get("Name")), device["Address"], None
    async with radio(), operation("Bluetooth", seconds + _TIMEOUT):
        names = map(bluez.adapter_name, known.adapters)
        scans = (BleakScanner.discover(seconds, return_adv=True, bluez={"adapter": name}) for name in names)
        outcomes = await asyncio.gather(*scans, return_exceptions=True)
        if isinstance(outcomes[0], BaseException) and not any(isinstance(heard, dict) for heard in outcomes):
            raise outcomes[0]
    everything = [pair for heard in outcomes if isinstance(heard, dict) for pair in heard.values()]
    for heard, data in sorted(everything, key=lambda pair: pair[1].rssi):
        name = printable(data.local_name or heard.name)
        found[heard.address] = (
            advertised_type(data.service_uuids, name, data.manufacturer_data),
            name,
            heard.address,
            data.rssi,
        )
    return list(found.values())


def adapters_for(address: str, known: bluez.Known) -> list[str]:
    """Those that hold the device's bond or connection, or else all. bleak's own choice changes from run to run."""
    devices = known.having(address)
    for tie in ("Paired", "Connected"):
        if tied := [path for path in known.adapters if any(it["Adapter"] == path and it[tie] for it in devices)]:
            return tied
    return known.adapters


async def find(address: str, known: bluez.Known, adapter: str, seconds: float) -> BLEDevice:
    """The caller holds the radio."""
    for props in known.having(address):
        if props["Adapter"] == adapter:
            address = props["Address"]
            # BlueZ keeps a connection open after its process is killed, and a connected device does not advertise.
            if props["Connected"]:
                return BLEDevice(address, props.get("Name"), {"path": props["path"], "props": props})
    async with operation(address, seconds + _TIMEOUT):
        # With the pattern, BlueZ does not wake this process for every advertisement in the house.
        device = await BleakScanner.find_device_by_address(
            address, seconds, bluez={"adapter": bluez.adapter_name(adapter), "filters": {"Pattern": address}}
        )
    if device is None:
        raise NotFoundError(f"{address}: not found; check that it is on, in range and not connected to a phone")
    return device


async def disconnect(client: BleakClient) -> None:
    with suppress(LinkError):
        async with operation(client.address):
            await client.disconnect()


class _Connection(GattConnection):
    def __init__(self, device: BLEDevice) -> None:
        super().__init__()
        self._address = device.address
        # A client that is used twice calls back twice, so each connection has its own.
        self.client = BleakClient(device, self._on_disconnected)

    async def open(self) -> None:
        async with operation(self._address):
            await self.client.connect()
        # bleak tries again by itself after an aborted try, and reports each one as a disconnection.
        if self.client.is_connected:
            self.notifications = Inbox()

    def _on_disconnected(self, _: BleakClient) -> None:
        self.notifications.close(f"{self._address}: disconnected")

    def has(self, characteristic: Characteristic) -> bool:
        return self._look_up(characteristic) is not None

    async def read(self, characteristic: Characteristic) -> bytes:
        async with operation(self._address):
            return bytes(await self.client.read_gatt_char(self._require(characteristic)))

    async def subscribe(self, characteristic: Characteristic) -> None:
        async with operation(self._address):
            # AcquireNotify, the default of some bleak releases, can lose the first notification.
            await self.client.start_notify(
                self._require(characteristic),
                lambda _, data: self.notifications.put((characteristic, bytes(data))),
                bluez={"use_start_notify": True},
            )

    async def _write(self, characteristic: Characteristic, data: bytes) -> None:
        async with operation(self._address):
            if characteristic.descriptor:
                await self.client.write_gatt_descriptor(self._require(characteristic), data)
            else:
                await self.client.write_gatt_char(self._require(characteristic), data, response=True)

    def _look_up(self, wanted: Characteristic) -> Any:
        if not self.client.is_connected:
            raise LinkError(f"{self._address}: disconnected")
        for service in self.client.services:
            if service.uuid == wanted.service and (found := service.get_characteristic(wanted.uuid)):
                return found.get_descriptor(wanted.descriptor) if wanted.descriptor else found
        return None

    def _require(self, wanted: Characteristic) -> Any:
        if (found := self._look_up(wanted)) is None:
            # Clearing BlueZ's cache of the services also deletes the bond, so that is left to the person.
            raise LinkError(
                f"{self._address}: has no characteristic {wanted.uuid[4:8]}; check the source's type, "
                f"or run `glucast pair {self._address} --again`"
            )
        return found


class BleakLink:
    def __init__(self, address: str) -> None:
        self.address = address.upper()
        self._failures = 0  # each one moves on to the next adapter that may do

    @asynccontextmanager
    async def connect(self, *, bonded: bool) -> AsyncIterator[GattConnection]:
        connection = None
        try:
            async with radio():
                connection = _Connection(await self._find(bonded))
                await connection.open()
            yield connection
        except LinkError:
            self._failures += 1
            raise
        finally:
            if connection:
                await disconnect(connection.client)

    async def _find(self, bonded: bool) -> BLEDevice:
        async with operation(self.address):
            known = await bluez.known()
        bonds = [device["Adapter"] for device in known.having(self.address) if device["Paired"]]
        if bonded and not bonds:
            raise PairingError(f"{self.address}: not paired; run `glucast pair {self.address}`")
        if bonded and not set(bonds) & set(known.adapters):
            name = bluez.adapter_name(bonds[0])
            raise LinkError(f"{self.address}: the adapter that holds its bond, {name}, is off; {bluez.POWER_ON}")
        adapters = adapters_for(self.address, known)
        return await find(self.address, known, adapters[self._failures % len(adapters)], SCAN_WINDOW)


from_settings = BleakLink
