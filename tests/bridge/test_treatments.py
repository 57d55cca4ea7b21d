"""Treatments as Loop, AndroidAPS and xDrip+ write, edit and delete them."""

import pytest

from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.nightscout import FINGERSTICKS, TREATMENTS
from glucast_bridge.sources.base import Batch
from tests.bridge.harness import START, Sink, measure, running

CARBS, BOLUS, BASAL, STICK = Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE, Kind.FINGERSTICK
DAY = 86_400
SERVERS = pytest.mark.parametrize("server", [NightscoutEmulator, XdripEmulator, JugglucoEmulator])


@pytest.fixture
def site(time):
    return NightscoutEmulator(time)


def amounts(sink, kind=CARBS):
    return [event.value for event in sink.kept(kind)]


@SERVERS
@pytest.mark.parametrize("is_down", [False, True])
async def test_edits_and_deletions_are_followed(time, server, is_down):
    site = server(time)
    edited, invalid, deleted, _ = (site.post(ago=600 * index, carbs=40 + index) for index in range(4))

    def change():
        edited["carbs"], invalid["isValid"] = 60, False
        site.documents[TREATMENTS].remove(deleted)

    async with running(site.source()) as sink:
        assert amounts(sink) == [43, 42, 41, 40]
        if not is_down:
            change()
            await time.advance(31)
    if is_down:
        change()
        await time.advance(3 * DAY)
        async with running(site.source(), sink):
            pass
    assert sink.kept(CARBS) == [(START - 1800, CARBS, 43), (START, CARBS, 60)]
    assert sink.values(CARBS).count(43) == 1


async def test_a_meal_that_is_moved_is_never_there_twice_and_old_edits_come_within_the_hour(time, site):
    moved, old = site.post(ago=20_000, carbs=40), site.post(ago=5 * DAY, carbs=10)
    async with running(site.source()) as sink:
        moved["created_at"], old["carbs"] = nightscout.iso(START), 20
        await time.advance(31)
        assert sink.kept(CARBS)[1:] == [(START, CARBS, 40)]
        await time.advance(3600)
        assert amounts(sink) == [20, 40]


async def test_two_weeks_of_meals_are_found_among_a_looping_pumps_basals(time, site):
    for index in range(4000):
        site.post(ago=index * 300, eventType="Temp Basal", absolute=1.2, duration=30)
    for index in range(42):
        site.post(ago=index * DAY / 3, carbs=30)
    async with running(site.source()) as sink:
        assert (len(sink.values(CARBS)), sink.status.dropped) == (42, {})


async def test_what_has_only_left_xdrips_hundred_is_not_deleted(time):
    phone = XdripEmulator(time)
    phone.post(carbs=40)
    async with running(phone.source()) as sink:
        await time.advance(200)
        for index in range(110):
            phone.post(ago=index, insulin=1)
        await time.advance(200)
    async with running(phone.source(), sink):
        assert amounts(sink) == [40]


@SERVERS
async def test_a_server_that_has_lost_everything_takes_no_history_with_it(time, server):
    site = server(time)
    for index in range(10):
        site.post(ago=index * 20_000, carbs=30)
    async with running(site.source()) as sink:
        site.documents[TREATMENTS].clear()
        await time.advance(200)
    async with running(site.source(), sink):
        assert amounts(sink) == [30] * 10


async def test_a_server_that_fails_deletes_nothing_and_delays_no_reading(time, site):
    site.post(carbs=40)
    async with running(site.source()) as sink:
        pass
    site.hung_paths = {TREATMENTS, FINGERSTICKS}
    async with running(site.source(), sink):
        await measure(time, site, 100, 101, 48)
        assert (amounts(sink), sink.values()) == ([40], [100, 101, 48])


async def test_what_another_device_stored_under_this_name_is_left_alone(time, site):
    sink = Sink()
    sink(Batch("it", (Event(START - 600, CARBS, 40),)))
    for _ in range(2):
        async with running(site.source(), sink):
            await time.advance(200)
    assert amounts(sink) == [40]


async def test_a_released_store_loses_its_doubled_meal_and_its_wrong_bolus(time, site):
    sink = Sink()
    stored = (Event(START - 600, BOLUS, 24), Event(START - 600, CARBS, 40), Event(START - 600, CARBS, 60))
    sink(Batch("it", stored, cursor={"through": START, "recent": [], "type": "NightscoutSource", "version": 1}))
    site.feed(CARBS, 60, ago=600)
    site.feed(BASAL, 24, ago=600)
    async with running(site.source(), sink):
        assert (amounts(sink), amounts(sink, BOLUS), amounts(sink, BASAL)) == ([60], [], [24])


async def test_an_extended_bolus_arrives_as_it_is_given_and_ends_when_it_is_cancelled(time, site):
    bolus = site.post(eventType="Combo Bolus", enteredinsulin=6, splitNow=0, splitExt=100, duration=180, relative=2)
    async with running(site.source()) as sink:
        await time.advance(2 * 3600 - 100)
        assert sum(amounts(sink, BOLUS)) == pytest.approx(4)
    async with running(site.source(), sink):
        bolus.update(enteredinsulin=3, duration=90)
        await time.advance(2 * 3600)
        assert sum(amounts(sink, BOLUS)) == pytest.approx(3) and sink.kept(BOLUS)[-1].time == START + 5100


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"insulin": 24, "insulinInjections": '[{"insulin":"Lantus","units":24.0}]'}, {BASAL: (24, 1)}),
        (
            {
                "insulin": 28,
                "insulinInjections": [{"insulin": "Tresiba", "units": "24"}, {"insulin": "FIASP", "units": 4}],
            },
            {BASAL: (24, 1), BOLUS: (4, 1)},
        ),
        ({"insulin": 4, "insulinInjections": '[{"insulin":"unknown","units":4}]'}, {BOLUS: (4, 1)}),
        ({"insulin": 4, "insulinInjections": "[]", "notes": "forgot Lantus"}, {BOLUS: (4, 1)}),
        ({"insulin": 20, "notes": "Levemir"}, {BASAL: (20, 1)}),
        ({"eventType": "Carb Correction", "carbs": 48, "duration": 240}, {CARBS: (48, 48)}),
        ({"eventType": "Carb Correction", "carbs": 48, "duration": 14_400_000}, {CARBS: (48, 48)}),
        ({"eventType": "Carb Correction", "carbs": 48, "absorptionTime": 180}, {CARBS: (48, 1)}),
        ({"eventType": "Exercise", "carbs": 15, "duration": 60}, {CARBS: (15, 1)}),
        ({"eventType": "Correction Bolus", "insulin": 3, "type": "normal", "duration": 2}, {BOLUS: (3, 1)}),
        ({"eventType": "Correction Bolus", "insulin": 3, "type": "square", "duration": 60}, {BOLUS: (3, 12)}),
        (
            {"enteredinsulin": "6", "insulin": 2, "splitNow": "33", "carbs": 50, "duration": 60},
            {BOLUS: (6, 12), CARBS: (50, 1)},
        ),
        ({"eventType": "Temp Basal", "extendedEmulated": {"enteredinsulin": 2, "duration": 30}}, {BOLUS: (2, 6)}),
        ({"insulin": 0.7, "type": "PRIMING"}, {}),
        ({"eventType": "BG Check", "glucose": 2.5}, {STICK: (45.04, 1)}),
    ],
)
def test_the_total_of_each_kind_and_its_number_of_parts(fields, expected):
    events = nightscout.decode_treatment({"created_at": nightscout.iso(START), **fields}, pytest.fail)
    parts = {kind: [event.value for event in events if event.kind is kind] for _, kind, _ in events}
    assert {kind: (round(sum(values), 6), len(values)) for kind, values in parts.items()} == expected


async def test_what_is_not_understood_is_counted_once_and_spares_the_rest(time, site):
    for name in ("NovoMix 30", "Humalog 75/25", "my pen"):
        site.post(insulin=12, insulinInjections=f'[{{"insulin":"{name}","units":12}}]')
    site.post(insulin="two", carbs=30)
    site.post(insulin=24, insulinInjections="[{")
    site.post(ago=60, carbs=30, duration=5000)
    site.post(eventType="BG Check", glucose=15)
    async with running(site.source()) as sink:
        await time.advance(300)
        assert (amounts(sink), amounts(sink, BOLUS), sink.status.dropped) == ([30], [], {"not_understood": 7})


async def test_a_fingerstick_comes_at_the_next_poll_and_once_if_it_was_uploaded_twice(time, site):
    async with running(site.source()) as sink:
        await time.advance(5)
        site.feed(STICK, 45)
        site.post(ago=-3, eventType="BG Check", glucose=2.5, units="mmol")
        await time.advance(30)
        assert sink.events(STICK) == [(START + 5, STICK, 45)]


async def test_a_low_test_that_is_uploaded_hours_late_comes_within_two_minutes(time, site):
    async with running(site.source()) as sink:
        await time.advance(5)
        site.feed(STICK, 45, ago=5.5 * 3600)
        await time.advance(120)
        assert sink.values(STICK) == [45]


async def test_a_fingerstick_from_the_future_is_heard_once_and_never_comes_round(time, site):
    async with running(site.source()) as sink:
        site.feed(STICK, 45, ago=-3600)
        await time.advance(7200)
        assert (sink.in_doubt(), sink.values(STICK)) == ([45], [])


async def test_treatments_follow_the_clocks_and_are_never_doubled(time, site):
    site.feed(CARBS, 10, ago=DAY)
    async with running(site.source()) as sink:
        await measure(time, site, 100)
    await time.advance(7200)
    time.step_clock(-7200)  # a boot after a power cut
    site.feed(CARBS, 20)
    async with running(site.source(), sink):
        await measure(time, site, 101)
        assert sink.kept(CARBS) == [(START - DAY, CARBS, 10), (START + 300, CARBS, 20)]
        time.step_clock(7200)
        await measure(time, site, 102)
    async with running(site.source(), sink):
        assert sink.kept(CARBS) == [(START - DAY, CARBS, 10), (START + 7500, CARBS, 20)]


async def test_a_fingerstick_that_the_uploaders_wrong_clock_would_age_is_also_in_doubt(time, site):
    async with running(site.source()) as sink:
        site.stamp_error = 1500
        for _ in range(2):
            site.feed(Kind.CGM, 120)
            await time.advance(300)
        site.stamp_error = 0
        site.feed(Kind.FINGERSTICK, 62)
        await time.advance(31)
        assert [it.value for batch in sink.batches for it in batch.in_doubt if it.kind is Kind.FINGERSTICK] == [62]
