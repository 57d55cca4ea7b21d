import asyncio

import pytest

from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.nightscout import READINGS, TREATMENTS
from tests.bridge.harness import START, Sink, measure, running


@pytest.fixture
def site(time):
    return NightscoutEmulator(time)


def entry(ago, sgv, **fields):
    return {"date": int((START - ago) * 1000), "sgv": sgv, **fields}


def test_the_secret_is_sent_as_its_sha1():
    assert nightscout.hash_secret("Abc") == "915858afa2278f25527f192038108346164b47f2"


@pytest.mark.parametrize(
    ("server", "kept"), [(NightscoutEmulator, 2500), (JugglucoEmulator, 2500), (XdripEmulator, 1000)]
)
async def test_history_is_fetched_page_by_page(time, server, kept):
    site = server(time)
    for i in reversed(range(2500)):
        site.feed(Kind.CGM, 100, ago=i * 300)
    async with running(site.source()) as sink:
        assert sorted({event.time for event in sink.events()}) == [START - i * 300 for i in reversed(range(kept))]
        assert sink.cursor.keys() == {"through", "treatments", "type", "version"}


async def test_xdrip_is_asked_for_more_when_it_has_a_reading_a_minute(time):
    phone = XdripEmulator(time)
    async with running(phone.source()) as sink:
        await measure(time, phone, 100)
        phone.drop_out()
        for _ in range(240):
            await time.advance(60)
            phone.feed(Kind.CGM, 101)
        phone.come_back()
        await time.advance(61)
        assert sink.values() == [100] + [101] * 240


async def test_old_data_with_status_200_is_history(time, site):
    site.feed(Kind.CGM, 50, ago=3600)
    async with running(site.source()) as sink:
        await time.advance(300)
        assert (sink.values(backfill=True), sink.values(backfill=False)) == ([50], [])
        assert "no recent reading" in sink.status.notice


async def test_odd_entries(time, site):
    site.documents[READINGS] += [
        entry(2400, "120"),
        entry(2100, 25),
        entry(1800, 600),
        entry(1500, None),
        entry(1200, 50_000),
        entry(900, 111, type="cal"),
        entry(600, 130),
        entry(598, 131),  # the same reading from a second uploader
        entry(300, 140, isValid=False),
        entry(0, 10),
    ]
    async with running(site.source()) as sink:
        await time.advance(200)
        assert sink.values() == [120, 39, 401, 130]
        assert sink.status.dropped == {"malformed": 1, "implausible": 1}
        assert sink.status.notice == "the sensor gives no reading (power deviation)"


async def test_a_reading_that_is_uploaded_late_fills_its_gap(time, site):
    async with running(site.source()) as sink:
        await measure(time, site, 100)
        site.feed(Kind.CGM, 90, ago=3600)
        await time.advance(130)
        assert sink.values() == [100, 90]


@pytest.mark.parametrize("server", [NightscoutEmulator, XdripEmulator, JugglucoEmulator])
async def test_treatments_arrive_once_even_when_logged_after_the_fact(time, server):
    site = server(time)
    async with running(site.source()) as sink:
        await time.advance(600)
        for kind, value in ((Kind.CARBS, 30), (Kind.CARBS, 15), (Kind.BOLUS, 4.5), (Kind.FINGERSTICK, 99)):
            site.feed(kind, value, ago=4200)
        await time.advance(600)
        assert sink.events(Kind.CARBS) == [(START - 3600, Kind.CARBS, 45)]
        assert sink.values(Kind.BOLUS) == [4.5]
        assert sink.values(Kind.FINGERSTICK) == ([99] if server is NightscoutEmulator else [])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"eventType": "Meal Bolus", "carbs": "40", "insulin": 4}, {Kind.CARBS: 40, Kind.BOLUS: 4}),
        ({"eventType": "Note", "carbs": None, "insulin": 0}, {}),
        ({"eventType": "Temp Basal", "absolute": 1.5, "duration": 30}, {}),
        ({"insulin": 20, "notes": "Long-Acting"}, {Kind.BASAL_DOSE: 20}),
        ({"eventType": "BG Check", "glucose": 5, "units": "mmol"}, {Kind.FINGERSTICK: pytest.approx(90.08)}),
        ({"eventType": "BG Check", "glucose": 15}, {}),
        ({"eventType": "BG Check", "glucose": 120, "glucoseType": "Sensor"}, {}),
        ({"eventType": "Sensor Start"}, {Kind.SENSOR_START: 1}),
    ],
)
def test_treatments(fields, expected):
    events = nightscout.decode_treatment({"created_at": "2026-05-28T22:27:00.500+02:00", **fields})
    assert {event.kind: event.value for event in events} == expected
    assert all(event.time == START for event in events)


async def test_readings_go_on_when_treatments_are_refused(time, site):
    del site.documents[TREATMENTS]
    async with running(site.source()) as sink:
        await measure(time, site, 100)
        assert sink.values() == [100]
        assert sink.status.last_error.startswith("treatments:")


async def test_readings_do_not_wait_for_the_store(time, site):
    source, sink = site.source(), Sink()
    source.recall = lambda start, kinds: asyncio.Event().wait()
    reading = asyncio.create_task(source.run(sink))
    await measure(time, site, 100, 48)
    reading.cancel()
    assert sink.values() == [100, 48]
