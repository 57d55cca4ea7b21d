"""What people and outputs add to the record. Each function returns the record with it, or refuses in words."""

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.decision import Decision, InForce
from glucast.service.alarms.episodes import episode_of, silence_of
from glucast.service.alarms.levels import LEVELS, Alarm, covers, severity, trouble_of
from glucast.service.alarms.record import Answered, Failed, Record, SetAside, Told, add
from glucast.service.alarms.turns import failing_since
from glucast.service.alarms.values import Contact


def limits_of(seen: Alarm, in_force: InForce | None) -> Alarm:
    """Whose snoozes and "Got it" an answer has."""
    return in_force.sounds_as if in_force and seen is in_force.alarm else seen


def snooze(decision: Decision, seen: Alarm, minutes: float, now: float) -> Record:
    """`seen` is the alarm that the person saw, so one that has just got worse is not silenced by it."""
    longest = LEVELS[limits_of(seen, decision.in_force)].snoozes[-1]
    if not 1 <= minutes <= longest:
        raise GlucastError(f"{seen} can be snoozed for 1 to {longest} minutes")
    return _silence(decision, seen, minutes, now, is_acknowledgement=False)


def acknowledge(decision: Decision, seen: Alarm, now: float) -> Record:
    minutes = LEVELS[limits_of(seen, decision.in_force)].acknowledged
    return _silence(decision, seen, minutes, now, is_acknowledgement=True)


def _silence(decision: Decision, seen: Alarm, minutes: float, now: float, is_acknowledgement: bool) -> Record:
    record, in_force = decision.record, decision.in_force
    if (episode := episode_of(record, trouble_of(seen))) is None:
        raise GlucastError(f"{seen} is not in force, so there is nothing to silence")
    if in_force and seen is Alarm.NO_DATA and in_force.alarm is not seen:
        # It may have been sounding as the low that has since taken its place.
        minutes = min(minutes, LEVELS[in_force.sounds_as].acknowledged)
    ends, alarms = now + minutes * MINUTE, [min(seen, episode.worst, key=severity)]
    if in_force and in_force.is_sensor_lost and covers(seen, in_force.alarm):
        # The low and the silence were told as one, so they are answered as one. A longer silence is left alone.
        others = [it for it in (in_force.sounds_as, Alarm.NO_DATA) if not covers(alarms[0], it)]
        alarms += [it for it in others if not ((known := silence_of(record, it, now)) and known.ends > ends)]
    for alarm in alarms:
        since = renewed.since if (renewed := silence_of(record, alarm, now)) else now
        record = add(
            record, Answered(at=now, alarm=alarm, ends=ends, is_acknowledgement=is_acknowledgement, since=since)
        )
    return record


def set_aside(decision: Decision, source: str, is_aside: bool, now: float) -> Record:
    """A sensor that has been taken off may go on saying LO, or 95."""
    sensors = decision.evidence.sensors
    if source not in (it.name for it in sensors):
        raise GlucastError("no sensor of that name has given a reading")
    if is_aside and not any(it.contact is Contact.REPORTING and it.name != source for it in sensors):
        raise GlucastError("no other sensor is giving readings, so this one cannot be set aside; snooze its alarm")
    return add(decision.record, SetAside(at=now, source=source, is_aside=is_aside))


def delivered(record: Record, outcome: Told | Failed) -> Record:
    """What comes back after its episode has ended says nothing of the next."""
    episode = episode_of(record, trouble_of(outcome.alarm))
    if episode is None or outcome.began < episode.began:
        return record
    is_known = isinstance(outcome, Failed) and failing_since(outcome.recipient, episode) is not None
    return record if is_known else add(record, outcome)
