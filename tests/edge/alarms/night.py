"""The deciding code on its own: values and minutes go in, and who was told comes out."""

import json
from copy import copy
from dataclasses import replace

from glucast.service.alarms import answers, saved
from glucast.service.alarms.decision import decide
from glucast.service.alarms.forgetting import still_needed
from glucast.service.alarms.levels import Alarm, Recipient, Rules
from glucast.service.alarms.record import Failed, Judged, Resumed, Started, Told, Value, add
from glucast.service.alarms.values import arrive, known_values

WALL = 1e9  # the wall clock less the steady one
START = 60_000.0  # so that no time is 0, and adding two is told from subtracting them
BEDSIDE = Recipient("bedside")


class Night:
    """Times are minutes. The engine's part is played: a reading of 80 is a warning, and one over 250 a high."""

    def __init__(self, *others, forgets=True, **rules):
        self.rules, self.forgets = Rules(**{"recipients": (BEDSIDE, *others)} | rules), forgets
        self.now, self.era, self.broken = START, 0, frozenset()
        self.record, self.told = (), ()
        self.add(Started(at=START - 60, has_sensor=self.rules.has_sensor))

    def fork(self):
        return copy(self)

    @property
    def minute(self):
        return (self.now - START) / 60

    @property
    def in_force(self):
        return self.decision.in_force

    @property
    def alarm(self):
        return self.in_force and self.in_force.alarm

    def heard(self, name="bedside"):
        return [(minute, alarm) for minute, who, alarm in self.told if who == name]

    def minutes(self, name="bedside"):
        return [minute for minute, _ in self.heard(name)]

    def check(self):
        self.decision = decide(self.record, self.rules, self.now)
        self.record = self.decision.record
        for name in sorted(self.decision.due):
            outcome = (Failed if name in self.broken else Told)(
                at=self.now, alarm=self.alarm, recipient=name, began=self.now
            )
            self.record = answers.delivered(self.record, outcome)
            self.told += () if name in self.broken else ((self.minute, name, self.alarm),)
        assert all(it.at <= self.now for it in self.record)
        if self.forgets:
            self.record = still_needed(self.record, self.rules, self.now)
        return self.alarm

    def add(self, *facts):
        self.record = add(self.record, *facts)
        return self.check()

    def arrive(self, glucose, source="sensor", *, age=0.0, stamp_error=0.0, judged=True, **fields):
        measured = self.now - 60 * age
        time, before = WALL + measured + stamp_error, self.record
        value = Value(at=self.now, value=glucose, source=source, time=time, measured=measured, era=self.era, **fields)
        self.record = arrive(before, value, self.rules)
        if judged and self.record != before and not (value.is_fingerstick or value.is_in_doubt):
            level = Alarm.LOW_SOON if glucose == 80 else Alarm.HIGH if glucose > 250 else None
            return self.judge(**({"level": level, "calibrated": glucose} | (judged if judged is not True else {})))
        return self.check()

    def judge(self, **answer):
        """For the value that arrived last."""
        return self.add(Judged(at=self.now, of=known_values(self.record)[-1].number, **answer))

    def test(self, glucose, source="meter", **fields):
        return self.arrive(glucose, source, is_fingerstick=True, **fields)

    def type(self, glucose, **fields):
        return self.test(glucose, "manual", is_typed=True, **fields)

    def undo(self, is_fingerstick=True):
        last = [it for it in known_values(self.record) if it.is_fingerstick is is_fingerstick][-1]
        self.record = answers.withdraw(self.record, last, self.now)
        return self.check()

    def skip(self, minutes):
        self.now += 60 * minutes
        return self.check()

    def wait(self, minutes):
        for _ in range(minutes):
            self.skip(1)
        return self.alarm

    def read(self, *values, every=5, **fields):
        """It ends when the next reading is due."""
        for value in values:
            self.arrive(value, **fields)
            self.wait(every - 1)
            self.now += 60

    def _latest(self):
        self.check()
        return self.decision._replace(record=self.record)

    def snooze(self, alarm, minutes):
        self.record = answers.snooze(self._latest(), alarm, minutes, self.now)
        self.check()

    def acknowledge(self, alarm):
        self.record = answers.acknowledge(self._latest(), alarm, self.now)
        self.check()

    def resume(self):
        self.add(Resumed(at=self.now))

    def set_aside(self, source, is_aside=True):
        self.record = answers.set_aside(self._latest(), source, is_aside, self.now)
        return self.check()

    def change(self, **rules):
        self.rules = replace(self.rules, **rules)
        return self.check()

    def restart(self, *, power_cut=False, **start):
        self.record = saved.record_from_json(json.loads(json.dumps([*map(saved.to_json, self.record)])))
        self.era += power_cut
        return self.add(Started(at=self.now, era=self.era, **start))
