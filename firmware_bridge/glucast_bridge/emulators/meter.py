"""A fingerstick meter with the Bluetooth Glucose Service."""

from collections import deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from glucast_bridge.emulators.gatt import GattEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols import gatt, meter, racp
from glucast_bridge.protocols.fields import encode_date_time
from glucast_bridge.protocols.gatt import Characteristic
from glucast_bridge.timebase import Timebase

_AWAKE_FOR = 30.0


class MeterEmulator(GattEmulator):
    """It advertises for half a minute after a test. It shows a time that is `offset_minutes` ahead of UTC."""

    TYPE = "bluetooth-meter"
    KINDS = frozenset({Kind.FINGERSTICK})
    NAME = "meter+00000001"

    def __init__(self, time: Timebase) -> None:
        super().__init__(time)
        self.offset_minutes = 600
        self.is_molar = False
        self.clock: Characteristic | None = meter.DATE_TIME  # None as on CareSens and TaiDoc meters
        self.numbers_from_newest = False  # as TaiDoc meters do
        self.results: deque[tuple[meter.Measurement, int | None]] = deque(maxlen=720)
        self._awake_until = 0.0
        self._is_noisy = False

    def test(self, glucose: float, *, ago: float = 0.0, meal: int | None = None, **fields: Any) -> None:
        """Store a result and wake up. `fields` are those of `meter.Measurement`."""
        sequence = (self.results[-1][0].sequence + 1) & 0xFFFF if self.results else 1
        result = meter.Measurement(sequence, self._base_time(self.now() - ago), glucose, self.offset_minutes)
        result = replace(result, is_molar=self.is_molar, context_follows=meal is not None, **fields)
        self.results.append((result, meal))
        self._send_result(result)
        self.press_button()

    def press_button(self) -> None:
        self._awake_until = self.now() + _AWAKE_FOR
        self._advertisements.put(None)

    @property
    def is_advertising(self) -> bool:
        return self.is_reachable and self.now() < self._awake_until

    def characteristics(self) -> dict[Characteristic, str]:
        return {
            meter.MEASUREMENT: "NOTIFY",
            meter.CONTEXT: "NOTIFY",
            meter.RACP: "WRITE|INDICATE",
            gatt.BATTERY_LEVEL: "READ",
            **({self.clock: "READ"} if self.clock else {}),
        }

    def read(self, characteristic: Characteristic) -> bytes:
        if characteristic == self.clock:
            return encode_date_time(self._base_time(self.now()) + timedelta(minutes=self.offset_minutes))
        return super().read(characteristic)

    def write(self, characteristic: Characteristic, data: bytes) -> None:
        super().write(characteristic, data)
        if not isinstance(request := racp.decode(data), racp.Report):
            return
        if self._is_noisy:
            self._is_noisy = False
            self.send(meter.MEASUREMENT, b"\x0b\x01")
        results = list(self.results)
        if self.numbers_from_newest:
            results = [(replace(result, sequence=i), meal) for i, (result, meal) in enumerate(reversed(results))]
        sent, code = self._cut_short([it for it in results if it[0].sequence >= (request.first or 0)])
        for result, meal in sent:
            self._send_result(result)
            if meal is not None:
                self.send(meter.CONTEXT, meter.Context(result.sequence, meal).encode())
        self.send(meter.RACP, racp.Result(code).encode())

    def send_noise(self) -> None:
        self._is_noisy = True

    def _send_result(self, result: meter.Measurement) -> None:
        if self.send(meter.MEASUREMENT, result.encode()) and result.base_time and result.concentration is not None:
            self.handed_over(Kind.FINGERSTICK, result.concentration, result.base_time.replace(tzinfo=UTC).timestamp())

    @staticmethod
    def _base_time(time: float) -> datetime:
        return datetime.fromtimestamp(int(time), UTC).replace(tzinfo=None)

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        self.test(round(value), ago=self.now() - time)
