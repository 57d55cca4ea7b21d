"""Each night must pass the checker, and give the one answer that is right for it."""

from itertools import pairwise

import pytest

from tests.nights.checker import report
from tests.nights.evidence import TICK
from tests.nights.field import NIGHTS
from tests.nights.plan import HOUR, MINUTE, NEWS


@pytest.fixture
def night(play):
    async def night(name):
        record = await play(NIGHTS[name])
        assert not (found := report(record)), found
        return record

    return night


def first(record, alert):
    return next(it for it in record.pushes if it.alert == alert)


def alerts(record, recipient="bedside"):
    return [(it.time // MINUTE, it.alert) for it in record.heard(recipient)]


def faults(record, recipient="bedside"):
    return [it for it in record.sent(recipient) if it.alert == "fault"]


def longest_gap(pushes, start, end):
    return max(later - earlier for earlier, later in pairwise([start, *(it.time for it in pushes), end]))


def screen(record, minute):
    return next(state for time, state in record.screens if time >= minute * MINUTE)


async def test_a_late_feed_sounds_every_level_with_its_age_and_is_never_current(night):
    record = await night("13 minutes late")
    assert list(dict.fromkeys(it.alert for it in record.heard())) == ["low_soon", "low", "urgent_low"]
    assert all(" min ago" in it.message for it in record.heard())
    assert all(state["reading"]["is_stale"] for _, state in record.screens)
    assert "13 min late" in screen(record, 20)["notices"]["late"]


async def test_an_acknowledged_silence_hides_no_later_low(night):
    record = await night("17 minutes late, after no data was acknowledged")
    assert alerts(record)[:2] == [(37, "no_data"), (77, "urgent_low")]


async def test_a_late_feed_ends_no_snooze(night):
    record = await night("8 minutes late and snoozed")
    assert len(record.heard()) > 1 and {it.alert for it in record.heard()} == {"low"}
    assert all(
        push.time >= it.time + it.minutes * MINUTE for it, push in zip(record.answers, record.heard()[1:], strict=False)
    )


async def test_a_slow_clock_is_measured_and_told(night):
    record = await night("a slow clock")
    assert alerts(record)[0] == (30, "urgent_low")
    assert screen(record, 31)["reading"]["glucose"] == 48 and "clocks differ" in screen(record, 31)["notices"]["clocks"]


async def test_stamps_that_come_round_are_not_current_and_hide_no_low(night):
    record = await night("an uploader an hour ahead, then mended")
    assert all(state["reading"]["is_stale"] for time, state in record.screens if 38 * MINUTE < time < 80 * MINUTE)
    assert first(record, "urgent_low").time // MINUTE == 80 and screen(record, 81)["reading"]["glucose"] == 48


async def test_the_lower_of_two_values_counts(night):
    record = await night("two values for one moment")
    assert first(record, "low").glucose == 62 == screen(record, 31)["reading"]["glucose"]


async def test_15_from_xdrip_is_lo(night):
    assert first(await night("xDrip+ serves 15"), "urgent_low").message.startswith("Urgent low: LO")


async def test_lo_then_silence_stays_as_urgent(night):
    record = await night("LO, then silence")
    assert {(it.alert, it.priority) for it in record.heard()} == {("urgent_low", 5)}
    answered = record.answers[0].time
    assert next(it.time - answered for it in record.heard() if it.time > answered) // MINUTE == 15
    assert "The sensor is silent" in record.heard()[-1].message


async def test_a_low_fingerstick_sounds_for_half_an_hour(night):
    record = await night("a low fingerstick")
    assert alerts(record) == [(minute, "urgent_low") for minute in range(31, 60, 5)]
    assert "45 mg/dL by the meter" in record.heard()[0].message


async def test_a_wobble_is_one_episode(night):
    assert alerts(await night("a wobble at 54")) == [(30, "urgent_low"), (35, "urgent_low")]


async def test_a_message_that_gets_through_late_tells_how_things_are_then(night):
    (push,) = (await night("the push server is down")).heard()
    assert push.message.startswith("Low: 55 mg/dL, falling") and "at 00:35" in push.message


async def test_a_failing_disk_stops_no_alarm_and_is_told(night):
    record = await night("the disk fails")
    assert alerts(record)[0] == (30, "urgent_low") and "Nothing is being saved" in first(record, "fault").message


async def test_a_failed_engine_is_back_at_the_next_reading(night):
    record = await night("the engine raises")
    assert "engine" in screen(record, 20)["problems"] and screen(record, 26)["status"] == "ok"
    assert record.heard()[0].alert == "low_soon"


async def test_a_broken_config_gives_way_to_the_last_good_one(night):
    record = await night("a typo in the config, then a restart")
    assert alerts(record)[0] == (30, "urgent_low") and "last good" in first(record, "fault").message


async def test_a_stuck_sensor_is_pointed_out_once(night):
    record = await night("eight hours of 110")
    (push,) = record.pushes
    assert push.time // MINUTE == 90 and "may be stuck" in push.message and "stuck" in screen(record, 400)["problems"]


async def test_a_start_with_neither_its_store_nor_its_source_is_soon_heard(night):
    record = await night("a start with neither the store nor the source")
    assert alerts(record)[:2] == [(30, "urgent_low"), (37, "no_data")]


@pytest.mark.parametrize("name", ["an old sensor is still on", "an old sensor uploads to the same server"])
async def test_another_sensors_newer_95_hides_no_45(night, name):
    record = await night(name)
    assert alerts(record) == [(minute, "urgent_low") for minute in range(35, 70, 5)]
    assert all(word in it.message for it in record.heard() for word in ("45", "first", "95"))


async def test_a_wearer_who_snoozes_in_their_sleep_brings_the_others(night):
    record = await night("asleep at LO")
    # Each at the first sounding after their delay.
    assert [record.heard(name)[0].time for name in ("parent", "neighbour")] == [it.time for it in record.heard()[1:3]]


async def test_snoozes_that_are_renewed_early_bring_the_others_once(night):
    record = await night("snoozes that never end")
    assert alerts(record) == [(30, "urgent_low")]
    for name in ("parent", "neighbour"):
        (push,) = record.heard(name)
        assert push.alert == "urgent_low" and 0 <= push.time - record.answers[0].time - 30 * MINUTE <= TICK


async def test_a_low_fingerstick_stands_until_there_is_later_glucose(night):
    record = await night("a fingerstick of 35 while the sensor warms up")
    lows = [it for it in record.heard() if it.alert == "urgent_low"]
    assert longest_gap(lows, 40 * MINUTE, 7 * HOUR) < 6 * MINUTE and record.heard()[-1].time < 7 * HOUR + MINUTE


async def test_a_test_from_before_a_low_does_not_clear_it_after_a_power_cut(night):
    after = [it for it in (await night("a test, a low, and a power cut")).heard() if it.time >= 70 * MINUTE]
    assert {it.alert for it in after} == {"urgent_low"} and longest_gap(after, 70 * MINUTE, 130 * MINUTE) < 6 * MINUTE


async def test_the_parent_does_not_wait_for_an_output_that_refuses(night):
    push = (await night("the wearer's only output refuses")).heard("parent")[0]
    assert push.alert == "urgent_low" and push.time <= 32 * MINUTE


async def test_everyone_is_told_that_no_sensor_is_read(night):
    record = await night("the config loses its sensor")
    for recipient in record.plan.recipients:
        (push,) = faults(record, recipient.name)
        assert push.time < 13 * MINUTE and "sensor" in push.message
    assert alerts(record)[0] == (11, "no_data")


async def test_undo_brings_back_the_low_that_a_slip_ended(night):
    record = await night("450 is typed for 45, and undone")
    assert "450" in record.queries[0]
    after = [it for it in record.heard() if it.time >= 103 * MINUTE]
    assert after[0].time < 104 * MINUTE and {it.alert for it in after} == {"urgent_low"}


async def test_a_low_that_a_test_has_cleared_does_not_come_back(night):
    after = [it for it in (await night("45 and lost, then 110 and 66")).heard() if it.time >= 80 * MINUTE]
    assert after and all(it.message.startswith("Low: 66") for it in after)


@pytest.mark.parametrize("name", ["a push server answers after 11 seconds", "a push server never answers"])
async def test_a_slow_push_server_gets_one_high_or_two(night, name):
    assert [alert for _, alert in alerts(await night(name))] in (["high"], ["high", "high"])


async def test_each_freeze_of_a_feed_is_told(night):
    pushes = faults(await night("a feed freezes twice"))
    assert [it.time // MINUTE for it in pushes] == [90, 320] and all("may be stuck" in it.message for it in pushes)


async def test_a_low_does_not_wait_for_a_stalled_disk(night):
    record = await night("the disk stalls")
    assert record.heard()[0].time == next(it.time for it in record.handed if it.value == 45)


async def test_the_nights_levels_do_not_wait_for_a_slow_disk(night):
    push = first(await night("the night's levels begin on a slow disk"), "low")
    assert 0 <= push.time - 32 * MINUTE <= TICK


async def test_the_bare_title_goes_out_when_the_wording_raises(night):
    push = (await night("the wording raises")).heard()[0]
    assert (push.time // MINUTE, push.alert, push.priority) == (30, "low", 5) and push.message.startswith("Low")


async def test_a_reading_is_eight_hours_old_after_eight_hours_of_sleep(night):
    record = await night("a laptop sleeps on a snoozed 60")
    reading, push = screen(record, 511)["reading"], next(it for it in record.heard() if it.time >= 511 * MINUTE)
    assert reading["age"] > 8 * HOUR and reading["is_stale"] and reading["direction"] is None
    assert push.time < 512 * MINUTE and push.alert == "low" and "8 h" in push.message


async def test_the_silence_since_an_old_low_sounds_as_that_low(night):
    push = (await night("a low is found three hours later")).heard()[0]
    assert (push.time // MINUTE, push.alert) == (210, "urgent_low") and "3 h" in push.message


async def test_logged_food_neither_ends_nor_quietens_a_low(night):
    assert alerts(await night("80 g are eaten in a low")) == [(minute, "urgent_low") for minute in range(30, 70, 5)]


async def test_an_answer_from_afar_counts_once_from_its_press_and_everyone_hears_of_it_and_of_the_end(night):
    record = await night("an answer from afar comes late, and again")
    assert alerts(record)[:2] == [(30, "low"), (47, "low")]
    news = [it for it in record.sent() if it.alert in NEWS]
    assert news[0].message.startswith("Parent answered") and news[-1].alert == "over"


async def test_each_shift_is_told_in_its_hours_and_the_other_as_a_last_resort(night):
    record = await night("a shift ends in a low")
    assert (alerts(record, "late")[0], alerts(record, "early")[0]) == ((45, "low"), (60, "low"))


async def test_a_loose_button_silences_once(night):
    assert [minute for minute, _ in alerts(await night("the button is loose"))] == [30, 45, 55, 65]


async def test_a_long_low_does_not_use_up_the_days_messages(night):
    record = await night("few messages are left")
    assert record.pushes[-1].left > 20 and longest_gap(record.heard(), 30 * MINUTE, 150 * MINUTE) <= HOUR
