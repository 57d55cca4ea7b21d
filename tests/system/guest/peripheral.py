"""An emulator on the air: Bumble serves its characteristics through a virtual controller. Runs in the guest."""

import asyncio
import logging
from contextlib import suppress

from bumble.core import UUID, AdvertisingData
from bumble.device import Device
from bumble.gatt import Characteristic, CharacteristicValue, Descriptor, Service
from bumble.hci import Address, HCI_Error, OwnAddressType
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport import open_transport

from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.linx import LinxEmulator

PASSKEY = 123456


class _PrintedPasskey(PairingDelegate):
    async def generate_passkey(self):
        return PASSKEY


def _uuid(text):
    return UUID(text[4:8] if text.startswith("0000") else text)


class Peripheral:
    def __init__(self, emulator):
        self.emulator = emulator
        self.connections = 0
        self._served = {}
        self._outbox = asyncio.Queue()
        emulator.notify = lambda characteristic, data: self._outbox.put_nowait((characteristic, data))

    @property
    def address(self):
        return self._device.public_address.to_string(with_type_qualifier=False)

    async def start(self, controller):
        self._transport = await open_transport(f"hci-socket:{controller}")
        unused = Address(f"F0:00:00:00:00:0{controller}")
        self._device = device = Device.with_hci(self.emulator.NAME, unused, *self._transport)
        delegate = _PrintedPasskey(PairingDelegate.IoCapability.DISPLAY_OUTPUT_ONLY)
        device.pairing_config_factory = lambda _: PairingConfig(sc=True, mitm=True, bonding=True, delegate=delegate)
        device.on("connection", self._count_connection)
        services = self._services()
        device.add_services(services)
        uuid = services[0].uuid.to_bytes()
        listed_as = (
            AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS
            if len(uuid) == 2
            else AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS
        )
        name = self.emulator.NAME.encode()[: 24 - len(uuid)]
        fields = [(AdvertisingData.FLAGS, b"\x06"), (listed_as, uuid), (AdvertisingData.COMPLETE_LOCAL_NAME, name)]
        device.advertising_data = bytes(AdvertisingData(fields))
        await device.power_on()
        self._tasks = [asyncio.create_task(self._advertise()), asyncio.create_task(self._send())]
        return self

    def _count_connection(self, _):
        self.connections += 1

    def _services(self):
        permissions = Characteristic.READABLE | Characteristic.WRITEABLE
        if source_type(self.emulator.TYPE).needs_bond:
            permissions |= Characteristic.READ_REQUIRES_AUTHENTICATION | Characteristic.WRITE_REQUIRES_AUTHENTICATION
        services = {}
        for name, properties in self.emulator.characteristics().items():
            value = CharacteristicValue(
                read=lambda _, name=name: self.emulator.read(name),
                write=lambda _, data, name=name: self.emulator.write(name, data),
            )
            if name.descriptor:
                owner = self._served[name._replace(descriptor=None)]
                owner.descriptors = [Descriptor(_uuid(name.descriptor), permissions, value)]
            else:
                flags = Characteristic.Properties.from_string(properties)
                self._served[name] = Characteristic(_uuid(name.uuid), flags, permissions, value)
                services.setdefault(name.service, []).append(self._served[name])
        return [Service(_uuid(uuid), characteristics) for uuid, characteristics in services.items()]

    async def _advertise(self):
        """A virtual controller sends one advertisement each time it is told to start."""
        while True:
            try:
                if not self.emulator.is_advertising:
                    for connection in list(self._device.connections.values()):
                        await connection.disconnect()
                elif not self._device.connections:
                    if isinstance(self.emulator, LinxEmulator):
                        self._device.advertising_data = self.emulator.advertising_data()
                        self._device.scan_response_data = self.emulator.scan_response()
                    await self._device.start_advertising(own_address_type=OwnAddressType.PUBLIC)
                await asyncio.sleep(1)
                if not self._device.connections:
                    await self._device.stop_advertising()
            except HCI_Error as error:
                logging.warning("%s: %s", self.emulator.NAME, error)
                await asyncio.sleep(1)

    async def _send(self):
        while True:
            name, data = await self._outbox.get()
            served = self._served[name]
            with suppress(TimeoutError):
                if served.properties & Characteristic.Properties.INDICATE:
                    await self._device.indicate_subscribers(served, data)
                else:
                    await self._device.notify_subscribers(served, data)
