"""Runs the alarms: puts what happens into their record, asks for a decision, and hands that to the outputs.

Nothing here waits for the disk or the engine.
"""

import hmac
import logging
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

from glucast.clock import STALE_AFTER_DUE
from glucast.errors import GlucastError
from glucast.result import Result
from glucast.service.alarms import answers
from glucast.service.alarms.decision import Decision, InForce, decide
from glucast.service.alarms.episodes import episode_of
from glucast.service.alarms.evidence import Evidence, reporting, weigh
from glucast.service.alarms.forgetting import still_needed
from glucast.service.alarms.levels import LEVELS, Alarm, Recipient, Rules, low_level, severity, trouble_of, worst
from glucast.service.alarms.news import News, is_unanswered, news_after
from glucast.service.alarms.record import (
    Answered,
    Fact,
    Failed,
    Judged,
    Record,
    Redated,
    Replaced,
    Resumed,
    SetAside,
    Started,
    Told,
    Value,
    Withdrawn,
    add,
    every,
    starts_of_this_era,
)
from glucast.service.alarms.values import arrive, known_values
from glucast.service.alarms.wording import Moment
from glucast.service.config import Config
from glucast.service.outputs.dispatcher import Dispatcher
from glucast.service.outputs.notification import Notification
from glucast.service.record_keeper import RecordHolder
from glucast.service.rules import rules_at
from glucast.service.storage.store import MANUAL, Row
from glucast_bridge.events import SAME_MOMENT, Kind

log = logging.getLogger(__name__)


# Seconds. An answer that is younger than this counts from now.
_PROMPT = 10.0


class Teller(Protocol):
    def detail(self, recipient: str | None) -> str:
        """The words after the title of the alarm in force, for a recipient or else for the page."""

    def news(self, news: News) -> Notification | None: ...


class AlarmKeeper:
    def __init__(self, config: Config, records: RecordHolder, dispatcher: Dispatcher, teller: Teller) -> None:
        self.config, self._records, self._dispatcher, self._teller = config, records, dispatcher, teller
        self._decision = Decision(self.record, weigh(self.record, self.rules, self.now))

    @property
    def record(self) -> Record:
        return self._records.record

    @property
    def now(self) -> float:
        """On the steady clock."""
        return self._records.now

    @property
    def moment(self) -> Moment:
        return self._records.moment

    @property
    def rules(self) -> Rules:
        recipients = (Recipient(it.name, it.alarms, it.delay) for it in self._dispatcher.outputs)
        return rules_at(self.config, self.moment.wall, recipients)

    @property
    def in_force(self) -> InForce | None:
        return self._decision.in_force

    @property
    def evidence(self) -> Evidence:
        """As of the last check."""
        return self._decision.evidence

    @property
    def detail(self) -> str:
        return self._words(None)

    @property
    def since(self) -> float | None:
        """When the episode in force began, by the wall clock."""
        moment = self.moment
        return round(moment.wall - (moment.steady - self.in_force.began)) if self.in_force else None

    @property
    def has_worse_news(self) -> bool:
        """Whether a value that has arrived since the last check is a worse low than any in force."""
        checked, level = self._decision.record[-1].number, self.in_force.sounds_as if self.in_force else None
        return any(it.number > checked and severity(it.level) > severity(level) for it in every(Value, self.record))

    def is_set_aside(self, source: str) -> bool:
        return {it.source: it.is_aside for it in every(SetAside, self.record)}.get(source, False)

    def take(self, rows: Iterable[Row], *, is_in_doubt: bool = False, stuck: Container[Row] = ()) -> None:
        """Glucose that has just arrived from one source. Of its readings, only the newest can call for an alarm."""
        rows = [row for row in rows if row.kind in (Kind.CGM, Kind.FINGERSTICK)]
        newest = max((row.time for row in rows if row.kind is Kind.CGM), default=0.0)
        for row in sorted(rows, key=lambda row: (row.time, -row.value)):
            if row.kind is Kind.FINGERSTICK or row.time >= newest - SAME_MOMENT:
                self._arrive(replace(self._value(row), is_in_doubt=is_in_doubt, is_stuck=row in stuck))

    def take_stored_reading(self, row: Row, is_age_known: bool) -> None:
        """It has not just arrived. Once its sensor has spoken it is no news, though a wrong clock may make it seem."""
        own = [it for it in known_values(self.record) if it.source == row.source and not it.is_fingerstick]
        has_spoken = any(it.number > starts_of_this_era(self.record)[-1].number for it in own)
        may_only_seem_newer = has_spoken or (own and self.moment.era)  # a power cut can put the clock back
        is_dated_anew = bool(every(Withdrawn, self.record))
        if all(it.time < row.time - SAME_MOMENT for it in own) and (is_dated_anew or not may_only_seem_newer):
            value = self._value(row)
            self._arrive(replace(value, waited=value.at - value.measured, era=value.era - (not is_age_known)))

    def withdraw(self, rows: Iterable[Row]) -> None:
        gone = set(rows)
        for value in known_values(self.record) if gone else ():
            if row_of(value) in gone:
                self._records.keep(answers.withdraw(self.record, value, self.now))

    def redate(self, redated: Mapping[Row, Row]) -> None:
        """The same values at their new times, so nothing has arrived."""
        moved = [(it, redated[row_of(it)]) for it in known_values(self.record) if row_of(it) in redated]
        self._add(*(Redated(at=self.now, of=it.number, time=new.time) for it, new in moved))

    def judge(self, answer: Result, sensor: str | None) -> None:
        """Take the engine's answer for its newest reading, which came from `sensor`."""
        if (reading := self.reading_of(answer, sensor)) is None or answer.time is None or answer.stale_at is None:
            return
        fact = Judged(
            at=self.now,
            of=reading.number,
            level=self._level(answer, reading),
            calibrated=answer.calibrated,
            interval=answer.stale_at - answer.time - STALE_AFTER_DUE,
        )
        said = [it for it in every(Judged, self.record) if it.of == reading.number and it.calibrated]
        is_repeated = said and (said[-1].level, said[-1].calibrated) == (fact.level, fact.calibrated)
        # New levels say nothing of a reading whose sensor has since fallen silent.
        if not said or (not is_repeated and any(it.number == fact.of for it in reporting(self.evidence.sensors))):
            self._add(fact)

    def reading_of(self, answer: Result, sensor: str | None) -> Value | None:
        """The one in the record that the engine has answered for."""
        wanted = (answer.time, Kind.CGM, answer.glucose, sensor)
        return next((it for it in known_values(self.record) if row_of(it) == wanted and not it.is_in_doubt), None)

    def check(self) -> None:
        rules, now, previous = self.rules, self.now, self.in_force and self.in_force.alarm
        if rules.has_sensor != self._records.has_sensor:
            self._records.start(rules.has_sensor)
        checked, self._decision = self._decision.record, self._decide(rules, now)
        self._records.keep(self._decision.record)
        alarm = self.in_force.alarm if self.in_force else None
        self._dispatcher.follow(alarm, self._decision.due, self)
        for news in news_after(checked[-1].number, self.record, self._dispatcher.on_its_way):
            subject = "answer" if isinstance(news.fact, Answered) else news.fact.trouble
            self._dispatcher.report_news(news.recipient, subject, partial(self._teller.news, news))
        if alarm is not previous:
            log.info("alert: %s", alarm or "none")
        if self.record[-1] is not checked[-1]:
            self._records.keep(still_needed(self.record, rules, now))
        self._records.save()

    def snooze(self, seen: Alarm, minutes: float, by: str | None) -> None:
        self._records.keep(answers.snooze(self._latest(), seen, minutes, self.now, by))

    def acknowledge(self, seen: Alarm, by: str | None) -> None:
        self._records.keep(answers.acknowledge(self._latest(), seen, self.now, by))

    def snooze_briefly(self, seen: Alarm, by: str | None, age: float = 0.0) -> bool:
        """Whether that level is now silent. See `answers.snooze_briefly`."""
        try:
            self._records.keep(answers.snooze_briefly(self._latest(), seen, age * (age > _PROMPT), self.now, by))
        except GlucastError:
            return False
        return True

    def end_silence(self) -> None:
        self._add(Resumed(at=self.now))

    def set_aside(self, source: str, is_aside: bool) -> None:
        self._records.keep(answers.set_aside(self._latest(), source, is_aside, self.now))

    def outputs_replaced(self, names: Iterable[str]) -> None:
        self._add(*(Replaced(at=self.now, recipient=name) for name in names))

    def opened_by(self, key: str) -> tuple[Alarm, str | None] | None:
        """The level that a push's key is for, and whom it was sent to. None once its episode is over."""
        for alarm in Alarm:
            if episode := episode_of(self.record, trouble_of(alarm)):
                for name in (None, *(it.name for it in self.config.recipients)):
                    if hmac.compare_digest(
                        key.encode(errors="replace"), self._key(episode.began, alarm, name).encode()
                    ):
                        return alarm, name
        return None

    def is_unanswered(self, key: str, as_of: int) -> bool:
        if (opened := self.opened_by(key)) is None or (in_force := self.in_force) is None:
            return False
        alarm, name = opened
        takes = next((it.alarms for it in self.rules.recipients if it.name == name), frozenset(Alarm))
        is_theirs = in_force.sounds_as in takes or (in_force.is_sensor_lost and Alarm.NO_DATA in takes)
        return is_theirs and is_unanswered(self._decision, alarm, as_of)

    # What the dispatcher asks and reports.

    def words_for(self, name: str) -> Notification | None:
        if (alarm := self.in_force) is None or name not in self._decision.due:
            return None
        title, glucose = LEVELS[alarm.alarm].title, None
        if alarm.glucose and alarm.alarm is not Alarm.NO_DATA:
            value = alarm.glucose
            glucose = value.calibrated or value.value if alarm.alarm is Alarm.HIGH else value.lowest
        message = f"{title}: {detail}" if (detail := self._words(name)) else title
        is_named = any(it.name == name != it.type for it in self.config.recipients)
        return Notification(
            alarm.alarm,
            title,
            message,
            glucose,
            self.moment.wall,
            alarm.sounds_as,
            count=alarm.soundings,
            snooze_key=self._key(alarm.began, alarm.alarm, name if is_named else None),
            is_repeated=alarm.is_repeated,
            as_of=self._decision.record[-1].number,
        )

    def told(self, name: str, alarm: Alarm, began: float, is_sure: bool) -> None:
        self._delivered(
            Told(at=self.now, alarm=alarm, recipient=name, began=self._records.steady(began), is_sure=is_sure)
        )

    def failed(self, name: str, alarm: Alarm, began: float, reason: str) -> None:
        self._delivered(
            Failed(at=self.now, alarm=alarm, recipient=name, began=self._records.steady(began), reason=reason)
        )

    def _level(self, answer: Result, reading: Value) -> Alarm | None:
        """The engine holds a low a little past its level, and after a change of sensor it may be another's low."""
        level = Alarm(answer.alert) if answer.alert else None
        own = (it.level for it in known_values(self.record) if it.source == reading.source and not it.is_fingerstick)
        by_value = low_level(min(reading.value, answer.calibrated or reading.value), self.rules.thresholds)
        return min(level, worst(by_value, Alarm.LOW_SOON, *own), key=severity)

    def _decide(self, rules: Rules, now: float) -> Decision:
        try:
            return decide(self.record, rules, now)
        except Exception:
            # A saved record that has lost a fact may make no sense, and would again after every restart.
            log.exception(
                "the alarms' record cannot be used; all but its values is dropped, so what stands sounds anew"
            )
            kept = tuple(it for it in self.record if isinstance(it, Started | Value | Judged | Withdrawn | Redated))
            return decide((*kept, Resumed(at=now, number=self.record[-1].number + 1)), rules, now)

    def _delivered(self, outcome: Told | Failed) -> None:
        self._records.keep(answers.delivered(self.record, outcome))
        self._records.save()

    def _words(self, recipient: str | None) -> str:
        try:
            return self._teller.detail(recipient)
        except Exception:
            log.exception("the alarm could not be put into words, so it goes out with its title alone")
            return ""

    def _latest(self) -> Decision:
        return self._decision._replace(record=self.record)

    def _value(self, row: Row) -> Value:
        moment = self.moment
        return Value(
            at=moment.steady,
            value=row.value,
            source=row.source,
            time=row.time,
            measured=moment.steady - max(round(moment.wall - row.time), 0),
            era=moment.era,
            is_fingerstick=row.kind is Kind.FINGERSTICK,
            is_typed=row.source == MANUAL,
        )

    def _arrive(self, value: Value) -> None:
        self._records.keep(arrive(self.record, value, self.rules))
        self._records.save()  # in the same transaction as its row

    def _add(self, *facts: Fact) -> None:
        self._records.keep(add(self.record, *facts))

    def _key(self, began: float, alarm: Alarm, name: str | None) -> str:
        text = f"{began}/{alarm}/{name}" if name else f"{began}/{alarm}"
        return hmac.new(self._records.secret.encode(), text.encode(), "sha256").hexdigest()[:32]


def row_of(value: Value) -> Row:
    return Row(value.time, Kind.FINGERSTICK if value.is_fingerstick else Kind.CGM, value.value, value.source)
