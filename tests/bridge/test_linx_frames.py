import json

import pytest
from bumble import hci
from hypothesis import given
from hypothesis import strategies as st

from glucast_bridge.describe import PROTOCOLS
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.errors import FrameError
from glucast_bridge.events import Kind
from glucast_bridge.protocols import advertising, cgms, linx
from glucast_bridge.protocols.advertising import Advertisement
from tests.bridge import frames


@pytest.mark.parametrize(
    ("text", "minute", "values"),
    [
        ("59004D000000037680627480647480630000FDC32BE7", 77, [118, 116, 116]),
        ("590067000000FE75806476806377806400000563554D", 103, [117, 118, 119]),
        ("59009D010000026480636580636480640000E8DDD08203F7057236", 413, [100, 101, 100]),
        ("5900721400000CCE8064CC8064CB80640000D61E90D9", 5234, [206, 204, 203]),  # the seed's sum overflows
        ("5900605401001F5C803E54803A4E803600007EAEDD01", 21_600, [92, 84, 78]),
    ],
)
def test_captures(text, minute, values):
    records = json.loads(json.dumps(PROTOCOLS["linx"](bytes.fromhex(text))))
    assert [(it["minute"], it["glucose"]) for it in records] == [(minute - ago, it) for ago, it in enumerate(values)]
    assert records[0]["status"] == (minute == 21_600)


def test_the_emulator_lays_a_frame_out_as_a_capture_has_it(time):
    sensor = LinxEmulator(time, 5234 * 60)
    for ago, value in ((120, 203), (60, 204), (0, 206)):
        sensor.feed(Kind.CGM, value, ago=ago)
    trend = 6
    assert sensor.manufacturer_data()[:trend] + b"\x0c" + sensor.manufacturer_data()[trend + 1 : 18] == frames.LINX[:18]
    assert len(sensor.advertising_data()) == 31


def test_no_flipped_bit_passes():
    for bit in range(8 * len(frames.LINX)):
        with pytest.raises(FrameError):
            linx.Frame.decode((int.from_bytes(frames.LINX) ^ 1 << bit).to_bytes(len(frames.LINX)))


def test_a_frame_has_no_minute_before_the_first(time):
    assert [it["minute"] for it in PROTOCOLS["linx"](LinxEmulator(time, 60).manufacturer_data())] == [1, 0]


@pytest.mark.parametrize(
    ("minute", "number", "is_valid", "stored", "sounded"),
    [
        (100, 36, True, 36, 36),
        (100, 45, False, None, 45),
        (100, 5, True, None, 39),
        (100, 0, False, None, None),
        (100, 1023, True, None, None),
        (10, 45, False, None, None),
    ],
)
def test_whatever_could_be_a_low_can_sound(minute, number, is_valid, stored, sounded):
    value = linx.Value(minute, number, is_valid, 100)
    assert (value.glucose, value.possible_glucose) == (stored, sounded)


@pytest.mark.parametrize(
    ("name", "data", "is_sensor"),
    [
        (None, frames.LINX, True),
        (None, bytes.fromhex("590003F7057236"), True),
        ("AiDEX X-22222A2WC8", b"", True),
        ("Nordic Glucose Sensor", bytes.fromhex("5900") + bytes(range(20)), False),
        ("AC-1R00000001", b"", False),
    ],
)
def test_what_is_taken_for_one(name, data, is_sensor):
    assert linx.is_sensor(name, [data]) is is_sensor


def test_the_feature_value_says_which_checksum_the_sensor_uses_and_then_only_that_one_passes():
    seal = cgms.Feature.seal_in(frames.LINX_FEATURE)
    assert cgms.Feature.decode(frames.LINX_FEATURE).features == 0x019141
    record = bytes.fromhex("0800640035126258")  # from SmartCGMKit's tests
    assert cgms.Measurement.decode(record, seal).glucose == cgms.Measurement.decode(record).glucose == 100
    for data, wrong_seal in ((record, True), (frames.CGM_NORMAL, seal)):
        with pytest.raises(FrameError, match="checksum"):
            cgms.Measurement.decode(data, wrong_seal)
    with pytest.raises(FrameError, match="checksum"):
        cgms.Feature.decode(frames.LINX_FEATURE[:-1] + b"\0")


def test_both_forms_of_report_as_bumble_writes_them():
    address, data = hci.Address("C0:11:22:33:44:55"), b"\x17\xff" + frames.LINX + b"\x05\x09LinX"
    legacy, extended = hci.HCI_LE_Advertising_Report_Event, hci.HCI_LE_Extended_Advertising_Report_Event
    events = [
        legacy([legacy.Report(0, 1, address, data, -60)] * 2),
        extended([extended.Report(0x13, 1, address, 1, 0, 255, 127, -60, 0, 0, hci.Address.ANY, data)] * 2),
    ]
    for event in events:
        heard = [Advertisement.decode(*report) for report in advertising.reports(bytes(event))]
        assert heard == [Advertisement("C0:11:22:33:44:55", "LinX", (frames.LINX,))] * 2


@given(st.sampled_from([2, 13]), st.binary(max_size=80))
def test_any_report_gives_advertisements_or_a_frame_error(subevent, data):
    try:
        heard = [Advertisement.decode(*report) for report in advertising.reports(bytes([4, 0x3E, 0, subevent]) + data)]
    except FrameError:
        return
    assert len(heard) == data[0]
