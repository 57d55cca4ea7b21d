"""Each number says what it rests on."""

import pytest

from glucast import Alert, Clock, Engine, Event, Kind, Therapy, replay
from glucast.clock import HOUR, MINUTE
from glucast.forecast.shown import shown
from glucast.result import Rule
from glucast.units import Unit
from glucast.wording.forecast import NO_TONIGHT, alarm_note, notes
from tests.edge.forecast.test_untreated import NIGHT, NOON, STARTER, answer, bolus, ordinary_days
from tests.people import readings

BEDTIME = NOON + 10 * HOUR
LOGGED = ordinary_days(Kind.BOLUS, Kind.CARBS)


def said(result, unit=Unit.MGDL):
    return " ".join(notes(result, shown(result), unit))


@pytest.mark.parametrize(
    ("events", "rule"),
    [
        (readings([100, 88], start=NOON), Rule.TREND),
        (readings([74] * 30, start=NOON)[:3] + readings([72], start=NOON + 15 * MINUTE), Rule.MODEL),
        (readings([150] * 12 + [135, 120, 105], start=NIGHT - HOUR), Rule.STEADY_FALL),
        ([bolus(NIGHT - HOUR, 12), *readings([125] * 8 + [122, 119, 116], start=NIGHT - HOUR)], Rule.INSULIN),
    ],
)
def test_a_warning_says_which_rule_raised_it(events, rule):
    results = list(replay(Engine(STARTER), sorted(events)))
    assert (results[-1].alert, results[-1].raised_by) == (Alert.LOW_SOON, rule)
    assert alarm_note(results[-1], Clock(), results[-1].time).startswith("Raised by")
    assert all(result.raised_by is None for result in results if result.alert is not Alert.LOW_SOON)


def test_a_low_beyond_the_hour_is_drawn_and_explained():
    result = answer(NIGHT, [180] * 8, bolus(NIGHT, 5))
    path = result.untreated
    assert 60 < path.minutes_to_low <= path.later_minutes[-1] == path.effects[-1].minutes
    assert path.later[path.later_minutes.index(path.minutes_to_low)] < 70
    assert "insulin -" in said(result) and said(result, Unit.MMOL).endswith("mmol/L.")
    assert answer(NIGHT, [180] * 8, bolus(NIGHT, 1)).untreated.later == ()


def test_a_fall_from_a_high_is_said_to_take_a_correction_for_granted():
    assert "correction" in said(answer(NOON, range(230, 286, 5)))
    assert said(answer(NOON, [110] * 12)) == "Assumes the usual eating and dosing."


@pytest.mark.parametrize(
    ("entries", "is_shown"),
    [
        ([], True),
        ([bolus(BEDTIME - HOUR, 4), Event(BEDTIME - HOUR, Kind.CARBS, 40)], True),
        ([bolus(BEDTIME - HOUR, 1.5)], False),
        ([bolus(BEDTIME - HOUR, 4), Event(BEDTIME - HOUR, Kind.CARBS, 20)], False),
        ([Event(BEDTIME - 2 * HOUR, Kind.CARBS, 80), bolus(BEDTIME - 30 * MINUTE, 1.5)], False),
        ([bolus(BEDTIME - 6 * HOUR, 1.5)], True),
    ],
)
def test_tonights_chance_is_withheld_beside_a_correction_dose(entries, is_shown):
    result = answer(BEDTIME, [220] * 12, *LOGGED, *entries)
    assert result.forecast.p_low_7h is not None and shown(result).usual
    assert (shown(result).p_low_7h is not None) == is_shown == (NO_TONIGHT not in said(result))


def test_the_sensitivity_is_a_default_until_the_config_or_the_log_gives_one():
    def is_default(*entries, **options):
        return answer(NIGHT, [180] * 8, *entries, **options).is_sensitivity_default

    dose = bolus(NIGHT, 1.5)
    assert is_default(dose) and is_default(dose, therapy=Therapy(carb_ratio=20))
    assert not (is_default() or is_default(dose, *LOGGED) or is_default(dose, therapy=Therapy(150)))
