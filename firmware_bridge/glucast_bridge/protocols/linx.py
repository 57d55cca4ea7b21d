"""What MicroTech's AiDEX X, LinX and Smart 2 advertise: the glucose of the last three minutes, in the clear."""

import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

from glucast_bridge.errors import FrameError
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW
from glucast_bridge.protocols.checksums import linx_advertisement_crc
from glucast_bridge.protocols.fields import Reader

MANUFACTURER = b"\x59\x00"  # Nordic's, so many other devices have it too
SERIAL = re.compile(r"[0-9A-Za-z]{10}")
WARM_UP_MINUTES = 60
LIFE_MINUTES = 15 * 24 * 60

_NAME = re.compile(rf".+-({SERIAL.pattern})")
_BRANDS = ("AiDEX X-", "LinX-", "Lumi-", "Smart-")
_SCAN_RESPONSE_SIZE = 7  # with the ID
_SEED_MODULUS = 0x7FA777
_GLUCOSE_BITS, _IS_VALID = 0x03FF, 0x8000
_LOWEST, _HIGHEST = 18, 800  # mg/dL; what other readers take for a measurement
_STOPPED = 0x01


class Value(NamedTuple):
    minute: int
    number: int
    is_valid: bool
    quality: int

    @property
    def glucose(self) -> float | None:
        """None unless the sensor vouches for it."""
        return float(self.number) if self.is_valid and _LOWEST <= self.number <= _HIGHEST else None

    @property
    def possible_glucose(self) -> float | None:
        """How this sensor sends a low has never been captured, so whatever could be one is kept for the alarm."""
        if _LOWEST <= self.number <= _HIGHEST:
            return float(self.number) if self.is_valid or self.minute >= WARM_UP_MINUTES else None
        return SENSOR_LOW if self.is_valid and 0 < self.number < _LOWEST else None

    @property
    def is_at_a_limit(self) -> bool:
        return not SENSOR_LOW + 1 < self.number < SENSOR_HIGH - 1


@dataclass(frozen=True)
class Frame:
    minute: int  # since the session began
    status: int
    calibration_status: int  # and temperature
    trend: float  # mg/dL per minute
    values: tuple[Value, ...]  # of this minute and the two before it, newest first

    @property
    def is_stopped(self) -> bool:
        """Before a session and after it. No other bit of either status is known."""
        return bool(self.status & _STOPPED)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """`data` begins with the manufacturer's ID. An iPhone appends the scan response's five bytes."""
        reader = Reader(data)
        if reader.take(2) != MANUFACTURER:
            raise FrameError("malformed", f"it must begin with the manufacturer's ID, {MANUFACTURER.hex(' ')}")
        body, checksum = struct.unpack("16s4s", reader.take(20))
        seed = sum(struct.unpack("<4I", body)) % 2**32 % _SEED_MODULUS
        if checksum != (right := linx_advertisement_crc(body, seed).to_bytes(4, "little")):
            raise FrameError("checksum", f"wrong checksum: it should be {right.hex(' ')}")
        minute, status, calibration_status, trend = struct.unpack("<HBBb", body[:5])
        values = tuple(
            Value(minute - ago, word & _GLUCOSE_BITS, bool(word & _IS_VALID), quality)
            for ago, (word, quality) in enumerate(struct.iter_unpack("<HB", body[5:14]))
            if ago <= minute
        )
        return cls(minute, status, calibration_status, trend / 10, values)


def is_scan_response(data: bytes) -> bool:
    """It holds no glucose, but has the same manufacturer's ID as the frame that does."""
    return data.startswith(MANUFACTURER) and len(data) == _SCAN_RESPONSE_SIZE


def serial_in(name: str | None) -> str | None:
    match = _NAME.fullmatch((name or "").strip())
    return match[1].upper() if match else None


def is_sensor(name: str | None, manufacturer_data: Iterable[bytes]) -> bool:
    """Whether a device that offers the CGM Service is one of these, by whichever of its packets was heard."""
    for data in manufacturer_data:
        with suppress(FrameError):
            if is_scan_response(data) or Frame.decode(data):
                return True
    return (name or "").startswith(_BRANDS)
