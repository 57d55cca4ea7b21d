import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glucast
from glucast import Alert, Clock, Engine, Event, GlucastError, Kind, Status, Thresholds, load_bundle, replay
from glucast.clock import DAY, HOUR, MINUTE
from glucast.engine import memory
from tests.people import START, life, only, readings

STARTER = load_bundle()


def run(events, **options):
    return list(replay(Engine(STARTER, **options), events))


def answer(events, now):
    engine = Engine(STARTER)
    for event in events:
        engine.add(event)
    return engine.result(now)


@st.composite
def untidy_recordings(draw):
    """Any interval, with jitter, gaps, duplicates and fingersticks, starting shortly before midnight."""
    time, glucose, events = START - draw(st.integers(0, 6)) * HOUR, 120.0, []
    seconds = st.sampled_from([0, 7, 60, 290, 300, 310, 600, 900, 900, 1800, 3000, 9000, 40_000])
    for wait, change, tests in draw(
        st.lists(st.tuples(seconds, st.integers(-25, 25), st.booleans()), min_size=5, max_size=90)
    ):
        time, glucose = time + wait, min(max(glucose + change, 39), 401)
        events.append(Event(time, Kind.CGM, glucose))
        if tests and change % 3 == 0:
            events.append(Event(time + change, Kind.FINGERSTICK, glucose + 12))
    return sorted(events)


@given(untidy_recordings(), st.floats(0, 1))
def test_removing_later_events_changes_no_earlier_row(events, share):
    cut = events[0].time + share * (events[-1].time - events[0].time)  # mostly inside a gap
    earlier = run([event for event in events if event.time <= cut])
    assert earlier == [result for result in run(events) if result.time <= cut]


def test_habits_and_the_band_are_causal_too():
    events = life(4)
    cut = START + 3 * DAY + 7 * MINUTE
    earlier = run([event for event in events if event.time <= cut])
    assert earlier == run(events)[: len(earlier)]


@given(untidy_recordings(), st.randoms(use_true_random=False))
def test_late_and_repeated_events_give_the_same_answer(events, shuffler):
    arriving = events + events[::3]
    shuffler.shuffle(arriving)
    engine, now = Engine(STARTER), only(events, Kind.CGM)[-1].time
    for event in arriving:
        engine.add(event)
        engine.result(now)
    assert engine.result(now) == run(events)[-1]


def test_events_later_than_now_are_not_seen():
    events = life(2)
    expected = run(events)[400]
    engine = Engine(STARTER)
    for event in events:
        engine.add(event)
    engine.result(events[-1].time)
    assert engine.result(expected.time) == expected


@pytest.mark.parametrize(("days", "minutes"), [(36, 15), (2, 1)])
def test_a_restart_gives_the_answer_of_an_unbroken_run(days, minutes):
    events = life(days, minutes=minutes)
    unbroken = run(events)[-1]
    assert answer([e for e in events if e.time >= unbroken.time - memory(e.kind)], unbroken.time) == unbroken


@pytest.mark.parametrize("order", [1, -1])
def test_adding_many_at_once_is_the_same_as_one_by_one(order):
    events = only(life(2), Kind.CGM)
    times, _, values = zip(*events[::order], strict=True)
    engine = Engine(STARTER)
    engine.add_many(Kind.CGM, np.array(times), np.array(values))
    assert engine.result(events[-1].time) == run(events)[-1]


def test_a_reading_that_is_days_late_gives_the_same_answer():
    events = only(life(6), Kind.CGM)
    engine = Engine(STARTER)
    for _ in replay(engine, events[:900] + events[930:]):
        pass
    for event in events[900:930]:
        engine.add(event)
    assert engine.result(events[-1].time) == run(events)[-1]


def test_removing_an_event_undoes_it():
    events = only(life(1), Kind.CGM)
    stray = Event(events[-2].time, Kind.FINGERSTICK, events[-2].value + 25)
    engine, now = Engine(STARTER), events[-1].time
    for event in [*events, stray]:
        engine.add(event)
    with_stray = engine.result(now)
    engine.remove(stray)
    assert engine.result(now) == answer(events, now) != with_stray


def test_the_same_days_some_weeks_later_give_the_same_forecasts():
    events = only(life(2), Kind.CGM)
    later = run([event._replace(time=event.time + 70 * DAY) for event in events])
    assert [result.forecast for result in later] == [result.forecast for result in run(events)]


def test_local_time_comes_from_the_clock():
    events = only(life(2), Kind.CGM)
    in_utc = [event._replace(time=event.time - 2 * HOUR) for event in events]
    zoned = run(in_utc, clock=Clock(offsets=((0.0, 2 * HOUR),)))
    assert zoned[-1].forecast == run(events)[-1].forecast != run(in_utc)[-1].forecast


@pytest.mark.parametrize("minutes", [1, 5, 10, 15])
def test_every_sensor_interval_is_forecast_within_a_quarter_of_an_hour(minutes):
    jitter = random.Random(minutes)
    steady = [
        event._replace(time=event.time + jitter.uniform(-20, 20))
        for event in readings([120] * (120 // minutes), minutes)
    ]
    results = run(steady)
    assert results[0].status is Status.WARMING_UP
    for result in results[math.ceil(15 / minutes) :]:
        forecast = result.forecast
        assert forecast.minutes == tuple(range(5, 65, 5))
        assert all(
            low < mid < high for low, mid, high in zip(forecast.low, forecast.glucose, forecast.high, strict=True)
        )
        assert abs(forecast.at(30)[0] - 120) < 15 and forecast.p_low < 0.1 and result.calibrated == 120


def test_each_refusal_has_its_name():
    before = readings([120] * 12)
    last = before[-1].time

    def status_after(minutes, value=120.0, *others):
        return run(sorted([*before, *others, Event(last + minutes * MINUTE, Kind.CGM, value)]))[-1].status

    assert status_after(30) is Status.OK
    assert status_after(50) is Status.TOO_MANY_GAPS
    assert status_after(300) is Status.WARMING_UP
    assert status_after(5, 120.0, Event(last + MINUTE, Kind.SENSOR_START, 1)) is Status.WARMING_UP
    assert status_after(5, 39.0) is status_after(5, 401.0) is Status.OUT_OF_RANGE
    assert Engine(STARTER).result(START).status is Status.WARMING_UP


@pytest.mark.parametrize(("minutes", "limit"), [(1, 12), (5, 12), (15, 22)])
def test_an_old_reading_is_stale_and_carries_no_forecast_or_alert(minutes, limit):
    events = readings([60] * 12, minutes)
    fresh = answer(events, events[-1].time + limit * MINUTE)
    stale = answer(events, events[-1].time + limit * MINUTE + 1)
    assert (fresh.status, fresh.alert) == (Status.OK, Alert.LOW)
    assert stale == replace(
        fresh, status=Status.STALE, forecast=None, alert=None, trend=None, hour_change=None, untreated=None
    )


def test_lows_and_highs_are_raised_even_with_no_forecast():
    alerts = [run(readings([value]))[0].alert for value in (39, 53, 69, 120, 251, 401)]
    assert alerts == [Alert.URGENT_LOW, Alert.URGENT_LOW, Alert.LOW, None, Alert.HIGH, Alert.HIGH]
    assert run(readings([100, 88]))[-1].alert is Alert.LOW_SOON


@pytest.mark.parametrize("minutes", [1, 5, 15])
@pytest.mark.parametrize("fall", [0.5, 1, 2])
def test_a_fall_is_warned_of_ten_minutes_ahead(minutes, fall):
    elapsed = np.arange(0, 120 + 100 / fall, minutes)
    results = run(readings(np.minimum(150, 150 - fall * (elapsed - 120)), minutes))
    warned = next(result for result in results if result.alert)
    low = next(result for result in results if result.glucose < 70)
    assert warned.alert is Alert.LOW_SOON and low.time - warned.time >= 10 * MINUTE


@pytest.mark.parametrize(("around", "state"), [(70, Alert.LOW), (54, Alert.URGENT_LOW), (250, Alert.HIGH)])
@pytest.mark.parametrize("swing", [1, 3])
def test_no_state_flaps_at_its_threshold(around, state, swing):
    alerts = [result.alert for result in run(readings([around + swing, around - swing] * 36))]
    assert set(alerts[1:]) == {state}


def test_a_low_ends_when_glucose_recovers():
    assert run(readings([62, 60, 60, 63, 70, 82, 97, 110]))[-1].alert is None


def test_a_higher_threshold_warns_earlier():
    falling = readings(np.arange(170, 60, -4))

    def first_warning(low):
        return next(result.glucose for result in run(falling, thresholds=Thresholds(low=low)) if result.alert)

    assert first_warning(90) > first_warning(70) + 8


def test_of_two_readings_at_one_instant_the_lower_counts():
    for values in ((65.0, 90.0), (90.0, 65.0)):
        assert answer([Event(START, Kind.CGM, value) for value in values], START).alert is Alert.LOW


def test_the_band_widens_for_a_person_who_is_hard_to_forecast():
    jumpy = 160 + np.repeat(np.random.default_rng(0).uniform(-70, 70, 6 * 72), 4)
    results = run(readings(jumpy))[-600:]
    inside = [
        now.forecast.at(30)[1] <= later.glucose <= now.forecast.at(30)[2]
        for now, later in zip(results, results[6:], strict=False)
    ]
    assert 0.74 < np.mean(inside) < 0.86


def test_what_the_engine_keeps_does_not_grow_with_the_history():
    engine = Engine(STARTER)
    for _ in replay(engine, readings([120] * 24 * 80, minutes=60)):
        pass
    assert len(engine._history[Kind.CGM]) <= memory(Kind.CGM) / HOUR + 3
    assert len(engine._answered) < 30


@pytest.mark.parametrize("value", [math.nan, math.inf, 5.5, -1.0])
def test_an_impossible_reading_is_an_error(value):
    with pytest.raises(GlucastError, match="no possible cgm"):
        Engine(STARTER).add(Event(START, Kind.CGM, value))


def test_the_public_names_exist():
    assert [getattr(glucast, name).__name__ for name in glucast.__all__] == glucast.__all__


def test_one_missed_reading_does_not_keep_the_next_current_for_longer():
    events = [Event(START + minutes * MINUTE, Kind.CGM, 120.0) for minutes in (0, 5, 15)]
    assert answer(events, START + 28 * MINUTE).status is Status.STALE
