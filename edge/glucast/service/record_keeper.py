"""Holds the alarms' record and its steady clock, and keeps both in the journal. It touches only memory."""

import math
import secrets
from contextlib import suppress
from dataclasses import asdict
from json import dumps
from typing import Any

from glucast.clock import MINUTE
from glucast.service.alarms import saved, upgrade
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.record import (
    Changed,
    Fact,
    Judged,
    Record,
    Redated,
    Started,
    Value,
    add,
    every,
    starts_of_this_era,
)
from glucast.service.alarms.wording import Moment
from glucast.service.storage.journal import Journal
from glucast.service.storage.store import AlarmFact
from glucast_bridge.timebase import StepWatch, Timebase

# Kinds of fact that the store has, and deciding does not.
CLOCK_SET, PAUSED = "clock_set", "paused"
# The journal's keys. What changes with each reading is apart from the rest, which spares the SD card.
_READINGS, _OTHERS = "alarms/readings", "alarms/record"
_SECOND_RELEASE, _FIRST_RELEASE = "policy", "alarms"
_GRAIN = 1 / 8  # seconds; floats hold its multiples exactly, so a repeat falls due on the dot
# Seconds without a check of the alarms, after which the machine must have slept.
_PAUSE = 6 * MINUTE


class RecordHolder:
    """The record and its clock, with nothing saved. That is all that a replay needs."""

    def __init__(self, time: Timebase) -> None:
        self._time, self._bias, self._era = time, 0.0, 0
        self.secret = secrets.token_hex(16)  # for the keys of snooze links
        self.record: Record = ()

    @property
    def now(self) -> float:
        return self.steady(self._time.monotonic())

    @property
    def moment(self) -> Moment:
        return Moment(self.now, self._time.now(), self._era)

    def steady(self, monotonic: float) -> float:
        return math.floor((monotonic + self._bias) / _GRAIN) * _GRAIN

    def start(self, has_sensor: bool, has_history: bool = True) -> None:
        self.keep(add(self.record, Started(at=self.now, era=self._era, has_sensor=has_sensor, has_history=has_history)))

    @property
    def has_sensor(self) -> bool:
        return starts_of_this_era(self.record)[-1].has_sensor

    def keep(self, record: Record) -> None:
        """Take the record as it now is."""
        self.record = record

    def save(self) -> None:
        pass


class RecordKeeper(RecordHolder):
    """It also notes what only looking back needs: when nothing was running, and when the clock was put right."""

    def __init__(self, journal: Journal, time: Timebase, has_sensor: bool) -> None:
        super().__init__(time)
        self._journal, self._steps = journal, StepWatch(time)
        self._last_alive: float | None = None  # by the wall clock; None if there is no earlier record
        self._is_timed = True  # the time since then is known
        for read in (self._read_second_release, self._read, self._read_first_release):
            with suppress(*saved.DAMAGE):
                record, before = read(journal.state)
                self._bias, self._is_timed = saved.carry_on(before, self._clocks())
                self.record, self._last_alive = record, before.wall
                break
        for key in journal.state.keys() & {_SECOND_RELEASE, _FIRST_RELEASE}:
            journal.remember(key, None)  # if it is ever there again, an older release has run since
        self._era = max((it.era for it in every(Started, self.record)), default=0) + (not self._is_timed)
        self._noted = self.record[-1].number if self.record else 0
        self._saved: Record = ()
        self._checked = self.now
        self._unsure_since = None if time.is_synchronised() else self.now  # of the wall clock
        self.start(has_sensor, has_history=bool(self.record) or not journal.write_error)

    def keep(self, record: Record) -> None:
        """Its new facts are noted for good, but for values, which the store has."""
        self.record, moment = record, self.moment
        self._note_what_time_did(moment)
        for fact in record:
            if fact.number > self._noted and not isinstance(fact, Value | Judged | Redated):
                self._note(saved.to_json(fact) | self._for_looking_back(fact, moment), moment)
        self._noted, self._last_alive, self._is_timed = record[-1].number, moment.wall, True

    def save(self) -> None:
        """What concerns only readings goes to the disk with them, and anything else at once."""
        if self.record == self._saved:
            return
        self._saved = self.record
        numbers = {it.number for it in every(Value, self.record) if not it.is_fingerstick}
        readings = [it for it in self.record if getattr(it, "of", it.number) in numbers]
        others = [saved.to_json(it) for it in self.record if it not in readings]
        state = {"facts": [*map(saved.to_json, readings)], "clocks": asdict(self._clocks())}
        is_stored = not any(it.is_in_doubt and it.level for it in every(Value, readings))
        self._journal.remember(_READINGS, state, can_wait=is_stored)
        self._journal.remember(_OTHERS, {"facts": others, "secret": self.secret})

    def _for_looking_back(self, fact: Fact, moment: Moment) -> dict[str, object]:
        if isinstance(fact, Started):
            return {"last_alive": self._last_alive and round(self._last_alive), "is_timed": self._is_timed}
        if isinstance(fact, Changed) and fact.level is Alarm.NO_DATA:
            # A backfill will hide this gap among the stored readings.
            heard = [it.at - it.waited for it in every(Value, self.record) if not (it.is_fingerstick or it.is_in_doubt)]
            return {"silent_for": round(moment.steady - max(heard, default=starts_of_this_era(self.record)[0].at))}
        return {}

    def _note_what_time_did(self, moment: Moment) -> None:
        if (step := self._steps.take()) and self._unsure_since is not None:
            # A Pi boots with the time at which it lost power. Without this, a power cut would seem to take no time.
            self._note({"fact": CLOCK_SET, "at": moment.steady, "by": round(step), "since": self._unsure_since}, moment)
        elif self._unsure_since is not None and self._time.is_synchronised():
            self._unsure_since = None
        if (pause := moment.steady - self._checked) > _PAUSE:
            self._note({"fact": PAUSED, "at": moment.steady, "for": round(pause)}, moment)
        self._checked = moment.steady

    def _note(self, fact: dict[str, Any], moment: Moment) -> None:
        time = round(moment.wall - (moment.steady - fact["at"]), 3)
        self._journal.note(AlarmFact(time, dumps(fact, separators=(",", ":"))))

    def _clocks(self) -> saved.Clocks:
        time = self._time
        return saved.Clocks(time.now(), time.monotonic(), time.boot_id(), time.is_synchronised(), self._bias)

    def _read(self, state: dict[str, Any]) -> tuple[Record, saved.Clocks]:
        self.secret = str(state[_OTHERS]["secret"])
        return saved_record(state)

    def _read_second_release(self, state: dict[str, Any]) -> tuple[Record, saved.Clocks]:
        self.secret = str(state[_SECOND_RELEASE]["secret"])
        return upgrade.from_policy(state[_SECOND_RELEASE])

    def _read_first_release(self, state: dict[str, Any]) -> tuple[Record, saved.Clocks]:
        clocks = self._clocks()
        return upgrade.from_alarms(state[_FIRST_RELEASE], clocks), clocks


def saved_record(state: dict[str, Any]) -> tuple[Record, saved.Clocks]:
    """From the journal's state. Raises one of `saved.DAMAGE`."""
    record = saved.record_from_json([*state[_OTHERS]["facts"], *state[_READINGS]["facts"]])
    return record, saved.clocks_from_json(state[_READINGS]["clocks"])
