"""Captured frames as plain records, for bug reports. What is invalid is None."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime, timedelta
from enum import IntFlag

from glucast_bridge.errors import FrameError
from glucast_bridge.protocols import (
    cgms,
    dexcom,
    dexcom_records,
    gatt,
    heart_rate,
    linx,
    meter,
    racp,
    zephyr,
    zephyr_vitals,
)
from glucast_bridge.protocols.dexcom_records import Egv, Meter, Record

Records = list[dict[str, object]]

_DEXCOM_PAGE_SIZE = 528


def _iso(moment: datetime | None) -> str | None:
    return moment.isoformat() if moment else None


def _names(flags: IntFlag) -> list[str]:
    return [str(flag.name).lower() for flag in type(flags) if flag in flags]


def _cgms(data: bytes) -> Records:
    return [
        {
            "glucose": record.glucose,
            "minute": record.minute,
            "state": record.state,
            "trend": record.trend,
            "quality": record.quality,
            "conditions": _names(record.condition),
        }
        for record in map(cgms.Measurement.decode, cgms.split_records(data))
    ]


def _cgms_status(data: bytes) -> Records:
    status = cgms.SensorStatus.decode(data)
    return [{"minute": status.minute, "conditions": _names(status.condition)}]


def _cgms_start_time(data: bytes) -> Records:
    start = cgms.StartTime.decode(data)
    utc = None if start.utc is None else f"{_iso(datetime(1970, 1, 1) + timedelta(seconds=start.utc))}Z"
    return [{"time": _iso(start.local), "utc": utc}]


def _linx(data: bytes) -> Records:
    """Newest first, as they are sent. The statuses and the trend are of the newest."""
    frame = linx.Frame.decode(data)
    records: Records = [{"minute": it.minute, "glucose": it.glucose, "quality": it.quality} for it in frame.values]
    records[0] |= {"status": frame.status, "calibration_status": frame.calibration_status, "trend": frame.trend}
    return records


def _meter(data: bytes) -> Records:
    result = meter.Measurement.decode(data)
    return [
        {
            "glucose": None if result.fault else result.glucose,
            "time": _iso(result.time),
            "sequence": result.sequence,
            "control_solution": result.is_control_solution,
            "fault": result.fault,
            "conditions": _names(result.condition),
        }
    ]


def _meter_context(data: bytes) -> Records:
    context = meter.Context.decode(data)
    return [{**asdict(context), "ketone": context.is_ketone}]


def _heart_rate(data: bytes) -> Records:
    beat = heart_rate.Measurement.decode(data)
    return [
        {
            "heart_rate": beat.heart_rate,
            "contact": beat.contact,
            "energy": beat.energy,
            "rr_intervals": beat.rr_intervals,
        }
    ]


def _vitals(vitals: zephyr_vitals.Vitals) -> dict[str, object]:
    values = {kind.value: vitals.values.get(kind) for kind in zephyr_vitals.KINDS}
    return {**values, "worn": vitals.is_worn, "battery": vitals.battery, "step_total": vitals.step_total}


def _zephyr(data: bytes) -> Records:
    damage: list[str] = []
    records: Records = []
    for frame in zephyr.Deframer(damage.append).feed(data, is_last=True):
        name = next((known.name.lower() for known in zephyr.Message if known == frame.message), hex(frame.message))
        if vitals := zephyr_vitals.decode_frame(frame):
            record = {**_vitals(vitals), "message": name}
        else:
            record = {"message": name, "end": frame.end.name.lower(), "payload": frame.payload.hex()}
        if frame.payload and frame.message in (zephyr.Message.GENERAL, zephyr.Message.SUMMARY, zephyr.Message.EVENT):
            header = zephyr_vitals.Header.decode(frame.payload)
            record |= {"sequence": header.sequence, "time": _iso(header.time)}
        records.append(record)
    if not records:
        reason = next(iter(damage), "short")
        raise FrameError(reason, {"checksum": "wrong checksum", "short": "cut short"}.get(reason, "no frame in it"))
    return records


def _dexcom_records(record_class: type[Record], data: bytes) -> list[Record]:
    """One record, several, or a whole page."""
    if len(data) == _DEXCOM_PAGE_SIZE:
        return [record_class.decode(part) for part in dexcom_records.split_page(dexcom.Page.decode(data), record_class)]
    for size in set(record_class.SIZES.values()):
        if len(data) > max(record_class.SIZES.values()) and len(data) % size == 0:
            try:
                return [record_class.decode(data[start : start + size]) for start in range(0, len(data), size)]
            except FrameError:
                continue
    return [record_class.decode(data)]


def _dexcom(record_class: type[Record], data: bytes) -> Records:
    records: Records = []
    for record in _dexcom_records(record_class, data):
        fields: dict[str, object] = {}
        if isinstance(record, Egv):
            code = dexcom_records.code_meaning(record.value) if record.glucose is None else None
            fields = {"glucose": record.glucose, "display_only": record.is_display_only, "code": code}
            fields |= {"trend": record.trend_byte & 0x0F, "noise": record.trend_byte >> 4 & 0x07}
        elif isinstance(record, Meter):
            fields = {"glucose": record.glucose}
        for name in ("system_time", "display_time"):
            fields[name] = _iso(dexcom_records.EPOCH + timedelta(seconds=getattr(record, name)))
        records.append(fields)
    return records


def _dexcom_packet(data: bytes) -> Records:
    packet = dexcom.Packet.decode(data)
    return [{"code": packet.code, "payload": packet.payload.hex()}]


def _racp(data: bytes) -> Records:
    message = racp.decode(data)
    return [{"message": type(message).__name__.lower(), **asdict(message)}]


PROTOCOLS: dict[str, Callable[[bytes], Records]] = {
    "cgms": _cgms,
    "cgms-feature": lambda data: [asdict(cgms.Feature.decode(data))],
    "cgms-status": _cgms_status,
    "cgms-start-time": _cgms_start_time,
    "racp": _racp,
    "linx": _linx,
    "meter": _meter,
    "meter-context": _meter_context,
    "heart-rate": _heart_rate,
    "battery": lambda data: [{"battery": gatt.decode_battery(data)}],
    "zephyr": _zephyr,
    "zephyr-ble": lambda data: [_vitals(zephyr_vitals.decode(data, zephyr_vitals.BLE))],
    "dexcom-egv": lambda data: _dexcom(Egv, data),
    "dexcom-meter": lambda data: _dexcom(Meter, data),
    "dexcom-packet": _dexcom_packet,
}
