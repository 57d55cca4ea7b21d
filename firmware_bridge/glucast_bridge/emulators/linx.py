"""A LinX. Its bytes are laid out from captures and other readers' code, and share nothing with the decoder."""

import math
import struct
from bisect import bisect_right
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from glucast_bridge.emulators.gatt import GattEmulator
from glucast_bridge.errors import LinkError
from glucast_bridge.events import Kind
from glucast_bridge.links.base import Scan
from glucast_bridge.protocols import cgms
from glucast_bridge.protocols.advertising import Advertisement
from glucast_bridge.protocols.gatt import Characteristic
from glucast_bridge.timebase import Timebase, Timer

_LIFE = 21_600  # minutes
_LOWEST, _HIGHEST = 36, 450
_FEATURE = bytes.fromhex("419101590C2B")
_SCAN_RESPONSE_DATA = bytes.fromhex("590003F7057236")
_REPORT_INTERVAL = 10.0  # seconds between an adapter's reports of one device


def _crc(data: bytes, start: int, polynomial: int, bits: int) -> bytes:
    crc = start
    for bit in "".join(f"{byte:08b}" for byte in data):
        crc = (crc << 1 ^ polynomial * (crc >> bits - 1 ^ int(bit))) % 2**bits
    return crc.to_bytes(bits // 8, "little")


def _sealed(data: bytes) -> bytes:
    return data + _crc(data, 0xFFFF, 0x1021, 16)


def _field(kind: int, value: bytes) -> bytes:
    return bytes([len(value) + 1, kind]) + value


class LinxEmulator(GattEmulator):
    """Its session began `age` seconds ago. Each minute it measures what it was last fed; a NaN is an invalid value.

    After 15 days it stops, and sends its last frame for ever. It is its own link, for listening and for connecting.
    """

    TYPE = "linx"
    KINDS = frozenset({Kind.CGM})
    NAME = "LinX-22222TEST1"

    def __init__(self, time: Timebase, age: float = 86_400.0) -> None:
        super().__init__(time)
        self.name = self.NAME
        self.serial: str | None = self.NAME[-10:]  # the one that its link is bound to
        self.status, self.calibration_status = 0, 0
        self.life: float = _LIFE  # the minute at which it stops
        self.neighbours: list[LinxEmulator] = []  # heard through its link too
        self.is_merged = False  # its link hears only what BlueZ leaves of the two packets
        self.started = math.floor(self.now() - age)
        self._frozen_at = math.inf
        self._fed: list[tuple[float, float]] = []
        self._scans: list[Scan] = []

    @property
    def minute(self) -> int:
        return int(min((min(self.now(), self._frozen_at) - self.started) // 60, self.life))

    def freeze(self) -> None:
        """The counter stands still, and the status says nothing of it."""
        self._frozen_at = self.now()

    def new_session(self) -> None:
        self.started, self._frozen_at = math.floor(self.now()), math.inf

    def lose_scans(self) -> None:
        """Those that are running hear nothing more, and report no error."""
        self._scans.clear()

    def manufacturer_data(self) -> bytes:
        minute = self.minute
        body = struct.pack("<HBBb", minute, self.status | (minute >= self.life), self.calibration_status, 0)
        for ago in range(3):
            glucose = self._glucose(minute - ago)
            body += b"\0\0\0" if glucose is None else struct.pack("<HB", 0x8000 + glucose, 100)
        body += b"\0\0"
        words = sum(int.from_bytes(body[start : start + 4], "little") for start in (0, 4, 8, 12))
        return b"\x59\x00" + body + _crc(body, (words & 0xFFFFFFFF) % 0x7FA777, 0x04C11DB7, 32)

    def advertising_data(self) -> bytes:
        return _field(0x01, b"\x06") + _field(0x02, b"\x1f\x18") + _field(0xFF, self.manufacturer_data())

    def scan_response(self) -> bytes:
        return _field(0x09, self.name.encode()) + _field(0xFF, _SCAN_RESPONSE_DATA)

    @asynccontextmanager
    async def listen(self) -> AsyncIterator[Scan]:
        scan = Scan()
        scan.is_merged = self.is_merged
        self._scans.append(scan)
        timer: Timer

        def report() -> None:
            nonlocal timer
            timer = self._time.call_later(_REPORT_INTERVAL, report)
            for sensor in (*self.neighbours, self):
                if scan in self._scans and sensor.is_advertising and not sensor.is_hung:
                    packets = [sensor.advertising_data(), sensor.scan_response()]
                    for packet in packets[self.is_merged :]:
                        scan.put(Advertisement.decode(sensor.address, packet))
                    if sensor is self and not self.is_merged:
                        self._hand_over(*range(self.minute - 2, self.minute + 1))

        timer = self._time.call_later(1, report)
        try:
            yield scan
        finally:
            timer.cancel()
            self._scans = [other for other in self._scans if other is not scan]

    def broadcast(self, manufacturer_data: bytes) -> None:
        for scan in self._scans:
            scan.put(Advertisement(self.address, None, (manufacturer_data,)))

    def send_noise(self) -> None:
        data = bytearray(self.manufacturer_data())
        data[7] ^= 0x40
        self.broadcast(bytes(data))

    def characteristics(self) -> dict[Characteristic, str]:
        return {
            cgms.MEASUREMENT: "NOTIFY",
            cgms.FEATURE: "READ",
            cgms.STATUS: "READ",
            cgms.START_TIME: "READ|WRITE",
            cgms.RACP: "WRITE|INDICATE",
            cgms.OPS: "WRITE|INDICATE",
        }

    def read(self, characteristic: Characteristic) -> bytes:
        match characteristic:
            case cgms.FEATURE:
                return _FEATURE
            case cgms.STATUS:
                status = self.status | (self.minute >= self.life)
                return _sealed(struct.pack("<H3B", self.minute, status, self.calibration_status, 0))
            case cgms.START_TIME:
                return _sealed(struct.pack("<H7B", *datetime.fromtimestamp(self.started, UTC).timetuple()[:6], 0, 0))
        return super().read(characteristic)

    def write(self, characteristic: Characteristic, data: bytes) -> None:
        """It hands over its records when asked. No other reader shows it sending one unasked, so it sends none."""
        super().write(characteristic, data)
        if characteristic == cgms.RACP:
            for minute in range(int.from_bytes(data[3:5], "little"), self.minute + 1):
                if (glucose := self._glucose(minute)) is not None:
                    status = self.status if minute == self.minute else 0
                    self.send(cgms.MEASUREMENT, _sealed(struct.pack("<BBHHB", 9, 0x80, glucose, minute, status)))
                    self._hand_over(minute)
            self.send(cgms.RACP, bytes([6, 0, 1, 1]))
        elif data != _sealed(data[:-2]):
            raise LinkError("ATT error 0x81")
        elif characteristic == cgms.OPS:
            self.send(cgms.OPS, _sealed(bytes([3, 1])))

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        self._fed.append((time, value))

    def _hand_over(self, *minutes: int) -> None:
        for minute in minutes:
            if (glucose := self._glucose(minute)) is not None:
                self.handed_over(Kind.CGM, glucose, self.started + minute * 60)

    def _glucose(self, minute: int) -> int | None:
        count = bisect_right(self._fed, self.started + minute * 60.0, key=lambda fed: fed[0])
        if minute < 0 or not count or math.isnan(value := self._fed[count - 1][1]):
            return None
        return round(min(max(value, _LOWEST), _HIGHEST))
