"""Nightscout's read routes, asked as each follower app asks."""

import hashlib
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime

import aiohttp
import py_nightscout
import pytest

from glucast.clock import HOUR
from glucast.service.config import token_hash
from glucast.service.storage.store import MANUAL, Row
from glucast.web.app import serving
from glucast_bridge.discovery import try_source
from glucast_bridge.events import Event, Kind
from tests.edge.service.rig import running, sensors, wave

PAGE_TOKEN, TOKEN = "0123456789abcdef", "watch-fedcba9876543210"
SHA1 = hashlib.sha1(TOKEN.encode()).hexdigest()
ANDROID = {"User-Agent": "Dalvik/2.1.0 (Linux; U; Android 14)"}


@asynccontextmanager
async def followed(folder, top="", names=("sensor",)):
    config = f'{top}\n[web]\nport = 0\ntoken = "{PAGE_TOKEN}"\n{sensors(*names)}'
    config += f'[[follower]]\nname = "Watch"\ntoken_hash = "{token_hash(TOKEN)}"\n'
    async with running(folder, config=config) as rig, serving(rig.service) as url, aiohttp.ClientSession(url) as client:

        async def get(path, **headers):
            async with client.get(path, headers={"api-secret": SHA1} | headers) as reply:
                assert reply.status == 200, await reply.text()
                return await reply.json()

        async def status(path, method="GET", **headers):
            async with client.request(method, path, headers=headers, json={} if method != "GET" else None) as reply:
                return reply.status

        rig.get, rig.status, rig.url, rig.home_assistant = get, status, url, py_nightscout.Api(url, TOKEN)
        yield rig


@pytest.fixture
async def rig(tmp_path):
    async with followed(tmp_path) as rig:
        yield rig


def milliseconds(rig, ago=0):
    return round((rig.time.now() - ago) * 1000)


async def test_home_assistant_reads_the_service_through_py_nightscout(rig):
    api = rig.home_assistant
    assert await api.get_sgvs() == []
    await rig.read(140, 132, 124, 116)
    measured = rig.time.now()
    await rig.time.advance(200)
    rig.service.log(Row(measured, Kind.CARBS, 30, MANUAL))
    status = await api.get_server_status()
    assert (status.name, status.status, status.settings["units"]) == ("Glucast", "ok", "mg/dl")
    newest, *older = await api.get_sgvs()
    assert (newest.sgv, newest.delta, newest.direction) == (116, -8, "FortyFiveDown")
    assert newest.date == datetime.fromtimestamp(measured, UTC)
    assert [entry.sgv for entry in older] == [124, 132, 140] and older[-1].direction == "NOT COMPUTABLE"
    (meal,) = await api.get_treatments()
    assert (meal.carbs, meal.timestamp) == (30, newest.date)
    assert await api.get_latest_devices_status() == {}
    assert len(await py_nightscout.Api(rig.url, f"token={TOKEN}").get_sgvs()) == 4


@pytest.mark.parametrize(("last", "shown"), [(120, []), (60, [60])])
async def test_home_assistant_is_not_given_an_old_safe_value_and_others_get_its_true_time(rig, last, shown):
    await rig.read(last)
    measured = milliseconds(rig)
    await rig.time.advance(20 * 60)
    assert [entry.sgv for entry in await rig.home_assistant.get_sgvs()] == [last]
    await rig.time.advance(HOUR)
    assert [entry.sgv for entry in await rig.home_assistant.get_sgvs()] == shown
    assert [entry["date"] for entry in await rig.get("/api/v1/entries/current.json")] == [measured]
    pebble = await rig.get("/pebble")
    assert pebble["status"][0]["now"] - pebble["bgs"][0]["datetime"] == 80 * 60_000


async def test_a_clock_that_goes_back_does_not_make_an_old_reading_fresh_on_a_watch(rig):
    await rig.read(120)
    await rig.time.advance(1800)
    rig.time.step_clock(-1740)
    pebble = await rig.get("/pebble")
    assert all(pebble["status"][0]["now"] - bg["datetime"] >= 1_800_000 for bg in pebble["bgs"])


async def test_nightscout_clock_walks_through_the_hours(rig):
    await rig.backfill(hours=20)
    path = "/api/v1/entries?find[date][$gt]={}&find[date][$lte]={}&count=30"
    entries = await rig.get(path.format(milliseconds(rig, 3 * HOUR), milliseconds(rig, 2 * HOUR)))
    times = [rig.time.now() - 2 * HOUR - 300 * step for step in range(12)]
    assert [(entry["date"], entry["sgv"]) for entry in entries] == [(it * 1000, wave(it)) for it in times]
    assert await rig.get(path.format(milliseconds(rig), milliseconds(rig, -HOUR))) == []
    entries = await rig.get("/sgv.json?count=200")
    assert [entry["date"] for entry in entries] == [milliseconds(rig, 300 * step) for step in range(200)]
    assert entries[0]["units_hint"] == "mgdl" and len({entry["_id"] for entry in entries}) == 200
    assert all(entry["delta"] == entry["sgv"] - wave(entry["date"] / 1000 - 300) for entry in entries)


async def test_glucodatahandler_gets_the_display_unit_from_pebble_and_mgdl_from_the_entries(tmp_path):
    async with followed(tmp_path, 'unit = "mmol/L"') as rig:
        await rig.read(162, 144, 126, 108)
        now = milliseconds(rig)
        newest = {"sgv": "6.0", "trend": 7, "direction": "DoubleDown", "datetime": now, "bgdelta": "-1.0"}
        assert await rig.get("/pebble", **ANDROID) == {"status": [{"now": now}], "bgs": [newest], "cals": []}
        first, second = (await rig.get("/pebble?units=mgdl&count=2"))["bgs"]
        assert (first["sgv"], first["bgdelta"], second["sgv"], "bgdelta" in second) == ("108", -18, "126", False)
        (entry,) = await rig.get("/api/v1/entries/current.json", **ANDROID)
        assert (entry["type"], entry["sgv"], entry["date"], entry["direction"]) == ("sgv", 108, now, "DoubleDown")
        entries = await rig.get(f"/api/v1/entries/sgv.json?find[date][$gt]={now - 600_000}&count=10", **ANDROID)
        assert [entry["sgv"] for entry in entries] == [108, 126]
        assert (await rig.get("/status.json"))["thresholds"] == {"bgHigh": 13.9, "bgLow": 3.9}


async def test_lo_is_never_steady_nor_a_status_code_nor_taken_for_mmol(rig):
    await rig.read(39, 39, 39, 39)
    (entry,) = await rig.get("/api/v1/entries/current.json")
    assert (entry["sgv"], entry["direction"], entry["trend"]) == (39, "NOT COMPUTABLE", 8)
    assert (await rig.get("/pebble", **ANDROID))["bgs"][0]["sgv"] == "40"
    await rig.read(11)
    assert (await rig.get("/api/v1/entries/current.json"))[0]["sgv"] == 39


async def test_a_fall_of_an_hour_is_not_flat_and_a_gap_gives_no_arrow(rig):
    await rig.read(*range(180, 125, -6), 124, 122, 120)
    assert (await rig.get("/pebble"))["bgs"][0]["direction"] == "FortyFiveDown"
    await rig.time.advance(HOUR)
    await rig.read(80)
    assert (await rig.get("/pebble"))["bgs"][0]["direction"] == "NOT COMPUTABLE"


@pytest.mark.parametrize(("sensor", "calibrated", "shown"), [(85, 62, 62), (62, 85, 62), (120, 100, 120)])
async def test_calibration_hides_no_low_from_a_follower(rig, monkeypatch, sensor, calibrated, shown):
    await rig.read(sensor)
    reading = rig.state()["reading"] | {"calibrated": calibrated}
    monkeypatch.setattr("glucast.web.views.state", lambda service: {"reading": reading})
    assert (await rig.get("/api/v1/entries/current.json"))[0]["sgv"] == shown


async def test_two_sensors_give_one_curve(tmp_path):
    async with followed(tmp_path, names=("first", "second")) as rig:
        for _ in range(3):
            await rig.read(100, source="first")
            await rig.publish([Event(rig.time.now() + 1, Kind.CGM, 140)], "second")
        assert [entry["sgv"] for entry in await rig.get("/api/v1/entries.json")] == [100] * 3


async def test_after_a_change_of_sensor_the_change_and_direction_are_the_new_sensors_own(tmp_path):
    async with followed(tmp_path, names=("first", "second")) as rig:
        for value in (140, 132, 124):
            await rig.read(90, source="first")
            await rig.publish([Event(rig.time.now() + 1, Kind.CGM, value)], "second")
        await rig.time.advance(1)
        await rig.read(116, 108, source="second")
        newest, before = await rig.get("/api/v1/entries.json?count=2")
        assert (newest["sgv"], before["sgv"]) == (108, 90)
        assert (newest["delta"], newest["direction"]) == (-8, "FortyFiveDown")
        found = await rig.get("/api/v2/properties")
        assert (found["delta"]["mgdl"], found["delta"]["previous"]["last"]) == (-8, 116)


async def test_nightguard_finds_no_version_3_and_reads_the_entries_and_properties(rig):
    assert await rig.status("/api/v3/version") == 404
    assert await rig.status("/api/v2/properties") == 401
    assert (await rig.get("/api/v2/properties"))["bgnow"] == {}
    await rig.read(140, 132, 124, 116)
    measured = milliseconds(rig)
    await rig.time.advance(100)
    assert await rig.status("/api/v1/entries.json?count=500", **{"API-SECRET": TOKEN}) == 200
    assert await rig.status(f"/api/v2/properties?token={TOKEN}") == 200
    found = await rig.get("/api/v2/properties")
    now, delta = found["bgnow"], found["delta"]
    assert (now["last"], now["mills"], now["sgvs"][0]["direction"]) == (116, measured, "FortyFiveDown")
    assert (delta["display"], delta["mgdl"], found["direction"]["label"]) == ("-8", -8, "↘")
    assert [bucket["last"] for bucket in found["buckets"]] == [116, 124, 132, 140]


@pytest.mark.parametrize(("last", "mgdl", "display"), [(90, -18, "-1"), (113, 5, "+0.3"), (107.6, 0, "+0")])
async def test_m5_nightscoutmon_gets_what_it_names_with_the_change_in_both_units(tmp_path, last, mgdl, display):
    async with followed(tmp_path, 'unit = "mmol/L"') as rig:
        await rig.read(108, last)
        assert len(await rig.get("/api/v1/entries.json?find[type][$eq]=sgv")) == 2
        found = await rig.get(f"/api/v2/properties/iob,cob,delta,loop,basal?token={TOKEN}")
        assert list(found) == ["delta"]
        expected = {"mgdl": mgdl, "absolute": mgdl, "elapsedMins": 5, "interpolated": False, "mean5MinsAgo": 108}
        assert {key: round(found["delta"][key]) for key in expected} == expected
        assert found["delta"]["display"] == display


async def test_the_properties_give_an_old_reading_its_time_and_no_change_or_direction(rig):
    await rig.read(140, 132, 124, 116)
    measured = milliseconds(rig)
    await rig.time.advance(HOUR)
    found = await rig.get("/api/v2/properties/bgnow,delta,direction")
    assert (list(found), found["bgnow"]["mills"]) == (["bgnow"], measured)
    await rig.read(80)
    assert list(await rig.get("/api/v2/properties/delta")) == []


async def test_the_properties_show_lo_and_no_change_at_it(rig):
    await rig.read(45, 39, 39)
    found = await rig.get("/api/v2/properties/")
    assert (found["bgnow"]["last"], found["direction"]["label"], "delta" in found) == (39, "-", False)


@pytest.mark.parametrize(("seconds", "is_interpolated", "absolute"), [(60, False, -10), (900, True, -30)])
async def test_the_change_is_over_five_minutes_at_any_pace(rig, seconds, is_interpolated, absolute):
    for step in range(8, -1, -1):
        await rig.time.advance(seconds)
        await rig.publish([Event(rig.time.now(), Kind.CGM, 100 + step * seconds / 30)])
    found = await rig.get("/api/v2/properties")
    delta = found["delta"]
    assert (found["bgnow"]["last"], delta["mgdl"]) == (100, -10)
    assert (delta["interpolated"], delta["absolute"]) == (is_interpolated, absolute)


async def test_loopfollow_gets_readings_and_no_profile(rig):
    await rig.read(120, 121)
    since = milliseconds(rig, 24 * HOUR)
    assert len(await rig.get(f"/api/v1/entries.json?count=576&find[date][$gte]={since}&find[type][$ne]=cal")) == 2
    assert await rig.get("/api/v1/profiles.json?count=1") == []
    assert await rig.get("/api/v1/profile/current.json") is None


async def test_xdrip_gets_entries_and_treatments_and_no_loop(rig):
    await rig.read(120, 121)
    now = rig.time.now()
    logged = [(Kind.CARBS, 45), (Kind.BOLUS, 4.5), (Kind.BASAL_DOSE, 24), (Kind.FINGERSTICK, 118), (Kind.HBA1C, 7)]
    for minutes, (kind, value) in enumerate(logged):
        rig.service.log(Row(now - 60 * minutes, kind, value, MANUAL))
    assert [entry["type"] for entry in await rig.get("/api/v1/entries.json?count=288&rr=1750000200000")] == ["sgv"] * 2
    meal, bolus, basal, test = await rig.get("/api/v1/treatments")
    assert (meal["carbs"], bolus["insulin"], test["glucose"], test["units"]) == (45, 4.5, 118, "mg/dl")
    assert "insulin" not in basal and "24" in basal["notes"]
    assert datetime.fromisoformat(bolus["created_at"]).timestamp() == now - 60
    assert await rig.get("/api/v1/devicestatus.json?count=1") == []
    assert [entry["mbg"] for entry in await rig.get("/api/v1/entries.json?find[type]=mbg")] == [118]
    assert await rig.get("/api/v1/treatments.json?find[eventType]=BG%20Check") == [test]
    assert await rig.get("/api/v1/treatments.json?find[insulin][$exists]=true") == [bolus]
    assert await rig.get("/api/v1/treatments?find[created_at][$gte]=2025-06-15T17:19:00+02:00") == [meal, bolus]


async def test_one_glucast_can_follow_another(rig):
    rig.time.step_clock(time.time() // 1 - rig.time.now() - 300)
    await rig.read(97)
    assert await try_source("nightscout", {"url": rig.url, "token": TOKEN}) == (rig.time.now(), Kind.CGM, 97)


@pytest.mark.parametrize("query", ["count=many", "count=-1", "find[date][$gt]=soon", "find[sgv][$where]=1", "find=1"])
async def test_a_query_that_cannot_be_understood_is_refused(rig, query):
    assert await rig.status(f"/api/v1/entries.json?{query}&token={TOKEN}") == 400


async def test_a_query_with_no_bounds_is_bounded(rig, monkeypatch):
    monkeypatch.setattr("glucast.web.followers.query._MOST", 250)
    await rig.backfill(hours=24)
    assert len(await rig.get("/api/v1/entries.json?count=1e99&find[date][$gt]=-1e300&find[date][$lt]=1e300")) == 250
    assert await rig.get("/api/v1/entries.json?find[sgv][$lt]=70") == []


async def test_a_followers_token_reads_and_nothing_more_until_it_is_withdrawn(rig):
    await rig.read(62)
    assert await rig.status("/pebble") == 401
    assert await rig.status(f"/pebble?token={TOKEN}") == await rig.status(f"/pebble?token={PAGE_TOKEN}") == 200
    assert await rig.status("/sgv.json", **{"api-secret": SHA1.upper()}) == 200
    assert await rig.status(f"/api/v1/entries?token={TOKEN}", "POST") == 405
    assert await rig.status(f"/api/alert/resume?token={TOKEN}", "POST", Authorization=f"Bearer {TOKEN}") == 401
    assert await rig.status(f"/pebble?token={token_hash(TOKEN)}") == 401
    rig.service.config = replace(rig.service.config, followers=())
    assert await rig.status(f"/pebble?token={TOKEN}") == 401
