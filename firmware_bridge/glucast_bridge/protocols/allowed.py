"""All that is ever written to a Bluetooth LE device. Deleting records, calibrating and starting a session are not."""

from collections.abc import Callable

from glucast_bridge.protocols import cgms, meter, racp, zephyr_vitals
from glucast_bridge.protocols.checksums import linx_e2e_crc
from glucast_bridge.protocols.gatt import Characteristic

_GET_INTERVAL = cgms.Operation(cgms.Operation.GET_INTERVAL)
_SEALS: tuple[cgms.Seal, ...] = (False, True, linx_e2e_crc)

_WRITES: dict[Characteristic, Callable[[bytes], bool]] = {
    cgms.RACP: racp.is_report,
    cgms.OPS: lambda data: data in map(_GET_INTERVAL.encode, _SEALS),
    cgms.START_TIME: lambda data: True,  # the current time, for a sensor that asks for it
    meter.RACP: racp.is_report,
    zephyr_vitals.BLE_SUMMARY_PERIOD: lambda data: True,
}


def is_allowed(characteristic: Characteristic, data: bytes) -> bool:
    return characteristic in _WRITES and _WRITES[characteristic](data)
