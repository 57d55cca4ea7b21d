"""Nothing shown gives false comfort: the state, and the lines that `status` makes of it."""

from dataclasses import replace

import pytest

from glucast.cli.text.status import status_lines
from glucast.clock import DAY
from glucast.engine import Engine
from glucast.service.storage.store import MANUAL, Row
from glucast.web.dose_warning import dose_assumption
from glucast_bridge.events import Event, Kind
from tests.edge.service.rig import START
from tests.edge.web.test_api import served


@pytest.fixture
async def rig(tmp_path):
    async with served(tmp_path) as rig:
        yield rig


def text(rig):
    return "\n".join(status_lines(rig.state()))


async def calm(rig, level=120, hours=3):
    times = range(int(START - hours * 3600), int(START) + 1, 300)
    await rig.publish([Event(time, Kind.CGM, level + time // 300 % 2) for time in times])


async def log(rig, kind, value, **more):
    status, entry = await rig.call("POST", "/api/log", {"kind": kind, "value": value, **more})
    assert status == 201, entry
    return entry


async def test_the_change_since_the_last_reading_is_given_but_not_across_a_gap_or_to_lo(rig):
    await rig.read(120, 114)
    assert "114 mg/dL, falling, just now, -6 in 5 min" in text(rig)
    await rig.time.advance(1800)
    for value in (90, 39):
        await rig.read(value)
        assert rig.state()["reading"]["change"] is None


async def test_an_hours_fall_of_60_is_not_steady_though_its_end_is_slower(rig):
    await rig.read(200, 194, 188, 183, 177, 171, 166, 160, 155, 150, 146, 143, 140)
    assert rig.state()["reading"]["direction"] == "falling"


async def test_during_a_low_only_the_untreated_path_is_shown_and_the_released_keys_stay(rig):
    await calm(rig)
    assert rig.state()["shown"]["p_low"] and "chance of a low" in text(rig)
    await rig.read(105, 90, 75, 60, 45)
    state = rig.state()
    assert state["untreated_60"] <= state["untreated_30"] <= 45
    assert state["shown"]["untreated"] and not (state["shown"]["forecast"] or state["shown"]["p_low"])
    assert state["forecast"]["glucose"] == rig.service.result.forecast.glucose
    assert "If nothing more is eaten or dosed; LO in 30 min" in text(rig) and "Forecast" not in text(rig)


async def test_the_alarm_decides_what_is_shown_after_the_engines_alert_has_ended(rig):
    await calm(rig, level=66)
    for value in (70, 76, 82, 85):
        await rig.time.advance(60)
        await rig.publish([Event(rig.time.now(), Kind.CGM, value)])
    assert rig.service.result.alert is None and rig.service.alarm
    assert not rig.state()["shown"]["forecast"] and "chance" not in text(rig)


@pytest.mark.parametrize(("value", "shown"), [(45, "45 mg/dL"), ("LO", "LO")])
async def test_a_low_by_the_meter_leads_and_nothing_from_the_sensor_comforts(rig, value, shown):
    await calm(rig)
    await log(rig, "fingerstick", value)
    for _ in range(2):
        assert text(rig).startswith(f"Meter     {shown}, ") and rig.state()["alert"]["rests_on"]["is_fingerstick"]
        assert not any(words in text(rig) for words in ("chance", "in 30 min", "too far"))
        await rig.read(121, 120)
    await rig.call("POST", "/api/alert/acknowledge", {"alert": "urgent_low"})
    assert rig.state()["alert"] is None


async def test_a_late_low_is_given_with_its_age_and_the_lateness_is_said_once(rig):
    for value in (100, 85, 70, 55, 45):
        await rig.time.advance(300)
        await rig.publish([Event(rig.time.now() - 13 * 60, Kind.CGM, value)])
    state = rig.state()
    assert state["reading"]["is_stale"] and state["reading"]["direction"] is None
    assert (state["alert"]["rests_on"]["glucose"], state["alert"]["rests_on"]["age"]) == (45, 13 * 60)
    assert "LATE, not current: 45 mg/dL, 13 min ago, was falling fast" in text(rig)
    assert text(rig).count("Readings arrive about 13 min late") == 1
    assert state["alert"]["acknowledge_for"] == 15 * 60


async def test_a_stuck_sensor_is_neither_steady_nor_safe(rig):
    await rig.publish([Event(START - ago, Kind.CGM, 110) for ago in range(0, 8 * 3600, 300)])
    assert "MAY BE STUCK" in text(rig)
    assert not any(words in text(rig) for words in ("steady", "%", "no change", "in 30 min"))


async def test_a_dose_that_leads_low_is_said_at_once_without_sound(rig):
    await calm(rig)
    assert (await log(rig, "bolus", 0.2))["warning"] is None
    assert "low in about" in (await log(rig, "bolus", 6))["warning"]
    state = rig.state()
    assert state["insulin_on_board"] == pytest.approx(6.2, abs=0.1) and "6.2 U on board" in text(rig)
    assert "low in about" in state["shown"]["untreated"] and "Forecast" not in text(rig)
    assert rig.sent == []


@pytest.mark.parametrize("kind", ["bolus", "basal_dose"])
async def test_a_dose_far_beyond_the_usual_is_queried_and_still_logged(rig, kind):
    for days in (3, 2, 1):
        await log(rig, kind, 6, time=START - days * DAY)
    assert (await log(rig, kind, 8))["query"] is None
    entry = await log(rig, kind, 60)
    assert entry["stored"] and "60 U is more than twice" in entry["query"]


async def test_two_hours_ahead_and_the_night_are_worded_alike_everywhere(rig, monkeypatch):
    def with_night(engine, now):
        result = engine.result(now)
        later = {"at_120": (130, 90, 170), "p_low_7h": 0.214, "usual_p_low_7h": 0.004}
        return replace(result, forecast=replace(result.forecast, **later))

    await calm(rig)
    monkeypatch.setattr(Engine, "result_with_entries", with_night)
    state = rig.state()
    assert [state[key] for key in ("forecast_120", "low_120", "high_120", "p_low_7h")] == [130, 90, 170, 0.214]
    assert (state["shown"]["p_low_7h"], state["shown"]["usual_p_low_7h"]) == ("21 %", "under 1 %")
    assert "130 (90 to 170) in 120 min" in text(rig) and "21 % chance of a lasting low" in text(rig)


async def test_having_no_output_is_said_and_is_no_fault(rig):
    assert "Caution   No speaker or phone is set up" in text(rig) and rig.state()["problems"] == {}


async def test_a_rescue_is_named_at_once_and_lifts_the_path_while_the_alarm_stands(rig):
    await calm(rig)
    await rig.read(105, 90, 76, 63, 51)
    before = rig.state()
    await rig.time.advance(60)
    await log(rig, "carbs", 15)
    after = rig.state()
    assert before["shown"]["food"] is None and "not acting yet" in after["shown"]["food"]
    assert after["untreated_60"] > before["untreated_60"] and "food +" in after["shown"]["notes"][0]
    assert (after["alert"]["name"], after["alert"]["state"]) == ("urgent_low", "sounding")


async def test_a_default_sensitivity_is_said_beside_a_dose_that_raises_no_warning(rig):
    await calm(rig, level=180)
    assert rig.state()["shown"]["sensitivity"] is None
    entry = await log(rig, "bolus", 1.5)
    assert entry["warning"] is None and "adult" in rig.state()["shown"]["sensitivity"]
    assert "adult" in dose_assumption(rig.service, Row(entry["time"], Kind.BOLUS, 1.5, MANUAL))


async def test_the_change_passes_over_a_low_that_was_typed_between_two_readings(rig):
    await rig.read(120, 121, 122)
    for seconds, value in ((120, 62), (180, 123)):
        await rig.time.advance(seconds)
        await rig.publish([Event(rig.time.now(), Kind.CGM, value)])
    assert rig.state()["reading"]["change_text"] == "+1 in 5 min"
