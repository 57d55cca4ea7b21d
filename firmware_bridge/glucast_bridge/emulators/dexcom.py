"""A Dexcom receiver."""

import struct
from collections import Counter
from datetime import UTC

from glucast_bridge.emulators.serial import SerialEmulator
from glucast_bridge.errors import FrameError
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Kind
from glucast_bridge.protocols import dexcom
from glucast_bridge.protocols.checksums import dexcom_crc
from glucast_bridge.protocols.dexcom import Command, Packet, Page
from glucast_bridge.protocols.dexcom_records import EPOCH, RecordType
from glucast_bridge.protocols.fields import with_crc
from glucast_bridge.timebase import Timebase

_G4 = {RecordType.EGV: 2, RecordType.METER: 1, RecordType.INSERTION: 1, RecordType.USER_EVENT: 1}
_G5 = _G4 | {RecordType.EGV: 4, RecordType.METER: 3, RecordType.INSERTION: 2}
_G6 = _G5 | {RecordType.EGV: 5, RecordType.BACKFILLED_EGV: 5}
_REVISIONS = {"G4": _G4, "G5": _G5, "G6": _G6}
_DISPLAY_OFFSET = -6 * 3600
_TRANSMITTER_MEMORY = 3 * 3600
_FLAT_AND_CLEAN = 0x14
_VALUE_BITS = 0x3FF


class DexcomEmulator(SerialEmulator):
    """Its system clock is `clock_error` seconds from UTC, as real ones are.

    Records are laid out here, after Tidepool's driver and DexcTrack, and not by the decoder's classes.
    """

    TYPE = "dexcom-receiver"
    KINDS = frozenset({Kind.CGM, Kind.FINGERSTICK, Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE, Kind.SENSOR_START})

    def __init__(self, time: Timebase, model: str = "G6") -> None:
        super().__init__(time)
        self.clock_error = -222 * 86_400
        self.revisions = dict(_REVISIONS[model])
        self.records: dict[RecordType, list[bytes]] = {record_type: [] for record_type in self.revisions}
        self.commands: set[int] = set()
        self.naks: Counter[RecordType] = Counter()  # the next requests for that type are refused
        self.refused_pages: set[tuple[RecordType, int]] = set()
        self._model = model
        self._missed: list[tuple[int, float]] | None = None
        self._is_noisy = False
        self._glucose: dict[bytes, tuple[Kind, float, float]] = {}  # by record, each with its true time

    def walk_away(self) -> None:
        """The person leaves the receiver behind. The transmitter keeps the readings."""
        self._missed = self._missed or []

    def walk_back(self) -> None:
        """A G6 writes the missed readings of the last three hours, all at this moment. Older models lose them."""
        missed, self._missed = self._missed or [], None
        for word, time in missed:
            if RecordType.BACKFILLED_EGV in self.records and time > self.now() - _TRANSMITTER_MEMORY:
                self._add_egv(RecordType.BACKFILLED_EGV, word | 0x2000, time, written=self.now())

    def add_word(self, word: int, *, ago: float = 0.0) -> None:
        """Store a raw glucose word: a code, or a value with flags."""
        if self._missed is None:
            self._add_egv(RecordType.EGV, word, self.now() - ago, written=self.now() - ago)
        else:
            self._missed.append((word, self.now() - ago))

    def add_record(self, record_type: RecordType, written: float, layout: str, *fields: int) -> None:
        data = struct.pack(f"<II{layout}", *self._times(written), *fields)
        self.records[record_type].append(with_crc(data, dexcom_crc))

    def send_noise(self) -> None:
        self._is_noisy = True

    def _times(self, time: float) -> tuple[int, int]:
        seconds = int(time - EPOCH.replace(tzinfo=UTC).timestamp())
        return seconds + self.clock_error, seconds + _DISPLAY_OFFSET

    def _add_egv(self, record_type: RecordType, word: int, measured: float, written: float) -> None:
        if self._model == "G4":
            self.add_record(record_type, written, "HB", word, _FLAT_AND_CLEAN)
        else:
            layout = "HI5xBx" if self._model == "G5" else "HI5xB3x"
            self.add_record(record_type, written, layout, word, self._times(measured)[0], _FLAT_AND_CLEAN)
        self._note_glucose(record_type, Kind.CGM, word & _VALUE_BITS, measured)

    def _note_glucose(self, record_type: RecordType, kind: Kind, value: float, measured: float) -> None:
        if self.hand_overs is not None and (kind is Kind.FINGERSTICK or value >= SENSOR_LOW):  # or it is a code
            self._glucose[self.records[record_type][-1]] = (kind, value, measured)

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        (system, display), is_g4 = self._times(time), self._model == "G4"
        if kind is Kind.CGM:
            self.add_word(round(min(max(value, SENSOR_LOW), SENSOR_HIGH)), ago=self.now() - time)
        elif kind is Kind.FINGERSTICK and is_g4:
            self.add_record(RecordType.METER, time, "HI", round(value), system)
            self._note_glucose(RecordType.METER, kind, round(value), time)
        elif kind is Kind.FINGERSTICK:
            # Once as it is typed, and again when the transmitter has taken it.
            self.add_record(RecordType.METER, time, "HBI4x", round(value), 1, system)
            self._note_glucose(RecordType.METER, kind, round(value), time)
            self._time.call_later(
                time + 200 - self.now(),
                lambda: self.add_record(RecordType.METER, time + 200, "HBI4x", round(value), 3, system + 200),
            )
        elif kind is Kind.SENSOR_START:
            self.add_record(RecordType.INSERTION, self.now(), "IB" if is_g4 else "IB10x", system, 7)
        elif kind is Kind.CARBS:
            self.add_record(RecordType.USER_EVENT, self.now(), "BBII", 1, 0, display, round(value))
        else:
            subtype = 2 if kind is Kind.BASAL_DOSE else 0 if is_g4 else 1
            self.add_record(RecordType.USER_EVENT, self.now(), "BBII", 2, subtype, display, round(value * 100))

    def _receive(self, data: bytes) -> None:
        try:
            reply = self._answer(Packet.decode(data)).encode()
        except FrameError:
            reply = Packet(dexcom.INCOMPLETE_PACKET).encode()
        if self._is_noisy:
            self._is_noisy, reply = False, reply[:-1] + bytes([reply[-1] ^ 1])
        self.send(reply)

    def _answer(self, request: Packet) -> Packet:
        self.commands.add(request.code)
        match request.code:
            case Command.PING:
                return Packet(dexcom.ACK)
            case Command.SYSTEM_TIME:
                return Packet(dexcom.ACK, struct.pack("<I", self._times(self.now())[0]))
            case Command.BATTERY:
                return Packet(dexcom.ACK, struct.pack("<I", self.battery))
            case Command.PAGE_RANGE | Command.READ_PAGES:
                return self._answer_from_database(request)
        return Packet(dexcom.BAD_COMMAND)

    def _answer_from_database(self, request: Packet) -> Packet:
        if request.payload[0] not in self.records:
            return Packet(dexcom.BAD_PARAMETER)
        record_type = RecordType(request.payload[0])
        if self.naks[record_type]:
            self.naks[record_type] -= 1
            return Packet(dexcom.NAK)
        records = self.records[record_type]
        per_page = dexcom.PAGE_BODY_SIZE // len(records[0]) if records else 1
        if request.code == Command.PAGE_RANGE:
            return Packet(dexcom.ACK, dexcom.encode_page_range(range(-(-len(records) // per_page))))
        (number,) = struct.unpack_from("<I", request.payload, 1)
        if (record_type, number) in self.refused_pages:
            return Packet(dexcom.NAK)
        held = records[number * per_page : (number + 1) * per_page]
        if self.is_reachable and not (self.is_hung or self._is_noisy):
            for record in filter(self._glucose.__contains__, held):
                self.handed_over(*self._glucose[record])
        page = Page(number * per_page, len(held), record_type, self.revisions[record_type], number, b"".join(held))
        return Packet(dexcom.ACK, page.encode())
