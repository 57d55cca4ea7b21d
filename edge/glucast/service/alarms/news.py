"""Whoever was told of an alarm is also told when someone answers it, and when it is over."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from glucast.service.alarms.decision import Decision
from glucast.service.alarms.episodes import Episode, episode_of
from glucast.service.alarms.levels import LOWS, Alarm, trouble_of
from glucast.service.alarms.record import Answered, Changed, Failed, Phase, Record, Told, every


class News(NamedTuple):
    recipient: str
    fact: Answered | Changed
    worst: Alarm  # of its episode


def news_after(number: int, record: Record, on_its_way: Mapping[str, Alarm]) -> Iterator[News]:
    """For the facts after that number. `on_its_way` is what is being sent at this moment, by recipient."""
    for index, fact in enumerate(record):
        if fact.number <= number:
            continue
        if isinstance(fact, Answered):
            trouble = trouble_of(fact.alarm)
        elif isinstance(fact, Changed) and fact.phase in (Phase.RECOVERED, Phase.QUIET):
            trouble = fact.trouble
        else:
            continue
        if episode := episode_of(record[:index], trouble):
            names = _may_have_heard(episode) | {name for name, it in on_its_way.items() if trouble_of(it) is trouble}
            yield from (News(name, fact, episode.worst) for name in sorted(names))


def is_unanswered(decision: Decision, alarm: Alarm, number: int) -> bool:
    """Whether a phone should go on ringing that was told of `alarm` when the record ended with that number."""
    if (in_force := decision.in_force) is None or (in_force.silence and in_force.silence.number > number):
        return False
    if alarm is Alarm.NO_DATA:
        return in_force.is_sensor_lost
    return alarm in LOWS and in_force.sounds_as in (alarm, Alarm.LOW, Alarm.URGENT_LOW)


def _may_have_heard(episode: Episode) -> set[str]:
    """A push that failed by timing out may have arrived."""
    return {it.recipient for it in every(Told, episode.facts)} | {it.recipient for it in every(Failed, episode.facts)}
