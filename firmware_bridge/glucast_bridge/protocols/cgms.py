"""Bluetooth Continuous Glucose Monitoring Service 1.0.2."""

import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntFlag
from typing import Literal, Self

from glucast_bridge.errors import FrameError
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW
from glucast_bridge.protocols.checksums import e2e_crc, linx_e2e_crc
from glucast_bridge.protocols.fields import Reader, encode_date_time, encode_sfloat, finite, u16, with_crc, without_crc
from glucast_bridge.protocols.gatt import standard

MEASUREMENT = standard(0x181F, 0x2AA7)
FEATURE = standard(0x181F, 0x2AA8)
STATUS = standard(0x181F, 0x2AA9)
START_TIME = standard(0x181F, 0x2AAA)
RUN_TIME = standard(0x181F, 0x2AAB)
RACP = standard(0x181F, 0x2A52)
OPS = standard(0x181F, 0x2AAC)

FEATURE_E2E_CRC = 1 << 12
# How a sensor seals its values: not at all, with the standard's E2E-CRC (True), or with this function.
Seal = bool | Callable[[bytes], int]

_HAS_TREND, _HAS_QUALITY = 0x01, 0x02
# The Status, Cal/Temp and Warning octets follow descending flag bits. Nordic's Android parser has them the other way.
_OCTET_FLAGS = (0x80, 0x40, 0x20)
_SMALLEST_RECORD = 6
_UNKNOWN_ZONE, _UNKNOWN_DST = -128, 255


class Condition(IntFlag):
    """The Status, Cal/Temp and Warning octets as one number. Healthy sensors set some of its bits."""

    NONE = 0
    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR_TYPE = 1 << 2
    MALFUNCTION = 1 << 3
    GENERAL_FAULT = 1 << 5
    TIME_SYNC_REQUIRED = 1 << 8
    CALIBRATION_NOT_ALLOWED = 1 << 9
    CALIBRATION_RECOMMENDED = 1 << 10
    CALIBRATION_REQUIRED = 1 << 11
    TOO_HOT = 1 << 12
    TOO_COLD = 1 << 13
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23

    INVALID = WRONG_SENSOR_TYPE | MALFUNCTION | GENERAL_FAULT | TOO_HOT | TOO_COLD


def _seal(data: bytes, crc: Seal) -> bytes:
    return with_crc(data, crc if callable(crc) else e2e_crc) if crc else data


def _seal_of(data: bytes) -> Seal:
    return linx_e2e_crc if data == with_crc(data[:-2], linx_e2e_crc) != with_crc(data[:-2], e2e_crc) else True


def _without_seal(data: bytes, crc: Seal) -> bytes:
    """If the sensor's own is not known, either will do."""
    crc = crc or _seal_of(data)
    return without_crc(data, crc if callable(crc) else e2e_crc)


def _unseal(data: bytes, size: int, require_crc: Seal) -> bytes:
    """The first `size` bytes. No flag announces a CRC: there is one if two bytes follow."""
    if len(data) == size + 2:
        return _without_seal(data, require_crc)
    if len(data) != size:
        reason = "short" if len(data) < size else "malformed"
        raise FrameError(reason, f"{len(data)} bytes, but its fields take {size}, or {size + 2} with a CRC")
    if require_crc:
        raise FrameError("checksum", "the E2E-CRC that this sensor promises is missing")
    return data


@dataclass(frozen=True)
class Measurement:
    concentration: float  # mg/dL as sent; it can be NaN or infinite
    minute: int  # since the session began
    condition: Condition = Condition.NONE
    trend: float | None = None  # mg/dL per minute
    quality: float | None = None  # percent

    @property
    def state(self) -> Literal["ok", "low", "high", "fault"]:
        # SmartGuide sets the malfunction bit on LO and HI too, so the range comes first, or a severe low is lost.
        if self.condition & Condition.BELOW_RANGE or self.concentration == -math.inf:
            return "low"
        if self.condition & Condition.ABOVE_RANGE or self.concentration == math.inf:
            return "high"
        return "ok" if self.concentration > 0 and not self.condition & Condition.INVALID else "fault"

    @property
    def glucose(self) -> float | None:
        return {"ok": self.concentration, "low": SENSOR_LOW, "high": SENSOR_HIGH, "fault": None}[self.state]

    @classmethod
    def decode(cls, record: bytes, require_crc: Seal = False) -> Self:
        flags = Reader(record).take(2)[1]
        octets = sum(bool(flags & flag) for flag in _OCTET_FLAGS)
        size = _SMALLEST_RECORD + octets + 2 * (flags & (_HAS_TREND | _HAS_QUALITY)).bit_count()
        reader = Reader(_unseal(record, size, require_crc)[2:])
        concentration, minute = reader.sfloat(), reader.unsigned(2)
        condition = sum(reader.unsigned(1) << 8 * i for i, flag in enumerate(_OCTET_FLAGS) if flags & flag)
        trend = finite(reader.sfloat()) if flags & _HAS_TREND else None
        quality = finite(reader.sfloat()) if flags & _HAS_QUALITY else None
        return cls(concentration, minute, Condition(condition), trend, quality)

    def encode(self, crc: Seal = True) -> bytes:
        flags, fields = 0, encode_sfloat(self.concentration) + u16(self.minute)
        for flag, octet in zip(_OCTET_FLAGS, self.condition.to_bytes(3, "little"), strict=True):
            if octet:
                flags, fields = flags | flag, fields + bytes([octet])
        for flag, value in ((_HAS_TREND, self.trend), (_HAS_QUALITY, self.quality)):
            if value is not None:
                flags, fields = flags | flag, fields + encode_sfloat(value)
        return _seal(bytes([2 + len(fields) + 2 * bool(crc), flags]) + fields, crc)


def split_records(notification: bytes) -> Iterator[bytes]:
    """Each record of a notification. Those before a broken one are yielded before the error is raised."""
    while True:
        size = Reader(notification).unsigned(1)
        if size < _SMALLEST_RECORD:
            raise FrameError("malformed", f"a record cannot be {size} bytes long")
        yield Reader(notification).take(size)
        notification = notification[size:]
        if not notification:
            return


@dataclass(frozen=True)
class Feature:
    features: int
    sample_type: int = 9  # interstitial fluid
    location: int = 5  # subcutaneous

    @property
    def has_crc(self) -> bool:
        return bool(self.features & FEATURE_E2E_CRC)

    @classmethod
    def seal_in(cls, data: bytes) -> Seal:
        """The CRC of this value tells how the sensor seals all others."""
        return cls.decode(data).has_crc and _seal_of(data[:6])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = Reader(data)
        features, sample, crc = reader.unsigned(3), reader.unsigned(1), reader.take(2)
        if features & FEATURE_E2E_CRC:
            _without_seal(data[:4] + crc, False)
        return cls(features, sample & 0x0F, sample >> 4)

    def encode(self) -> bytes:
        data = self.features.to_bytes(3, "little") + bytes([self.location << 4 | self.sample_type])
        return with_crc(data, e2e_crc) if self.has_crc else data + u16(0xFFFF)


@dataclass(frozen=True)
class SensorStatus:
    minute: int
    condition: Condition = Condition.NONE

    @classmethod
    def decode(cls, data: bytes, require_crc: Seal = False) -> Self:
        reader = Reader(_unseal(data, 5, require_crc))
        return cls(reader.unsigned(2), Condition(reader.unsigned(3)))

    def encode(self, crc: Seal = True) -> bytes:
        return _seal(u16(self.minute) + self.condition.to_bytes(3, "little"), crc)


@dataclass(frozen=True)
class StartTime:
    local: datetime | None
    zone: int = 0  # quarter hours, without daylight saving
    daylight_saving: int = 0  # quarter hours

    @property
    def utc(self) -> float | None:
        """An unknown zone or daylight saving counts as none: SmartGuide reads back UTC with the latter unknown."""
        if self.local is None:
            return None
        zone = 0 if self.zone == _UNKNOWN_ZONE else self.zone
        daylight_saving = 0 if self.daylight_saving == _UNKNOWN_DST else self.daylight_saving
        return self.local.replace(tzinfo=UTC).timestamp() - (zone + daylight_saving) * 900

    @classmethod
    def decode(cls, data: bytes, require_crc: Seal = False) -> Self:
        reader = Reader(_unseal(data, 9, require_crc))
        return cls(reader.date_time(), reader.signed(1), reader.unsigned(1))

    def encode(self, crc: Seal = True) -> bytes:
        return _seal(encode_date_time(self.local) + struct.pack("<bB", self.zone, self.daylight_saving), crc)


@dataclass(frozen=True)
class RunTime:
    hours: int

    @classmethod
    def decode(cls, data: bytes, require_crc: Seal = False) -> Self:
        return cls(Reader(_unseal(data, 2, require_crc)).unsigned(2))

    def encode(self, crc: Seal = True) -> bytes:
        return _seal(u16(self.hours), crc)


@dataclass(frozen=True)
class Operation:
    """A request or reply on the Specific Ops Control Point."""

    GET_INTERVAL = 2
    INTERVAL = 3

    opcode: int
    operand: bytes = b""

    @classmethod
    def decode(cls, data: bytes, crc: Seal = True) -> Self:
        reader = Reader(_without_seal(data, crc) if crc else data)
        return cls(reader.unsigned(1), reader.take(reader.remaining))

    def encode(self, crc: Seal = True) -> bytes:
        return _seal(bytes([self.opcode]) + self.operand, crc)
