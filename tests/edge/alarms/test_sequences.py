"""The promises hold for every short sequence of events, and for long ones that are drawn."""

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from glucast.alerts import Thresholds
from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm, Recipient
from tests.edge.alarms.night import Night
from tests.edge.alarms.promises import EVENTS, Household


def count_sequences(household, length):
    """Each one is played once, from where its beginning left off."""
    if not length:
        return 1
    count = 0
    for event in EVENTS.values():
        event(branch := household.fork())
        count += count_sequences(branch, length - 1)
    return count


def test_every_sequence_of_three_events():
    assert count_sequences(Household(), 3) == len(EVENTS) ** 3


@pytest.mark.system
@pytest.mark.parametrize("first", EVENTS)
def test_every_sequence_of_five_events(first):
    EVENTS[first](household := Household())
    assert count_sequences(household, 4) == len(EVENTS) ** 4


class LongSequences(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.household = Household()

    @rule(event=st.sampled_from(list(EVENTS)))
    def event(self, event):
        EVENTS[event](self.household)

    @rule(source=st.sampled_from(["B", "meter"]), is_low=st.booleans(), age=st.sampled_from([3.5, 17.5, 40.5]))
    def late_value(self, source, is_low, age):
        if not self.household.cuts and self.household.now - self.household.started > 1:
            self.household.value(source, 62 if is_low else 120, age)

    @rule(minutes=st.sampled_from([1, 15, 60, 180]))
    def snooze(self, minutes):
        self.household.answer(minutes)

    @rule(minutes=st.sampled_from([2, 9, 14, 45, 500]))
    def wait(self, minutes):
        self.household.wait(minutes)


class Forgetting(RuleBasedStateMachine):
    """A record that forgets decides as one that keeps everything."""

    def __init__(self):
        super().__init__()
        others = Recipient("parent", delay=600), Recipient("neighbour", frozenset({Alarm.URGENT_LOW}), 2400)
        self.nights = Night(*others, high_minutes=10), Night(*others, high_minutes=10, forgets=False)

    def both(self, act):
        for night in self.nights:
            try:
                act(night)
            except GlucastError:
                night.check()

    @rule(
        minutes=st.sampled_from([0.5, 1, 5]),
        source=st.sampled_from("AAB"),
        glucose=st.sampled_from([45, 60, 72, 80, 120, 300]),
        age=st.sampled_from([0, 0, 0, 8, 50, 90]),
        is_in_doubt=st.sampled_from([False] * 7 + [True]),
    )
    def reading(self, minutes, source, glucose, age, is_in_doubt):
        self.wait(minutes)
        self.both(lambda it: it.arrive(glucose, source, age=age * (not is_in_doubt), is_in_doubt=is_in_doubt))

    @rule(act=st.sampled_from([Night.test, Night.type]), glucose=st.sampled_from([45, 62, 110]), undo=st.booleans())
    def fingerstick(self, act, glucose, undo):
        self.wait(1)
        self.both(lambda it: act(it, glucose))
        if undo:
            self.wait(3)
            self.both(Night.undo)

    @rule(minutes=st.sampled_from([None, 2, 15, 30]))
    def answer(self, minutes):
        if alarm := self.nights[0].alarm:
            self.both(lambda it: it.snooze(alarm, minutes) if minutes else it.acknowledge(alarm))

    @rule(minutes=st.sampled_from([1, 6, 16, 25, 1500]))
    def wait(self, minutes):
        self.both(lambda it: it.skip(minutes))

    @rule(
        act=st.sampled_from(
            [
                Night.resume,
                Night.restart,
                lambda it: it.restart(power_cut=True),
                lambda it: it.set_aside("B"),
                lambda it: it.change(thresholds=Thresholds(low=150 - it.rules.thresholds.low)),
                lambda it: setattr(it, "broken", it.broken ^ {"bedside"}),
            ]
        )
    )
    def other(self, act):
        self.both(act)

    @invariant()
    def they_agree(self):
        forgetful, whole = self.nights
        assert (forgetful.told, forgetful.in_force) == (whole.told, whole.in_force)


TestLongSequences, TestForgetting = LongSequences.TestCase, Forgetting.TestCase
# Shrinking a failure takes minutes, and its story says enough.
TestLongSequences.settings = TestForgetting.settings = settings(
    max_examples=60,
    stateful_step_count=40,
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def test_the_record_of_a_long_bad_time_stays_small():
    night, sizes = Night(Recipient("parent", delay=600)), []
    for day in range(4):
        for hour in range(24):
            night.broken = {"bedside"} if hour % 2 else set()
            night.read(45, 75, 60, every=1, source=f"sensor {day}")
            night.snooze(night.alarm, 15)
            night.restart(power_cut=hour == 3)
            night.arrive(120, f"sensor {day}")
            night.skip(57)
        sizes.append(len(night.record))
    assert sizes[-1] <= sizes[1] < 45


def test_a_standing_low_adds_to_the_record_only_what_is_new():
    night = Night(Recipient("parent", delay=600))
    night.arrive(45)
    night.wait(30)
    size, number = len(night.record), night.record[-1].number
    night.wait(60)
    assert len(night.record) == size and night.record[-1].number - number == 3 * 12  # a sounding, and two told of it


def test_a_calm_record_holds_little_but_the_last_readings():
    night = Night()
    night.read(45, 300, 120)
    night.test(110)
    night.read(*[120] * 14, every=5)
    assert len(night.record) == 6  # a start, a fingerstick, and two readings with the engine's answers
