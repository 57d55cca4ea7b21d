"""Nightscout's treatments, which a file and the live feed must read alike."""

import asyncio
import csv
import io
import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glucast.importers import read_recording, read_with_report
from glucast_bridge.emulators.nightscout import NightscoutEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols.nightscout import iso
from glucast_bridge.timebase import SimulatedTime
from tests.bridge.harness import START, running

FIRST = START - 2 * 86_400
BOLUS, BASAL, RATE, CARBS, STICK = Kind.BOLUS, Kind.BASAL_DOSE, Kind.BASAL_RATE, Kind.CARBS, Kind.FINGERSTICK


def temporary(rate, minutes):
    return {"eventType": "Temp Basal", "absolute": rate, "duration": minutes}


def square(units, minutes, **more):
    return {"eventType": "Combo Bolus", "enteredinsulin": units, "splitNow": 0, "duration": minutes, **more}


# Seconds and a treatment's fields; then seconds, kind and value.
CASES = {
    "long-acting": (
        [
            (0, {"insulin": 21, "notes": "21u Toujeo"}),
            (60, {"insulin": 9, "insulinType": "Levemir"}),
            (120, {"insulin": 15, "insulinInjections": '[{"insulin":"Fiasp","units":3},{"insulin":"NPH","units":12}]'}),
            (180, {"insulin": 2, "notes": "forgot Lantus"}),
        ],
        [(0, BASAL, 21), (60, BASAL, 9), (120, BASAL, 12), (120, BOLUS, 3), (180, BOLUS, 2)],
    ),
    "long-acting as a square bolus": ([(0, square("11", 1440, notes="evening Tresiba"))], [(0, BASAL, 11)]),
    "combination": (
        [(0, square(5, 15, insulin=2))],
        [(0, BOLUS, 3), (300, BOLUS, 1), (600, BOLUS, 1)],
    ),
    "extended, posing as a rate": (
        [(0, temporary(9, 15) | {"extendedEmulated": square(1.5, 15)})],
        [(0, BOLUS, 0.5), (300, BOLUS, 0.5), (600, BOLUS, 0.5)],
    ),
    "copies": (
        [(0, {"insulin": 2}), (0.4, {"insulin": 2}), (3, {"insulin": 2}), (8, {"insulin": 1}), (120, {"insulin": 2})],
        [(0, BOLUS, 2), (8, BOLUS, 1), (120, BOLUS, 2)],
    ),
    "a part is no copy": (
        [(0, square(3, 15)), (2, square(3, 15)), (305, {"insulin": 1})],
        [(0, BOLUS, 1), (300, BOLUS, 1), (305, BOLUS, 1), (600, BOLUS, 1)],
    ),
    "a test and its calibration": (
        [(0, {"eventType": "BG Check", "glucose": 99}), (9, {"glucoseType": "Finger", "glucose": 5.5})],
        [(0, STICK, 99)],
    ),
    "taken back": ([(0, {"carbs": 50}), (900, {"carbs": -35}), (902, {"carbs": -35})], [(0, CARBS, 15)]),
    "taken back from the latest first": (
        [(0, {"carbs": 50}), (600, {"carbs": 10}), (900, {"carbs": -30}), (1200, {"carbs": 12})],
        [(0, CARBS, 30), (1200, CARBS, 12)],
    ),
    "never below nothing": ([(0, {"carbs": 40}), (40_000, {"carbs": 5}), (40_100, {"carbs": -20})], [(0, CARBS, 40)]),
    "a rate ends": (
        [(0, temporary(3, 30)), (9000, temporary(1, 30)), (9300, temporary(2, 10)), (9910, temporary(0, 30))],
        [(0, RATE, 3), (1800, RATE, 0), (9000, RATE, 1), (9300, RATE, 2), (9910, RATE, 0)],
    ),
    "a rate is cancelled": (
        [
            (0, temporary(3, 30)),
            (600, {"eventType": "Temp Basal", "duration": 0}),
            (900, {"eventType": "Temp Basal", "temp": "percent", "rate": 40, "duration": 30}),
        ],
        [(0, RATE, 3), (600, RATE, 0)],
    ),
}


def documents(treatments):
    return [
        {"_id": f"{number:024x}", "eventType": "<none>", "created_at": iso(FIRST + seconds), **fields}
        for number, (seconds, fields) in enumerate(treatments)
    ]


def since_first(events):
    return sorted((time - FIRST, kind, round(value, 6)) for time, kind, value in events)


def from_files(write, *texts):
    return since_first(read_recording([write(f"page{n}", text) for n, text in enumerate(texts)]).events)


def live(treatments, *, one_by_one=False):
    async def run():
        time = SimulatedTime(START)
        site = NightscoutEmulator(time)
        waiting = documents(treatments)
        while waiting and not one_by_one:
            site.post(**waiting.pop())
        async with running(site.source()) as sink:
            while waiting:
                site.post(**waiting.pop())
                await time.advance(3700)
        return sink

    sink = asyncio.run(run())
    return since_first(event for kind in Kind for event in sink.kept(kind)), sink.status


def as_csv(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: 0 for record in records for key in record}))
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


@pytest.mark.parametrize(("treatments", "expected"), CASES.values(), ids=CASES)
def test_a_file_and_the_feed_give_the_right_events(write, treatments, expected):
    records = documents(treatments)
    assert from_files(write, json.dumps(records)) == expected
    assert from_files(write, as_csv(records).replace("eventType", "Event Type", 1)) == expected
    assert from_files(write, *(json.dumps([record]) for record in records), json.dumps(records[:1])) == expected
    assert live(treatments)[0] == expected


@pytest.mark.parametrize("case", ["copies", "taken back", "a rate ends"])
def test_the_order_of_arrival_does_not_matter(case):
    treatments, expected = CASES[case]
    assert live(treatments, one_by_one=True)[0] == expected


FIELDS = [fields for treatments, _ in CASES.values() for _, fields in treatments]
SECONDS = st.builds(lambda minutes, seconds: 60 * minutes + seconds, st.integers(0, 40), st.sampled_from([0, 0.5, 2]))


@settings(max_examples=40)
@given(st.lists(st.tuples(SECONDS, st.sampled_from(FIELDS)), max_size=12))
def test_any_treatments_give_the_same_events_both_ways(write, treatments):
    treatments = [(-9000, {"insulin": 1}), *treatments]
    events = from_files(write, json.dumps(documents(treatments)))
    assert events == live(treatments)[0]
    assert all(value >= 0 for *_, value in events)


def test_both_say_how_many_were_merged(write):
    treatments = CASES["copies"][0]
    assert read_with_report([write("file", json.dumps(documents(treatments)))])[1].merged == Counter({BOLUS: 2})
    assert live(treatments, one_by_one=True)[1].merged == {"duplicate": 2}


def test_what_cannot_be_read_is_named(warnings):
    treatments = [
        (0, {"carbs": 20}),
        (60, {"insulin": 12, "insulinType": "NovoMix 30"}),
        (120, {"eventType": "Temp Basal", "percent": 50, "duration": 30}),
        (180, {"eventType": "BG Check", "glucose": 15}),
    ]
    said = warnings(json.dumps(documents(treatments)))
    assert "'insulin' seems to hold insulin that was not read (record 2)" in said
    assert "'percent' seems to hold insulin that was not read (record 3)" in said
    assert "skipped 1 (record 4)" in said


def test_the_feed_drops_readings_that_come_again_as_a_meters():
    async def run():
        time = SimulatedTime(START)
        site = NightscoutEmulator(time)
        async with running(site.source()) as sink:
            for value in (120, 116, 111):
                await time.advance(200)
                site.feed(Kind.CGM, value)
                site.feed(STICK, value)
                await time.advance(100)
            site.feed(STICK, 111)
            await time.advance(31)
        async with running(site.source(), sink):
            return sink.kept(STICK)

    assert asyncio.run(run()) == [(START + 900, STICK, 111)]
