"""A household's events, and the promises held against the deciding code after each.

`Household` works out what is owed from the events alone, by docs/reference/service.md, with no product code.
"""

from copy import copy
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.service.alarms.levels import Recipient
from tests.edge.alarms.night import Night

RANK = {"low": 1, "urgent_low": 2}
REPEAT = {"urgent_low": 5, "low": 10, "no_data": 20}
GOT_IT = {"urgent_low": 15, "low": 30, "no_data": 480}
DELAY = 10


class Given(NamedTuple):
    source: str
    arrived: float
    measured: float
    glucose: float
    cuts: int  # power cuts before it

    @property
    def level(self):
        return "urgent_low" if self.glucose < 54 else "low" if self.glucose < 70 else None

    def is_after(self, other):
        return self.measured > other.measured + 0.75 and self.cuts >= other.cuts


class Silence(NamedTuple):
    alarm: str
    began: float
    ends: float
    is_sure: bool = True  # its trouble has not gone away since, so it must still hold


def covers(alarm, other):
    return alarm == other or RANK.get(alarm, 0) >= RANK.get(other, 9)


class Household:
    """Each event comes a minute after the last. Clear values are well clear, so noise plays no part."""

    def __init__(self, **options):
        self.night = Night(Recipient("parent", delay=60 * DELAY), **options)
        self.given, self.silences, self.events = (), (), ()
        self.cuts, self.started, self.cut_at = 0, -1, -1
        self.last_told = {}  # by recipient and alarm, while nothing allows it to sound again early
        self.unanswered = {}  # since when each alarm has been owed without a break
        self.first_urgent = self.first_sounding = None
        for sensor in "AB":
            self.given += (Given(sensor, 0, 0, 120, 0),)
            self.night.arrive(120, sensor)

    def fork(self):
        twin = copy(self)
        twin.night, twin.last_told, twin.unanswered = self.night.fork(), {**self.last_told}, {**self.unanswered}
        return twin

    @property
    def now(self):
        return self.night.minute

    def value(self, source, glucose, age=0):
        self.wait(1)
        given = Given(source, self.now, self.now - age, glucose, self.cuts)
        if source == "meter" or not any(it.source == source and it.is_after(given) for it in self.given):
            self.given += (given,)
        act = self.night.test if source == "meter" else self.night.arrive
        self._after(f"{source} says {glucose}, {age} min old", lambda: act(glucose, source, age=age))

    def undo(self):
        tests = [it for it in self.given if it.source == "meter" and self.now - it.arrived < 1400]
        if tests:
            self.given = tuple(it for it in self.given if it is not tests[-1])
            self._after("undo", self.night.undo)

    def answer(self, minutes=None):
        """To what is shown: a snooze, or else "Got it"."""
        if (shown := self.night.in_force) is None:
            return
        lows, is_lost = self.lows(), self.is_lost()
        limit = lows[0] if lows else "no_data"
        twin = self.night.fork()
        try:
            twin.snooze(shown.alarm, minutes) if minutes else twin.acknowledge(shown.alarm)
        except GlucastError:
            assert minutes > {"urgent_low": 30, "low": 60, "no_data": 180}[limit], self.story("a snooze was refused")
            return
        for alarm in {shown.alarm, *lows[:1], *["no_data"] * is_lost}:
            self.silences += (Silence(alarm, self.now, self.now + (minutes or GOT_IT[limit])),)
            self.last_told = {key: at for key, at in self.last_told.items() if not covers(alarm, key[1])}
        self._after(f"answer {shown.alarm} {minutes}", lambda: vars(self.night).update(vars(twin)))

    def wait(self, minutes):
        self.night.now += 60 * minutes
        self._after(f"wait {minutes}", self.night.check)

    def restart(self, power_cut=False):
        self.started = self.now
        if power_cut:
            self.cuts, self.cut_at, self.last_told = self.cuts + 1, self.now, {}
            self.silences = tuple(it._replace(ends=min(it.ends, self.now)) for it in self.silences)
        self._after(f"restart {power_cut}", lambda: self.night.restart(power_cut=power_cut))

    def is_silent(self, reading):
        after_cut = reading.cuts < self.cuts and self.now - self.cut_at >= 7
        return self.now - reading.arrived >= 20 or self.now - reading.measured >= 60 or after_cut

    def is_lost(self):
        return self.is_silent(
            max((it for it in self.given if it.source != "meter"), key=lambda it: (it.cuts, it.measured))
        )

    def lows(self):
        """The levels that stand, worst first."""
        return sorted((it.level for it in self.given if it.level and self._stands(it)), key=RANK.get, reverse=True)

    def _stands(self, low):
        later = [it for it in self.given if it.is_after(low)]
        if any(it.source == low.source for it in later):
            return False
        clear = [it for it in later if not it.level]
        if low.source == "meter":
            is_answered = any(it.began >= low.arrived and covers(it.alarm, low.level) for it in self.silences)
            return not (clear and (is_answered or self.now - low.measured >= 30))
        clear = [it for it in clear if it.source == "meter" or it.measured >= low.measured + 7]
        return not (clear and all(self.is_silent(it) for it in self.given if it.source == low.source))

    def story(self, fault):
        return "\n".join([fault, *self.events, f"told: {self.night.told}", f"in force: {self.night.in_force}"])

    def _after(self, event, act):
        self.events += (f"{self.now:g}: {event}",)
        count = len(self.night.told)
        act()
        owed = [*self.lows()[:1], *["no_data"] * self.is_lost()]
        gone = [alarm for alarm in REPEAT if not (alarm in owed or (alarm in RANK and self.lows()))]
        self.silences = tuple(it._replace(is_sure=False) if it.alarm in gone else it for it in self.silences)
        self.last_told = {key: at for key, at in self.last_told.items() if key[1] not in gone}
        self._check_what_is_shown(owed)
        for _, name, alarm in self.night.told[count:]:
            self._check_it_was_not_too_soon(name, alarm, owed)
        self._check_what_is_owed(owed)

    def _check_what_is_shown(self, owed):
        shown = self.night.in_force
        assert (shown.sounds_as if shown else None) == (owed[0] if owed else None), self.story(f"{owed} stands")

    def _is_silenced(self, alarm, surely=False):
        last = [it for it in self.silences if covers(it.alarm, alarm)][-1:]
        if surely:
            return any(self.now < it.ends and it.is_sure for it in last)
        return any(self.now < it.ends for it in self.silences if covers(it.alarm, alarm))

    def _check_it_was_not_too_soon(self, name, alarm, owed):
        """Promise 4."""
        is_renewed_urgent = name == "parent" and alarm == "urgent_low" and len(self.silences) > 1
        assert is_renewed_urgent or not self._is_silenced(alarm, surely=True), self.story("a silence was broken")
        earlier = [at for (who, told), at in self.last_told.items() if who == name and covers(told, alarm)]
        assert all(self.now - at >= min(map(REPEAT.get, owed)) for at in earlier), self.story("a flood")
        self.last_told[name, alarm] = self.now
        if name == "bedside" and self.first_sounding is None:
            self.first_sounding = self.now
        if name == "parent":
            assert self.now - self.first_sounding >= DELAY, self.story("the parent was woken before their turn")

    def _check_what_is_owed(self, owed):
        """Promises 1, 2, 3 and 7."""
        sounding = next((alarm for alarm in owed if not self._is_silenced(alarm)), None)
        if not self.lows():
            self.first_urgent = None
        if sounding is None or self.now - self.started < 0.5:
            self.unanswered = {}
            return
        self.unanswered = {sounding: self.unanswered.get(sounding, self.now)}
        if sounding == "urgent_low" and self.first_urgent is None:
            self.first_urgent = self.now
        waited = self.now - (self.first_urgent if sounding == "urgent_low" else self.unanswered[sounding])
        since = max((it.began for it in self.silences if covers(it.alarm, sounding)), default=-1)
        for name in ("bedside", "parent")[: 1 + (waited >= DELAY)]:
            told = [at for at, alarm in self.night.heard(name) if covers(alarm, sounding) or alarm in owed[:1]]
            is_told = any(self.now - at < min(map(REPEAT.get, owed)) and at >= since for at in told)
            assert is_told, self.story(f"{name} was not told of {sounding}")


EVENTS = {
    "A low": lambda it: it.value("A", 45),
    "A clear": lambda it: it.value("A", 120),
    "B low": lambda it: it.value("B", 62),
    "B clear": lambda it: it.value("B", 120),
    "meter low": lambda it: it.value("meter", 50),
    "meter clear": lambda it: it.value("meter", 110),
    "snooze": lambda it: it.answer(30),
    "got it": lambda it: it.answer(),
    "undo": Household.undo,
    "short wait": lambda it: it.wait(6),
    "long wait": lambda it: it.wait(25),
    "restart": Household.restart,
    "power cut": lambda it: it.restart(power_cut=True),
}
