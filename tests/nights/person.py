"""Whoever is at the bedside. They use the page, a push's button or the one by the bed."""

import random

from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.storage.store import Row
from glucast_bridge.events import Kind
from tests.nights.button import DOWN, UP
from tests.nights.plan import MINUTE, TYPED
from tests.nights.record import Answer, Handed


class Person:
    def __init__(self, world):
        self._world, self._record, self._chance = world, world.record, random.Random(world.plan.name)
        self._is_waking = False
        self._typed, self._buttons = [], []

    def wake(self, alert, press):
        """`press` is for that push's button."""
        plan = self._world.plan
        self._buttons.append(press)
        if plan.answers != "never" and not self._is_waking:
            self._is_waking = True
            self._world.host.call_later(plan.answers_after, lambda: self._get_up(alert))

    def type_in(self, value):
        if service := self._world.service:
            now = self._world.now
            row = Row((self._world.host.now() - now + value.measured) // 1, Kind.FINGERSTICK, value.value, TYPED)
            self._record.handed.append(handed := Handed(now, TYPED, value.value, value.measured, True))
            self._typed.append((row, handed, len(self._record.clock_errors), len(self._record.runs)))
            self._record.queries.append(service.log(row))

    def _get_up(self, woken_by):
        self._is_waking = False
        if (alert := self._alert()) and alert["state"] == "sounding":
            getattr(self, self._world.plan.answers)(alert, woken_by)

    def _alert(self):
        return (state := self._world.page()) and state["alert"]

    def _answer(self, name, minutes, alert):
        service, is_accepted = self._world.service, True
        try:
            if minutes is None:
                service.acknowledge(Alarm(name))
            else:
                service.snooze(Alarm(name), minutes)
        except GlucastError:
            is_accepted = False
        shown = alert and str(alert["name"])
        self._record.answers.append(Answer(self._world.now, str(name), minutes, shown, is_accepted))

    # The ways of answering that a plan can name.

    def snoozes(self, alert, _):
        self._answer(alert["name"], self._chance.choice(alert["snooze_minutes"]), alert)

    def acknowledges(self, alert, _):
        self._answer(alert["name"], None, alert)

    def either(self, alert, woken_by):
        """From the push that woke them, though the alarm may have changed since."""
        self._answer(woken_by, self._chance.choice((None, 30)), alert)

    def dozes(self, alert, _):
        self._answer(alert["name"], alert["snooze_minutes"][0], alert)

    def renews(self, alert, _):
        """Each snooze, before it ends."""
        self.dozes(alert, _)
        self._is_waking = True
        self._world.host.call_later(10 * MINUTE, self._renew)

    def fumbles(self, alert, _):
        """Asks for what cannot be had: a silence of a year, or of an alarm that is not in force."""
        other = "low" if alert["name"] == "high" else "high"
        self._answer(*self._chance.choice(((alert["name"], 365 * 24 * 60), (other, 30), (alert["name"], 0))), alert)

    def from_afar(self, alert, _):
        """On the newest push, whoever's phone has it."""
        self._buttons[-1]()

    def on_any_push(self, alert, _):
        """Often the wrong one: of a milder level, or of an episode that is over."""
        self._chance.choice(self._buttons[-8:])()

    def presses(self, alert, _):
        if not self._world.plan.during(["button_sticks"], self._world.now, self._world.now):
            self._world.button.move(DOWN, UP, DOWN, UP)

    def _renew(self):
        self._is_waking = False
        if alert := self._alert():
            self.renews(alert, None)

    # The acts that a plan can name.

    def undo(self, _):
        """The last fingerstick that they typed, unless a step of the clock may have moved it."""
        if self._world.service and self._typed:
            row, handed, steps, runs = self._typed.pop()
            if (steps, runs) == (len(self._record.clock_errors), len(self._record.runs)):
                self._record.undone.append(handed._replace(time=self._world.now))
                self._world.service.undo(row)

    def eat(self, grams):
        if service := self._world.service:
            service.log(Row(self._world.host.now() // 1, Kind.CARBS, grams, TYPED))

    def end_silence(self, _):
        if service := self._world.service:
            self._record.resumes.append(self._world.now)
            service.end_silence()

    def acknowledge(self, _):
        if alert := self._alert():
            self.acknowledges(alert, None)

    def snooze(self, minutes):
        if alert := self._alert():
            self._answer(alert["name"], minutes, alert)
