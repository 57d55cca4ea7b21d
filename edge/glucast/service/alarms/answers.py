"""What people and outputs add to the record. Each function returns the record with it, or refuses in words."""

from dataclasses import replace

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.decision import Decision, InForce
from glucast.service.alarms.episodes import episode_of, is_answer_to, silence_of
from glucast.service.alarms.levels import LEVELS, LOWS, Alarm, Trouble, covers, severity, trouble_of
from glucast.service.alarms.record import (
    Answered,
    Failed,
    Record,
    Resumed,
    SetAside,
    Told,
    Value,
    Withdrawn,
    add,
    every,
)
from glucast.service.alarms.turns import failing_since


def limits_of(seen: Alarm, in_force: InForce | None) -> Alarm:
    """Whose snoozes and "Got it" an answer has."""
    return in_force.sounds_as if in_force and seen is in_force.alarm else seen


def snooze(decision: Decision, seen: Alarm, minutes: float, now: float, by: str | None = None) -> Record:
    """`seen` is the alarm that the person saw, so one that has just got worse is not silenced by it."""
    longest = LEVELS[limits_of(seen, decision.in_force)].snoozes[-1]
    if not 1 <= minutes <= longest:
        raise GlucastError(f"{seen} can be snoozed for 1 to {longest} minutes")
    return _silence(decision, seen, minutes, now, by, is_acknowledgement=False)


def snooze_briefly(decision: Decision, seen: Alarm, age: float, now: float, by: str | None) -> Record:
    """The shortest snooze, by a button that was pressed `age` seconds ago. It counts from then, and renews nothing.

    So a press that arrives late, or arrives again, can silence no more than it would have at the time.
    """
    record = decision.record
    if silence_of(record, seen, now):
        return record
    if any(it.at > now - age and (isinstance(it, Resumed) or is_answer_to(seen, it)) for it in record):
        raise GlucastError("someone has had a later word")
    snoozed = snooze(decision, seen, LEVELS[limits_of(seen, decision.in_force)].snoozes[0] - age / MINUTE, now, by)
    return (*record, *(replace(it, waited=age) for it in every(Answered, snoozed[len(record) :])))


def acknowledge(decision: Decision, seen: Alarm, now: float, by: str | None = None) -> Record:
    minutes = LEVELS[limits_of(seen, decision.in_force)].acknowledged
    return _silence(decision, seen, minutes, now, by, is_acknowledgement=True)


def _silence(
    decision: Decision, seen: Alarm, minutes: float, now: float, by: str | None, is_acknowledgement: bool
) -> Record:
    record, in_force = decision.record, decision.in_force
    if (episode := episode_of(record, trouble_of(seen))) is None:
        raise GlucastError(f"{seen} is not in force, so there is nothing to silence")
    if in_force and seen is Alarm.NO_DATA and in_force.alarm is not seen:
        # It may have been sounding as the low that has since taken its place.
        minutes = min(minutes, LEVELS[in_force.sounds_as].acknowledged)
    source = in_force.glucose.source if in_force and in_force.glucose else None
    answer = Answered(
        at=now,
        alarm=min(seen, episode.worst, key=severity),
        ends=now + minutes * MINUTE,
        is_acknowledgement=is_acknowledgement,
        since=now,
        source=source,
        by=by,
    )
    record = _renew(record, answer)
    if in_force and in_force.is_sensor_lost and covers(seen, in_force.alarm):
        # The low and the silence were told as one, so they are answered as one. A longer silence keeps its length.
        for other in (it for it in (in_force.sounds_as, Alarm.NO_DATA) if not covers(answer.alarm, it)):
            known = silence_of(record, other, now)
            record = _renew(
                record, replace(known if known and known.ends > answer.ends else answer, at=now, alarm=other, by=by)
            )
    return record


def _renew(record: Record, answer: Answered) -> Record:
    renewed = silence_of(record, answer.alarm, answer.at)
    return add(record, replace(answer, since=renewed.since if renewed else answer.at))


def withdraw(record: Record, value: Value, now: float) -> Record:
    record = add(record, Withdrawn(at=now, of=value.number))
    return _end_silence_for(value.source, record, now) if value.is_typed and value.level else record


def set_aside(decision: Decision, source: str, is_aside: bool, now: float) -> Record:
    """A sensor that has been taken off may go on saying LO, or 95."""
    sensors = decision.evidence.sensors
    if source not in (it.name for it in sensors):
        raise GlucastError("no sensor of that name has given a reading")
    if is_aside and not any(it.can_stand_in and it.name != source for it in sensors):
        raise GlucastError(
            "no other sensor is giving current readings, so this one cannot be set aside; snooze its alarm"
        )
    record = add(decision.record, SetAside(at=now, source=source, is_aside=is_aside))
    return _end_silence_for(source, record, now) if is_aside else record


def _end_silence_for(source: str, record: Record, now: float) -> Record:
    """Whoever silenced a low that turns out to be false has not silenced a true one."""
    silences = [silence_of(record, level, now) for level in LOWS]
    is_its = any(it and it.source == source for it in silences)
    return add(record, Resumed(at=now, trouble=Trouble.LOW)) if is_its else record


def delivered(record: Record, outcome: Told | Failed) -> Record:
    """What comes back after its episode has ended says nothing of the next."""
    episode = episode_of(record, trouble_of(outcome.alarm))
    if episode is None or outcome.began < episode.began:
        return record
    is_known = isinstance(outcome, Failed) and failing_since(outcome.recipient, episode) is not None
    return record if is_known else add(record, outcome)
