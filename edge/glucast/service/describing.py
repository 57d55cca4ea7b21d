"""Gathers what an alarm's words need from the rest of the service. None of it reads the disk or runs a model."""

import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

from glucast.clock import DAY
from glucast.result import Status
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.levels import LEVELS, LOWS
from glucast.service.alarms.news import News
from glucast.service.alarms.record import Answered, Value
from glucast.service.alarms.values import Contact
from glucast.service.alarms.wording import Words
from glucast.service.devices import Device, Devices
from glucast.service.engine_keeper import EngineKeeper
from glucast.service.outputs.dispatcher import Dispatcher
from glucast.service.outputs.notification import ANSWERED, OVER, Notification
from glucast.signals.grid import MAX_BRIDGED
from glucast.signals.recent import Recent
from glucast.wording.forecast import alarm_note
from glucast.wording.glucose import direction
from glucast_bridge.sources.base import State

log = logging.getLogger(__name__)


class Parts(Protocol):
    alarms: AlarmKeeper
    engines: EngineKeeper
    devices: Devices
    dispatcher: Dispatcher


class Teller:
    """Puts the alarm in force, and the news of one, into words."""

    def __init__(self, service: Parts) -> None:
        self._service = service

    def detail(self, recipient: str | None) -> str:
        service = self._service
        if recipient is None:
            return _describe(service.alarms, service.engines, service.devices.running)
        return self._for_a_phone() + _why_them(recipient, service.alarms, service.dispatcher)

    def news(self, news: News) -> Notification | None:
        """It ends with how things are now, since it may be sent late, and other trouble may go on."""
        alarms, fact = self._service.alarms, news.fact
        alarm, said = alarms.in_force, words(alarms)
        if not isinstance(fact, Answered):
            kind, title, message = OVER, f"Over: {LEVELS[news.worst].title}", said.over(news.worst, fact)
        elif alarms.now < fact.ends and not (alarm and alarm.is_sounding):
            # With the sensor lost, one answer is two facts: the low's is the one to tell.
            answer = alarm.silence if alarm and alarm.silence and alarm.silence.at == fact.at else fact
            kind, title, message = ANSWERED, f"Answered by {fact.by or 'someone'}", said.answered(answer)
        else:
            return None  # it sounds again, so nobody has it
        if alarm:
            message += f" \u201c{LEVELS[alarm.alarm].title}\u201d goes on."
            title += f"; {LEVELS[alarm.alarm].title} goes on" * (kind == OVER)
        try:
            message += f" {self._for_a_phone() if alarm else said.last_value()}"
        except Exception:
            log.exception("the glucose could not be put into words, so the news goes out without it")
        return Notification(kind, title, message.strip(), time=alarms.moment.wall)

    def _for_a_phone(self) -> str:
        return self.detail(None) + _note(self._service.alarms, self._service.engines)


def words(alarms: AlarmKeeper) -> Words:
    config, evidence = alarms.config, alarms.evidence
    heard = [it for it in evidence.sensors if alarms.now - it.readings[-1].at < DAY]
    moment, has_several = alarms.moment, max(len(config.cgm_order), len(heard)) > 1
    return Words(moment, config.clock, config.unit, config.thresholds_at(moment.wall), evidence, has_several)


def _describe(alarms: AlarmKeeper, engines: EngineKeeper, devices: Iterable[Device]) -> str:
    """For the alarm in force."""
    alarm = alarms.in_force
    assert alarm
    value, answer = alarm.glucose, engines.answer
    is_answered = value is not None and alarms.reading_of(answer, engines.sensor) == value
    heading = direction(answer.trend, answer.hour_change) if is_answered else value and _direction(value, engines)
    return words(alarms).detail(alarm, heading or None, answer if is_answered else None, _cause(alarms, devices))


def _note(alarms: AlarmKeeper, engines: EngineKeeper) -> str:
    """For a message about a low: what raised it, and what has been eaten. The page says these in its own place."""
    alarm, known = alarms.in_force, engines.with_entries
    if alarm is None or alarm.sounds_as not in LOWS:
        return ""
    if alarm.is_sensor_lost or alarm.glucose != alarms.reading_of(known, engines.sensor):
        # The engine's reading is not the alarm's, so it cannot say whether the food is acting.
        known = replace(known, status=Status.STALE, alert=None, raised_by=None)
    return f" {said}" if (said := alarm_note(known, alarms.config.clock, alarms.moment.wall)) else ""


def _why_them(recipient: str, alarms: AlarmKeeper, dispatcher: Dispatcher) -> str:
    """For someone further down the line, who may be woken before their turn or outside their hours."""
    places = {it.name: (not it.is_on_duty, it.delay) for it in alarms.rules.recipients}
    is_off_duty, _ = own = places[recipient]
    failed = [it.name for it in dispatcher.outputs if it.error and places[it.name] < own]
    said = "".join(f" \u201c{name}\u201d could not be reached." for name in failed)
    return said + " You are off duty, but nobody else has it." * is_off_duty


def _direction(value: Value, engines: EngineKeeper) -> str | None:
    """From its own sensor's readings, since a low goes out before the engine has seen it."""
    if value.is_fingerstick or value.is_in_doubt:
        return None
    times, values = engines.engine.readings.of_sensor(value.source)
    span = slice(bisect_right(times, value.time - MAX_BRIDGED), bisect_left(times, value.time))
    recent = Recent([*times[span], value.time], [*values[span], value.value])
    return direction(recent.trend, recent.hour_change())


def _cause(alarms: AlarmKeeper, devices: Iterable[Device]) -> str | None:
    """Why no readings come, as far as that is known."""
    if not alarms.config.cgm_order:
        return "The settings name no sensor, so none is being read."
    causes = [
        f"\u201c{it.name}\u201d is set aside." for it in alarms.evidence.sensors if it.contact is Contact.SET_ASIDE
    ]
    for device in devices:
        status = device.source.status
        reason = {State.RETRYING: status.last_error, State.WAITING_FOR_CLOCK: "the clock is not set"}.get(status.state)
        if device.config.type.role == "cgm" and (reason := reason or status.notice):
            causes.append(f"\u201c{device.config.name}\u201d: {reason.rstrip('.')}.")
    return " ".join(causes) or None
