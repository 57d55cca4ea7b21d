"""A sensor with the Bluetooth CGM Service, with the habits of an Accu-Chek SmartGuide."""

import math
from collections import deque
from datetime import UTC, datetime

from glucast_bridge.emulators.gatt import GattEmulator
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Kind
from glucast_bridge.protocols import cgms, gatt, racp
from glucast_bridge.protocols.cgms import Condition
from glucast_bridge.protocols.gatt import Characteristic
from glucast_bridge.timebase import Timebase

_WARM_UP_MINUTES = 60
_RUN_HOURS = 14 * 24
_LOWEST, _HIGHEST = 40, 400


class CgmEmulator(GattEmulator):
    """Its session began `age` seconds ago. A NaN that it is fed goes out as a sensor fault."""

    TYPE = "bluetooth-cgm"
    KINDS = frozenset({Kind.CGM})
    NAME = "AC-1R000000001"

    def __init__(self, time: Timebase, age: float = 86_400.0, *, has_crc: bool = True) -> None:
        super().__init__(time)
        self.has_crc = has_crc
        self.has_backfill = True
        self.lost_notifications = 0  # the next readings are stored, and not heard
        self.condition = Condition.CALIBRATION_NOT_ALLOWED
        self.clock_error: float | None = 0.0  # of the start time that it reports; None until it is told the time
        self.records: deque[cgms.Measurement] = deque(maxlen=_RUN_HOURS * 12)
        self._start = math.floor(self.now() - age)
        self._stopped_at = math.inf
        self._measured: dict[int, float] = {}  # true times, by minute

    def new_sensor(self) -> None:
        self._start, self._stopped_at = math.floor(self.now()), math.inf
        self.records.clear()
        self._measured.clear()
        self.disconnect()

    def stop_session(self) -> None:
        self._stopped_at = self.now()

    def characteristics(self) -> dict[Characteristic, str]:
        return {
            cgms.MEASUREMENT: "NOTIFY",
            cgms.FEATURE: "READ",
            cgms.STATUS: "READ",
            cgms.START_TIME: "READ|WRITE",
            cgms.RUN_TIME: "READ",
            cgms.RACP: "WRITE|INDICATE",
            cgms.OPS: "WRITE|INDICATE",
            gatt.BATTERY_LEVEL: "READ",
        }

    def read(self, characteristic: Characteristic) -> bytes:
        match characteristic:
            case cgms.FEATURE:
                return cgms.Feature(cgms.FEATURE_E2E_CRC * self.has_crc).encode()
            case cgms.STATUS:
                condition = self.condition
                if self.clock_error is None:
                    condition |= Condition.TIME_SYNC_REQUIRED
                if self._stopped_at <= self.now():
                    condition |= Condition.SESSION_STOPPED
                return cgms.SensorStatus(self._minute(min(self.now(), self._stopped_at)), condition).encode(
                    self.has_crc
                )
            case cgms.START_TIME:
                start = (
                    None if self.clock_error is None else datetime.fromtimestamp(self._start + self.clock_error, UTC)
                )
                return cgms.StartTime(start, zone=0, daylight_saving=255).encode(self.has_crc)
            case cgms.RUN_TIME:
                return cgms.RunTime(_RUN_HOURS).encode(self.has_crc)
        return super().read(characteristic)

    def write(self, characteristic: Characteristic, data: bytes) -> None:
        super().write(characteristic, data)
        if characteristic == cgms.START_TIME:
            self.clock_error = (cgms.StartTime.decode(data, self.has_crc).utc or 0.0) - math.floor(self.now())
        elif characteristic == cgms.OPS:
            self.send(cgms.OPS, cgms.Operation(cgms.Operation.INTERVAL, bytes([5])).encode(self.has_crc))
        elif self.has_backfill and isinstance(request := racp.decode(data), racp.Report):
            wanted = [record for record in self.records if record.minute >= (request.first or 0)]
            sent, code = self._cut_short(wanted)
            for record in sent:
                self._send_record(record)
            self.send(cgms.RACP, racp.Result(code).encode())
        else:
            self.send(cgms.RACP, racp.Result(racp.Code.OPCODE_UNSUPPORTED, data[0]).encode())

    def send_noise(self) -> None:
        record = cgms.Measurement(100, self._minute(self.now())).encode(self.has_crc)
        self.send(cgms.MEASUREMENT, record[:-1] + bytes([record[-1] ^ 1]) if self.has_crc else record[:-1])

    def _send_record(self, record: cgms.Measurement) -> None:
        is_heard = self.send(cgms.MEASUREMENT, record.encode(self.has_crc))
        if is_heard and record.minute in self._measured and not math.isnan(record.concentration):
            value = min(max(record.concentration, SENSOR_LOW), SENSOR_HIGH)
            self.handed_over(Kind.CGM, value, self._measured[record.minute])

    def _minute(self, time: float) -> int:
        return min(int((time - self._start) // 60), 0xFFFF)

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        if not self._start <= time < self._stopped_at:
            return
        minute, condition = self._minute(time), self.condition
        if minute < _WARM_UP_MINUTES:
            value = math.nan
        elif math.isnan(value):
            condition |= Condition.MALFUNCTION
        elif value < _LOWEST:
            value, condition = -math.inf, condition | Condition.MALFUNCTION | Condition.BELOW_RANGE
        elif value > _HIGHEST:
            value, condition = math.inf, condition | Condition.MALFUNCTION | Condition.ABOVE_RANGE
        self.records.append(cgms.Measurement(value, minute, condition, quality=95))
        self._measured[minute] = time
        if self.lost_notifications:
            self.lost_notifications -= 1
        else:
            self._send_record(self.records[-1])
