"""What sources ask of a link. The real links and the emulators' in-process ones both provide it."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Generic, Protocol, TypeVar

from glucast_bridge.errors import LinkError
from glucast_bridge.protocols.advertising import Advertisement
from glucast_bridge.protocols.allowed import is_allowed
from glucast_bridge.protocols.gatt import Characteristic

T = TypeVar("T")
AskPasskey = Callable[[], str | Awaitable[str]]

# More than a sensor's whole memory, yet a bound on what a babbling device can cost.
_INBOX_SIZE = 25_000


class Inbox(Generic[T]):
    """What a device has sent. Once it is closed and empty, `get` raises LinkError."""

    def __init__(self) -> None:
        self._items: deque[T] = deque(maxlen=_INBOX_SIZE)
        self._changed = asyncio.Event()
        self.closed_because: str | None = None

    def put(self, item: T) -> None:
        self._items.append(item)
        self._changed.set()

    def close(self, reason: str) -> None:
        self.closed_because = self.closed_because or reason
        self._changed.set()

    def clear(self) -> None:
        self._items.clear()

    async def get(self) -> T:
        while not self._items:
            if self.closed_because:
                raise LinkError(self.closed_because)
            self._changed.clear()
            await self._changed.wait()
        return self._items.popleft()


class GattConnection(ABC):
    """Every operation ends by itself, with LinkError or TimeoutError if it fails."""

    def __init__(self) -> None:
        self.notifications: Inbox[tuple[Characteristic, bytes]] = Inbox()

    async def write(self, characteristic: Characteristic, data: bytes) -> None:
        if not is_allowed(characteristic, data):
            raise ValueError(f"{data.hex()} is not on the list of what may be written to {characteristic.uuid}")
        await self._write(characteristic, data)

    @abstractmethod
    def has(self, characteristic: Characteristic) -> bool: ...

    @abstractmethod
    async def read(self, characteristic: Characteristic) -> bytes: ...

    @abstractmethod
    async def subscribe(self, characteristic: Characteristic) -> None: ...

    @abstractmethod
    async def _write(self, characteristic: Characteristic, data: bytes) -> None: ...


class GattLink(Protocol):
    address: str

    def connect(self, *, bonded: bool) -> AbstractAsyncContextManager[GattConnection]:
        """Listen for the device for some seconds; NotFoundError if it does not advertise."""


class Scan(Inbox[Advertisement]):
    """What is heard of the devices in reach."""

    is_merged = False  # only what BlueZ has left of it: a scan response can have replaced an advertisement's data


class ScanLink(Protocol):
    """The address and serial number are those of the one device that is wanted."""

    address: str
    serial: str | None

    def listen(self) -> AbstractAsyncContextManager[Scan]: ...


class SerialConnection(Protocol):
    received: Inbox[bytes]

    def write(self, data: bytes) -> None: ...


class SerialLink(Protocol):
    def connect(self) -> AbstractAsyncContextManager[SerialConnection]: ...


class HttpConnection(Protocol):
    @property
    def server_time(self) -> float | None:
        """The last reply's `Date` header, in seconds since 1970; None if it had none."""

    async def get(self, path: str, query: Mapping[str, str]) -> bytes:
        """The body of a reply with status 200, within a bounded time and size."""


class HttpLink(Protocol):
    def connect(self) -> AbstractAsyncContextManager[HttpConnection]: ...
