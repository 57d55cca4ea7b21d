from zoneinfo import ZoneInfo

import numpy as np

from glucast.clock import DAY, HOUR, Clock
from glucast.forecast.features import FEATURE_COUNT, Features
from glucast.forecast.habits import LAGS, learn_habits, terms
from glucast.signals.history import History
from glucast_bridge.events import Kind
from tests.people import START, life, only, readings


def test_the_trainer_and_the_device_compute_the_same_rows():
    # Across New York's clock change of 10 March, with a short gap and a gap of more than a day.
    events = only(life(9), Kind.CGM)
    history = History(Clock(zone=ZoneInfo("America/New_York")), events[:300] + events[312:700] + events[1050:])
    times, live = history[Kind.CGM].times[::5], Features()
    one_by_one = np.array([live.at_each(history, time)[0] for time in times[:, None]])
    assert one_by_one.shape[1] == FEATURE_COUNT and np.isfinite(one_by_one).all()
    np.testing.assert_allclose(Features().at_each(history, times), one_by_one, rtol=1e-5, atol=1e-5)


def test_habits_find_a_daily_rise_at_its_hour():
    hours = np.arange(14 * 288) / 12 % 24
    history = History(events=readings(110 + 80 * np.exp(-((hours - 9) ** 2))))
    level_now = learn_habits(history, START + 14 * DAY, 0.0).by_slot[:, 3]
    assert level_now.argmax() * 300 == 9 * HOUR and level_now.max() > 40


def test_the_persons_own_linear_forecast_learns_their_rhythm():
    glucose = 150 + 50 * np.sin(np.arange(14 * 288 + 12) / 7)
    learnt = learn_habits(History(events=readings(glucose[:-12])), START + 14 * DAY, 0.0)
    np.testing.assert_allclose(
        terms(glucose[None, -12 - LAGS : -12])[0] @ learnt.weights, glucose[-10::3] - glucose[-13], atol=3
    )


def test_with_no_past_there_are_no_habits():
    learnt = learn_habits(History(events=readings([120] * 50)), START - DAY, 0.0)
    assert not (learnt.summary.any() or learnt.by_slot.any() or learnt.weights.any())
