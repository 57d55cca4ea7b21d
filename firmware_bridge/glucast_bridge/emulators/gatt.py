"""An emulated Bluetooth LE peripheral, and an in-process stand-in for the link to it."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import ClassVar, TypeVar

from glucast_bridge.emulators.base import Emulator
from glucast_bridge.errors import LinkError, NotFoundError, PairingError
from glucast_bridge.links.base import GattConnection, Inbox
from glucast_bridge.protocols import gatt, racp
from glucast_bridge.protocols.gatt import Characteristic
from glucast_bridge.timebase import Timebase

T = TypeVar("T")

# Far longer than a real scan, so that a sped-up year is not spent on looking for a meter.
_SCAN_WINDOW = 600.0
_ATT_TIMEOUT = 30.0


class GattEmulator(Emulator):
    """`notify` is set by whatever carries the link: the stand-in here, or a Bluetooth stack in the system tests.

    It returns False if it knows that nobody is listening.
    """

    NAME: ClassVar[str]

    def __init__(self, time: Timebase) -> None:
        super().__init__(time)
        self.address = "C0:11:22:33:44:55"
        self.is_bonded = True
        self.report_limits: list[int] = []  # the next reports of stored records break off after this many each
        self.written: list[tuple[Characteristic, bytes]] = []
        self.notify: Callable[[Characteristic, bytes], object] = lambda characteristic, data: False
        self._connection: _Connection | None = None
        self._advertisements: Inbox[None] = Inbox()

    @abstractmethod
    def characteristics(self) -> dict[Characteristic, str]:
        """Each with its properties, such as "READ|NOTIFY". The first one's service is the one advertised."""

    def read(self, characteristic: Characteristic) -> bytes:
        if characteristic == gatt.BATTERY_LEVEL:
            return bytes([self.battery])
        raise LinkError("read not permitted")

    def write(self, characteristic: Characteristic, data: bytes) -> None:
        self.written = [*self.written[-99:], (characteristic, data)]

    def send(self, characteristic: Characteristic, data: bytes) -> bool:
        """Whether it reached the host."""
        return self.is_reachable and not self.is_hung and self.notify(characteristic, data) is not False

    @property
    def is_advertising(self) -> bool:
        return self.is_reachable

    def disconnect(self) -> None:
        if self._connection:
            self._connection.notifications.close(f"{self.address}: disconnected")

    def drop_out(self) -> None:
        super().drop_out()
        self.disconnect()

    def come_back(self) -> None:
        super().come_back()
        self._advertisements.put(None)

    def _cut_short(self, records: list[T]) -> tuple[list[T], racp.Code]:
        """Nordic's server ends a report with "not completed" when a notification cannot be sent."""
        if records and self.report_limits and (limit := self.report_limits.pop(0)) < len(records):
            return records[:limit], racp.Code.NOT_COMPLETED
        return records, racp.Code.SUCCESS if records else racp.Code.NO_RECORDS

    def link(self) -> "GattEmulator":
        return self

    @asynccontextmanager
    async def connect(self, *, bonded: bool) -> AsyncIterator[GattConnection]:
        if bonded and not self.is_bonded:
            raise PairingError(f"{self.address}: not paired")
        self._advertisements.clear()
        if not self.is_advertising:
            with suppress(TimeoutError):
                async with self._time.timeout(_SCAN_WINDOW):
                    await self._advertisements.get()
        if not self.is_advertising:
            raise NotFoundError(f"{self.address}: not found")
        self._connection = connection = _Connection(self, self._time)
        self.notify = connection.receive
        try:
            yield connection
        finally:
            self.disconnect()


class _Connection(GattConnection):
    def __init__(self, device: GattEmulator, time: Timebase) -> None:
        super().__init__()
        self._device = device
        self._time = time
        self._subscribed: set[Characteristic] = set()

    def receive(self, characteristic: Characteristic, data: bytes) -> bool:
        if is_heard := characteristic in self._subscribed and not self.notifications.closed_because:
            self.notifications.put((characteristic, data))
        return is_heard

    def has(self, characteristic: Characteristic) -> bool:
        return characteristic in self._device.characteristics()

    async def read(self, characteristic: Characteristic) -> bytes:
        await self._request(characteristic, "READ")
        return self._device.read(characteristic)

    async def subscribe(self, characteristic: Characteristic) -> None:
        await self._request(characteristic, "NOTIFY", "INDICATE")
        self._subscribed.add(characteristic)

    async def _write(self, characteristic: Characteristic, data: bytes) -> None:
        await self._request(characteristic, "WRITE")
        self._device.write(characteristic, data)

    async def _request(self, characteristic: Characteristic, *any_of: str) -> None:
        if self._device.is_hung and not self.notifications.closed_because:
            await self._time.sleep(_ATT_TIMEOUT)
            self.notifications.close(f"{self._device.address}: no answer in time")
        if self.notifications.closed_because:
            raise LinkError(self.notifications.closed_because)
        if not any(name in self._device.characteristics().get(characteristic, "") for name in any_of):
            raise LinkError(f"{self._device.address}: {characteristic.uuid[4:8]} does not allow that")
