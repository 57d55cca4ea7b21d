"""Food changes the path and the words, and never the alert."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast import Alert, Clock, Engine, Event, Kind, replay
from glucast.clock import HOUR, MINUTE
from glucast.wording.forecast import alarm_note
from tests.edge.forecast.test_untreated import (
    NIGHT,
    NOON,
    STARTER,
    answer,
    bolus,
    ending_at,
    engine_with,
    ordinary_days,
    walks,
)
from tests.people import readings

FALL = [99, 91, 83, 75, 67, 59, 51]


def carbs(time, grams):
    return Event(time, Kind.CARBS, grams)


def test_a_rescue_lifts_the_path_and_a_large_one_lifts_it_out_of_the_low():
    none, small, large = (answer(NIGHT, FALL, *eaten) for eaten in ([], [carbs(NIGHT, 15)], [carbs(NIGHT, 61)]))
    assert none.untreated.at(60) == 39 and 42 < small.untreated.at(60) < 70 < large.untreated.at(60)
    assert {result.alert for result in (none, small, large)} == {Alert.URGENT_LOW}
    assert large.untreated.minutes_to_low == 0


def test_food_acts_no_more_weakly_for_a_low_than_for_a_high():
    low, high = (answer(NOON, [level] * 8, carbs(NOON, 15)).untreated.at(60) - level for level in (60, 220))
    assert low >= high > 0


def test_food_taken_for_a_low_that_only_the_meter_saw_is_a_rescue():
    meal, test = carbs(NOON, 15), Event(NOON - 2 * MINUTE, Kind.FINGERSTICK, 50)
    assert answer(NOON, [150] * 8, meal, test).food.shows_by < answer(NOON, [150] * 8, meal).food.shows_by


def test_a_rescue_does_not_hide_an_overdose_that_came_with_it():
    assert answer(NOON, [80] * 8, carbs(NOON, 30), bolus(NOON, 8)).untreated.minutes_to_low is not None


@given(walks, st.floats(0.5, 12), st.integers(0, 50), st.floats(5, 150), st.sampled_from([NOON, NIGHT]))
def test_food_eaten_since_the_last_dose_changes_no_alert(values, units, minutes_ago, grams, now):
    events = [*ending_at(now, values), bolus(now - 70 * MINUTE, units), *ordinary_days(Kind.BOLUS, Kind.CARBS)]
    unfed, fed = (
        [result.alert for result in replay(Engine(STARTER), sorted(events + eaten))]
        for eaten in ([], [carbs(now - minutes_ago * MINUTE, grams)])
    )
    assert fed == unfed


@pytest.mark.parametrize("with_a_dose", [[], [0.1]])
def test_food_does_not_end_a_warning_that_insulin_raised(with_a_dose):
    events = [*readings([135] * 15 + list(range(133, 95, -2)), start=NIGHT - 3 * HOUR), bolus(NIGHT - 2 * HOUR, 14)]
    unfed = list(replay(Engine(STARTER), sorted(events)))
    eaten = next(result.time for result in unfed if result.alert) + MINUTE
    events += [carbs(eaten, 200), *(bolus(eaten, units) for units in with_a_dose)]
    fed = list(replay(Engine(STARTER), sorted(events)))
    assert [result.alert for result in fed] == [result.alert for result in unfed]
    after = next(result for result in fed if result.time > eaten + 10 * MINUTE)
    assert after.alert is Alert.LOW_SOON and after.untreated.minutes_to_low is None


@pytest.mark.parametrize(
    ("since", "silence", "words"),
    [
        ([], 1, "15 g at 02:10, not acting yet. The sensor should show it by 02:30."),
        ([47, 46], 0, "15 g at 02:10, not acting yet. The sensor should show it by 02:30."),
        ([50, 55, 64], 0, "15 g at 02:10, and glucose is now rising."),
        ([48, 47, 47, 46], 0, "15 g at 02:10 has had time to act, and glucose is not rising."),
        ([48], 25, "15 g at 02:10 should show from 02:30. The sensor has not told yet."),
        ([48] * 13, 0, None),
    ],
)
def test_the_words_follow_what_the_sensor_has_shown(since, silence, words):
    eaten = NIGHT - 50 * MINUTE
    newest = eaten + 5 * MINUTE * len(since)
    engine, now = engine_with([*ending_at(newest, FALL + since), carbs(eaten, 15)]), newest + silence * MINUTE
    assert alarm_note(engine.result_with_entries(now), Clock(), now) == words


def test_the_words_add_up_repeated_feeding():
    result = answer(NIGHT, FALL, carbs(NIGHT - 10 * MINUTE, 46), carbs(NIGHT, 15))
    assert alarm_note(result, Clock(), NIGHT).startswith("15 g at 03:00 (61 g in the last hour), not acting yet")


@given(walks, st.floats(0, 10), st.floats(0, 60))
def test_a_path_that_is_within_range_is_the_sum_of_its_effects(values, units, grams):
    result = answer(NIGHT, values, bolus(NIGHT - HOUR, units + 0.1), carbs(NIGHT - 10 * MINUTE, grams + 1))
    path = result.untreated
    drawn = dict(zip((*path.minutes, *path.later_minutes), path.glucose + path.later, strict=True))
    for minutes, *parts in path.effects:
        assert np.clip(result.glucose + sum(parts), 39, 501) == pytest.approx(drawn[minutes])
    assert path.minutes_to_low == next((at for at, value in ({0: result.glucose} | drawn).items() if value < 70), None)
