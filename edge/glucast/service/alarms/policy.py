"""The alarm policy: what has arrived, what is silenced and the time go in; the alarm in force comes out.

It reads no clock and does no I/O. `now` is on a steady clock, which never steps and runs on across restarts.
A low, a high and silence from the sensor each run in episodes. docs/service.md states the promise that this keeps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from glucast.alerts import Thresholds
from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.arrivals import OLDEST_FINGERSTICK, OLDEST_READING, WELL_CLEAR, Arrivals, Cause, Glucose
from glucast.service.alarms.levels import LEVELS, LOWS, Alarm, severity, told_of, worst

# An episode ends when its alarm has been away for this long, or sooner at a reading that is well clear.
_CLEAR_FOR = 15 * MINUTE
# That reading must come this long after the last low one: a single stray value is no recovery.
_WELL_CLEAR_AFTER = 9 * MINUTE
# A feed that hovers about an hour late is in one episode of silence until it does better than this.
_HEARD_AGAIN = 40 * MINUTE


class Trouble(StrEnum):
    """What an episode is of."""

    LOW = "low"
    NO_DATA = "no_data"
    HIGH = "high"

    @classmethod
    def of(cls, alarm: Alarm) -> "Trouble":
        return cls.LOW if alarm in LOWS else cls(alarm.value)


@dataclass(frozen=True)
class Rules:
    thresholds: Thresholds = field(default_factory=Thresholds)
    repeat_minutes: Mapping[Alarm, float] = field(default_factory=dict)
    no_data_minutes: float = 20
    high_minutes: float = 0
    has_sensor: bool = True  # with none set up, silence is no alarm

    def repeat(self, alarm: Alarm) -> float:
        return self.repeat_minutes.get(alarm, LEVELS[alarm].repeat) * MINUTE


@dataclass
class Episode:
    began: float
    worst: Alarm
    last_in_force: float
    last_measured: float = 0.0  # the last glucose that called for it
    is_by_meter_alone: bool = True
    unanswered_since: float | None = None
    soundings: int = 0
    sounded: dict[Alarm, float] = field(default_factory=dict)  # when each level, or a worse one, last did


@dataclass
class Silence:
    ends: float
    is_acknowledgement: bool


@dataclass(frozen=True)
class InForce:
    alarm: Alarm
    sounds_as: Alarm  # whose priority, repeats and longest silence it has: a lost sensor takes those of its low
    glucose: Glucose | None  # what it rests on; for `no_data`, the last reading
    is_sensor_lost: bool
    began: float
    silence: Silence | None
    soundings: int  # of its episode. The outputs are to be told each time that this grows
    unanswered_since: float | None
    acknowledged_for: float  # seconds that "Got it" would hold

    @property
    def is_sounding(self) -> bool:
        return self.silence is None

    @property
    def snooze_minutes(self) -> tuple[int, ...]:
        return LEVELS[self.sounds_as].snoozes


@dataclass
class AlarmPolicy:
    arrivals: Arrivals
    episodes: dict[Trouble, Episode] = field(default_factory=dict)
    silences: dict[Alarm, Silence] = field(default_factory=dict)
    # For a snooze that outlasts its episode: when its alarm was last in force.
    ended: dict[Trouble, float] = field(default_factory=dict)
    acknowledged_fingerstick: float | None = None  # when it was measured

    def decide(self, rules: Rules, now: float, *, has_connected: bool = True) -> InForce | None:
        """The worst alarm that is not silenced, or else the worst that is.

        Until the sources have had time to connect, silence from them does not sound.
        """
        is_lost = self._is_sensor_lost(rules, now)
        if is_lost:
            self.arrivals.clear_by_meter()
        called_for = self._called_for(rules, now, is_lost)
        self._end_silences(now)
        self._end_episodes(called_for, rules, now)
        for alarm, glucose in called_for:
            self._continue_episode(alarm, glucose, now)
        if high := self.episodes.get(Trouble.HIGH):
            has_lasted = now - high.began >= rules.high_minutes * MINUTE or high.soundings
            called_for = [it for it in called_for if it[0] is not Alarm.HIGH or has_lasted]
        if not called_for:
            return None
        low = worst(*(alarm for alarm, _ in called_for if alarm in LOWS))
        if is_lost:  # a warning cannot come true or be called off without readings, so the silence is what is said
            called_for = [it for it in called_for if it[0] is not Alarm.LOW_SOON]
        alarm, glucose = min(called_for, key=lambda it: self._silence_of(*it) is not None)
        sounds_as = low or alarm if alarm is Alarm.NO_DATA else alarm
        episode, silence = self.episodes[Trouble.of(alarm)], self._silence_of(alarm, glucose)
        may_sound = (
            has_connected or not is_lost or (alarm in LOWS and glucose and now - glucose.measured < OLDEST_READING)
        )
        if may_sound and not silence:
            self._sound_if_due(episode, alarm, min(map(rules.repeat, told_of(alarm, sounds_as, is_lost))), now)
        else:
            episode.unanswered_since = None
        holds = LEVELS[sounds_as].acknowledged * MINUTE
        if glucose and glucose.is_fingerstick and len(called_for) == 1:
            holds = self._fingerstick_ends(glucose) - now
        return InForce(
            alarm,
            sounds_as,
            glucose,
            is_lost,
            episode.began,
            silence,
            episode.soundings,
            episode.unanswered_since,
            holds,
        )

    def snooze(self, seen: Alarm, minutes: float, in_force: InForce | None, now: float) -> None:
        """`seen` is the alarm that the person saw, so one that has just got worse is not silenced by it."""
        longest = LEVELS[self._limits(seen, in_force)].snoozes[-1]
        if not 1 <= minutes <= longest:
            raise GlucastError(f"{seen} can be snoozed for 1 to {longest} minutes")
        self._silence(seen, Silence(now + minutes * MINUTE, is_acknowledgement=False), in_force)

    def acknowledge(self, seen: Alarm, in_force: InForce | None, now: float) -> None:
        minutes = LEVELS[self._limits(seen, in_force)].acknowledged
        covered = self._silence(seen, Silence(now + minutes * MINUTE, is_acknowledgement=True), in_force)
        if (test := self.arrivals.by_meter(now)) and test.level in covered:
            self.acknowledged_fingerstick = test.glucose.measured

    def end_silence(self) -> None:
        self.acknowledged_fingerstick = None
        for alarm in list(self.silences):
            self._end_silence(alarm)

    def sound_again(self) -> None:
        """At once, if anything is in force: the last sounding may not have got out."""
        for episode in self.episodes.values():
            episode.sounded.clear()

    def _is_sensor_lost(self, rules: Rules, now: float) -> bool:
        newest = self.arrivals.newest
        is_too_old = newest is not None and now - newest.measured > OLDEST_READING
        return is_too_old or now - self.arrivals.last_arrival >= rules.no_data_minutes * MINUTE

    def _called_for(self, rules: Rules, now: float, is_lost: bool) -> list[tuple[Alarm, Glucose | None]]:
        """Worst first."""
        is_warned = Trouble.LOW in self.episodes and self.episodes[Trouble.LOW].last_in_force >= now - 2 * MINUTE
        sensor = self.arrivals.by_sensor(rules.thresholds, is_warned or is_lost)
        found: list[Cause] = [it for it in (sensor, self.arrivals.by_meter(now)) if it]
        lows = sorted((it for it in found if it.level in LOWS), key=lambda it: (-severity(it.level), it.glucose.lowest))
        if is_lost and not rules.has_sensor:
            return [it for it in lows if it.level is not Alarm.LOW_SOON]
        if is_lost:
            return [*lows, (Alarm.NO_DATA, self.arrivals.newest)]
        return [*(lows or found)]

    def _continue_episode(self, alarm: Alarm, glucose: Glucose | None, now: float) -> None:
        episode = self.episodes.setdefault(Trouble.of(alarm), Episode(now, alarm, now))
        self.ended.pop(Trouble.of(alarm), None)
        episode.worst, episode.last_in_force = worst(alarm, episode.worst) or alarm, now
        if glucose:
            episode.last_measured = max(episode.last_measured, glucose.measured)
            episode.is_by_meter_alone &= glucose.is_fingerstick

    def _end_episodes(self, called_for: list[tuple[Alarm, Glucose | None]], rules: Rules, now: float) -> None:
        for trouble in self.episodes.keys() - {Trouble.of(alarm) for alarm, _ in called_for}:
            if self._is_over(trouble, self.episodes[trouble], rules, now):
                self.ended[trouble] = self.episodes.pop(trouble).last_in_force
        for alarm, silence in list(self.silences.items()):
            if (trouble := Trouble.of(alarm)) not in self.episodes:
                outlasts = not silence.is_acknowledgement and trouble is not Trouble.NO_DATA
                if not (outlasts and now - self.ended.get(trouble, -math.inf) < _CLEAR_FOR):
                    del self.silences[alarm]

    def _is_over(self, trouble: Trouble, episode: Episode, rules: Rules, now: float) -> bool:
        readings, levels = self.arrivals.readings, rules.thresholds
        if trouble is Trouble.NO_DATA:
            return (
                not readings or now - readings[-1].measured < _HEARD_AGAIN or now - episode.last_in_force >= _CLEAR_FOR
            )
        is_waiting_to_sound = trouble is Trouble.HIGH and not episode.soundings
        if now - episode.last_in_force >= _CLEAR_FOR or episode.is_by_meter_alone or is_waiting_to_sound:
            return True
        if not readings or readings[-1].measured - episode.last_measured < _WELL_CLEAR_AFTER:
            return False
        if trouble is Trouble.LOW:
            return episode.worst is not Alarm.LOW_SOON and all(it.lowest >= levels.low + WELL_CLEAR for it in readings)
        return all(it.value <= levels.high - 3 * WELL_CLEAR for it in readings)

    def _sound_if_due(self, episode: Episode, alarm: Alarm, repeat: float, now: float) -> None:
        if episode.unanswered_since is None:
            episode.unanswered_since = now
        if now - episode.sounded.get(alarm, -math.inf) >= repeat:
            episode.soundings += 1
            episode.sounded.update(dict.fromkeys(_with_milder(alarm), now))

    def _limits(self, seen: Alarm, in_force: InForce | None) -> Alarm:
        return in_force.sounds_as if in_force and seen is in_force.alarm else seen

    def _silence(self, seen: Alarm, silence: Silence, in_force: InForce | None) -> tuple[Alarm, ...]:
        episode = self.episodes.get(Trouble.of(seen))
        if episode is None:
            raise GlucastError(f"{seen} is not in force, so there is nothing to silence")
        covered = _with_milder(min(seen, episode.worst, key=severity))
        has_seen_it_all = in_force and (seen is in_force.alarm or severity(seen) >= severity(in_force.sounds_as))
        if in_force and in_force.is_sensor_lost and has_seen_it_all:
            # The low and the silence were told as one, so they are answered as one.
            longer = [it for it, known in self.silences.items() if known.ends > silence.ends and it not in covered]
            covered = tuple({*covered, *_with_milder(in_force.sounds_as), Alarm.NO_DATA} - set(longer))
        elif in_force and in_force.sounds_as is not seen and seen is Alarm.NO_DATA:
            silence.ends = min(silence.ends, episode.last_in_force + LEVELS[in_force.sounds_as].acknowledged * MINUTE)
        self.silences.update(dict.fromkeys(covered, silence))
        episode.unanswered_since = None
        return covered

    def _silence_of(self, alarm: Alarm, glucose: Glucose | None) -> Silence | None:
        if glucose and glucose.is_fingerstick and glucose.measured == self.acknowledged_fingerstick:
            return Silence(self._fingerstick_ends(glucose), is_acknowledgement=True)
        return self.silences.get(alarm)

    def _fingerstick_ends(self, test: Glucose) -> float:
        return test.measured + OLDEST_FINGERSTICK

    def _end_silences(self, now: float) -> None:
        for alarm, silence in list(self.silences.items()):
            if now >= silence.ends:
                self._end_silence(alarm)

    def _end_silence(self, alarm: Alarm) -> None:
        del self.silences[alarm]
        if episode := self.episodes.get(Trouble.of(alarm)):
            episode.sounded.pop(alarm, None)


def _with_milder(alarm: Alarm) -> tuple[Alarm, ...]:
    return LOWS[: severity(alarm)] or (alarm,)
