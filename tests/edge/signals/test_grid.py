import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from glucast.clock import MINUTE
from glucast.signals.grid import OBSERVED_WITHIN, recent_grid, resample
from glucast.signals.history import History
from glucast.signals.recent import recent_at
from glucast_bridge.events import Event, Kind
from tests.people import START, readings


def series(events):
    return History(events=events)[Kind.CGM]


def test_a_slow_sensor_is_bridged_and_the_filled_points_are_marked():
    grid, distance = recent_grid(series(readings([100, 130, 160, 40], 15)), START + 30 * MINUTE, 7)
    assert grid.tolist() == [100, 110, 120, 130, 140, 150, 160]
    assert (distance <= OBSERVED_WITHIN).tolist() == [True, False, False, True, False, False, True]


def test_a_long_gap_is_not_drawn_as_a_trend():
    grid, _ = recent_grid(series(readings([300, 100], 180)), START + 180 * MINUTE, 30)
    assert set(grid) == {100}


@given(st.lists(st.tuples(st.integers(1, 20_000), st.integers(39, 401)), min_size=1, max_size=20))
def test_imputed_values_stay_within_the_readings(steps):
    times, values = np.cumsum([wait for wait, _ in steps], dtype=float), np.array([value for _, value in steps], float)
    filled, _ = resample(times, values, np.linspace(-5000, times[-1] + 5000, 200))
    assert values.min() <= filled.min() and filled.max() <= values.max()


def test_trend_and_interval_ignore_a_missed_reading():
    events = readings(range(200, 100, -10))
    del events[-3]
    first, last = (recent_at(series(events), time) for time in (START, events[-1].time))
    assert last.trend == -2
    assert last.usual_interval() == 5 * MINUTE
    assert first.trend is None


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(1, 3)), max_size=200))
def test_a_history_sorts_and_drops_duplicates(entries):
    held = History(events=[Event(time, Kind.BOLUS, units) for time, units in entries])[Kind.BOLUS]
    assert list(zip(held.times, held.values, strict=True)) == sorted(set(entries))
