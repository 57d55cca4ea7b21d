from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.service.storage.precedence import WRONG_CLOCK, RecentReadings, used_events
from glucast.service.storage.store import Row
from glucast.signals.recent import Recent
from glucast_bridge.events import Kind

ORDER = ["first", "second"]


def rows(source, minutes, value):
    return [Row(60 * minute, Kind.CGM, value, source) for minute in minutes]


def used(*series):
    return [(time / 60, value) for time, _, value in used_events(sorted(chain(*series)), ORDER)]


def test_the_second_sensor_fills_only_the_silence_of_the_first():
    first, second = rows("first", [0, 5, 30, 35], 100), rows("second", range(1, 40, 5), 200)
    assert used(first, second) == [(0, 100), (5, 100), (16, 200), (21, 200), (26, 200), (30, 100), (35, 100)]


def test_a_quarter_hourly_first_sensor_is_not_taken_for_silent():
    first, second = rows("first", range(0, 61, 15), 100), rows("second", range(31, 61, 5), 200)
    assert used(first, second) == [(minute, 100) for minute in range(0, 61, 15)]


def test_a_sensor_that_is_no_longer_configured_comes_last():
    assert used(rows("an old one", [0, 20], 50), rows("second", [0], 200)) == [(0, 200), (20, 50)]


def test_a_further_uploader_ranks_right_after_its_source():
    ranked = ["first", "first/phone", "second", "second/a", f"first/phone{WRONG_CLOCK}", "firstborn/a"]
    for place, name in enumerate(ranked):
        assert used(rows(name, [0], 200), *(rows(other, [0], 100) for other in ranked[place + 1 :])) == [(0, 200)]


def falling(source, minutes, above=0):
    return [Row(60 * minute, Kind.CGM, 250 - minute + above, source) for minute in minutes]


def at_each_arrival(*series):
    """What the engine would make of each reading in use."""
    recent, seen = RecentReadings(ORDER), {}
    for row in sorted(chain(*series)):
        recent.add([row])
        times, values = recent.all_used()
        seen[times[-1] / 60] = Recent(list(times), list(values))
    return seen


@pytest.mark.parametrize("apart", [30, -30])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (range(0, 61, 5), range(2, 150, 5)),  # the first is lost
        ([*range(0, 61, 5), *range(90, 150, 5)], range(2, 150, 5)),  # and comes back
        ([*range(0, 61, 5), *range(70, 150, 5)], range(150)),  # it misses one reading
        (range(0, 61, 5), range(65, 150, 5)),  # the second takes its place
    ],
)
def test_the_direction_is_one_sensors_when_another_takes_over(first, second, apart):
    own = {row.time / 60: row.value for row in falling("second", second, apart) + falling("first", first)}
    for minute, recent in at_each_arrival(falling("first", first), falling("second", second, apart)).items():
        assert recent.glucose == own[minute]
        if minute >= 60:
            assert (recent.trend, recent.hour_change()) == pytest.approx((-1, -60))


def test_a_sensor_that_was_never_beside_the_last_shows_no_rise_until_it_has_its_own():
    seen = at_each_arrival(rows("first", range(0, 61, 5), 100), rows("second", range(72, 100, 5), 140))
    assert [seen[minute].trend for minute in (72, 77, 82)] == [None, 0, 0]


def test_the_reading_after_a_typed_low_is_no_rise():
    series = sorted(rows("first", range(0, 21, 5), 110) + rows("first", [17], 50))
    seen = at_each_arrival(series)
    assert (seen[17].glucose, seen[20].trend) == (50, 0)


def test_a_meal_that_two_sources_report_counts_once():
    assert len(list(used_events([Row(0, Kind.CARBS, 40, source) for source in ORDER], ORDER))) == 1


reading = st.builds(
    Row,
    st.integers(0, 40).map(lambda slot: 3e4 + 300 * slot),
    st.just(Kind.CGM),
    st.sampled_from([60.0, 90.0]),
    st.sampled_from([*ORDER, "first/phone", "third"]),
)


@given(st.lists(st.lists(reading, min_size=1, max_size=8), min_size=1, max_size=12))
def test_any_order_of_arrival_gives_the_choice_that_a_restart_makes(batches):
    recent, in_engine = RecentReadings(ORDER), set()
    for batch in batches:
        added, displaced = recent.add(batch)
        in_engine = (in_engine - displaced) | added
    restarted = RecentReadings(ORDER)
    for row in sorted(chain(*batches)):
        restarted.keep(row)
    assert [(event.time, event.value) for event in sorted(in_engine)] == list(zip(*restarted.all_used(), strict=True))
    assert recent.newest() == max(in_engine) == max(used_events(sorted(chain(*batches)), ORDER))
