"""Runs the alarm policy: gives it the time and what arrives, hands its decisions to the outputs, and saves it."""

import hmac
import logging
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from glucast.clock import MINUTE
from glucast.result import Result
from glucast.service.alarms import saved, wording
from glucast.service.alarms.arrivals import OLDEST_FINGERSTICK, OLDEST_READING, Glucose
from glucast.service.alarms.dispatcher import Dispatcher
from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.alarms.notification import Notification
from glucast.service.alarms.policy import InForce, Rules
from glucast.service.config import Config
from glucast.service.live_engine import LiveEngine
from glucast.service.storage.journal import Journal
from glucast.service.storage.store import MANUAL, Row
from glucast.wording.glucose import direction
from glucast_bridge.events import SAME_MOMENT, Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

_STATE, _RELEASED_STATE = "policy", "alarms"
# Seconds for the sources to connect before an old last reading counts as silence.
_START_GRACE = 30.0
_WAIT_WITHOUT_HISTORY = 3 * MINUTE  # long enough for any source's first poll
# A reading is stale 7 minutes after the next was due. Two after, a slow sensor's may be called missing.
_STALE_AFTER_MISSING = 5 * MINUTE


class AlarmKeeper:
    def __init__(self, config: Config, journal: Journal, time: Timebase, dispatcher: Dispatcher) -> None:
        self.config = config
        self.in_force: InForce | None = None
        self._journal, self._time, self._dispatcher = journal, time, dispatcher
        self._started = time.monotonic()
        state = journal.state.get(_STATE)
        clocks = saved.Clocks(time.now(), time.monotonic(), time.boot_id(), time.is_synchronised())
        restored = saved.restore(state, None if state else journal.state.get(_RELEASED_STATE), clocks)
        self._policy, self._bias, self._unsure_silences = restored.policy, restored.bias, restored.unsure_silences
        self.arrivals = self._policy.arrivals
        state = state if isinstance(state, dict) else {}
        self._secret = str(state.get("secret") or secrets.token_hex(16))
        self._knows_nothing = "arrived" not in state
        if self._knows_nothing and journal.write_error:
            # The store may hold a low that cannot be read, so the sensor is not given its usual time.
            self.arrivals.last_arrival -= config.no_data_minutes * MINUTE - _WAIT_WITHOUT_HISTORY
        self._lag_before_start = max(self.arrivals.lags, default=None)
        self._saved: dict[str, Any] = {}
        self._answers: object = None
        dispatcher.restore(state.get("told"))

    @property
    def now(self) -> float:
        """On the policy's steady clock."""
        return self._time.monotonic() + self._bias

    @property
    def detail(self) -> str:
        assert self.in_force
        return wording.alarm_detail(self.in_force, self.now, self._time.now(), self.config.clock, self.config.unit)

    @property
    def since(self) -> float | None:
        """When the episode in force began, by the wall clock."""
        return round(self._time.now() - (self.now - self.in_force.began)) if self.in_force else None

    def take(self, rows: Iterable[Row], *, is_in_doubt: bool = False) -> None:
        """Glucose that has just arrived, from one source. Of its readings, only the newest can call for an alarm."""
        rows = [row for row in rows if row.kind in (Kind.CGM, Kind.FINGERSTICK)]
        newest = max((row.time for row in rows if row.kind is Kind.CGM), default=0.0)
        thresholds, last_arrival = self.config.thresholds_at(self._time.now()), self.arrivals.last_arrival
        for row in sorted(rows, key=lambda row: (row.time, -row.value, row.kind)):
            if row.kind is Kind.FINGERSTICK or row.time >= newest - SAME_MOMENT:
                measured = round(self.now - max(self._time.now() - row.time, 0.0), 1)
                glucose = Glucose(row.value, row.source, row.time, measured, row.kind is Kind.FINGERSTICK, is_in_doubt)
                self.arrivals.add(replace(glucose, is_typed=row.source == MANUAL), self.now, thresholds)
        is_catching_up = self._time.monotonic() - self._started < _START_GRACE
        if is_catching_up and self.arrivals.newest and self._lag_before_start is not None:
            # The source had it while the service was down, so the silence runs from then.
            came = max(self.arrivals.newest.measured + self._lag_before_start, last_arrival)
            self.arrivals.last_arrival = min(self.arrivals.last_arrival, came)

    def take_stored_fingersticks(self) -> None:
        """One can be logged from a terminal while the service is down."""
        wall = self._time.now()
        self.take(self._journal.rows(wall - OLDEST_FINGERSTICK, wall + FUTURE_TOLERANCE, [Kind.FINGERSTICK]))

    def take_stored_reading(self, engine: LiveEngine) -> None:
        """The newest, in case the policy's own state was lost or is behind the store."""
        knew_nothing, self._knows_nothing = self._knows_nothing, False
        if engine.newest is None:
            return
        row, age = Row(*engine.newest, engine.sensor or ""), engine.age
        if age is not None:
            glucose = Glucose(row.value, row.source, row.time, self.now - age)
            self.arrivals.resume_with(glucose, self.now, engine.thresholds)
        elif knew_nothing and self._time.now() - row.time <= OLDEST_READING:
            glucose = Glucose(row.value, row.source, row.time, self.now - OLDEST_READING, is_in_doubt=True)
            self.arrivals.add(glucose, self.now, engine.thresholds)

    def withdraw(self, row: Row) -> None:
        if row.kind is Kind.FINGERSTICK:
            self.arrivals.withdraw_fingerstick(row.time, row.value)

    def clock_stepped(self, seconds: float, redated: Mapping[Row, Row]) -> None:
        """`redated` are the same values at their new times, so nothing has arrived."""
        self.arrivals.redate({(old.source, old.time): new.time for old, new in redated.items()})
        for silence in self._unsure_silences:
            silence.ends -= max(seconds, 0.0)
        self._unsure_silences = []

    def check(self, answer: Result, sensor: str | None) -> None:
        """`answer` is the engine's for its newest reading, which came from `sensor`."""
        config, now, no_data_minutes = self.config, self.now, self.config.no_data_minutes
        if answer.time is not None and answer.glucose is not None and answer.stale_at is not None:
            self.arrivals.judge(_answered(answer, answer.time, answer.glucose, sensor or ""), now)
            no_data_minutes = max(no_data_minutes, (answer.stale_at - answer.time - _STALE_AFTER_MISSING) / MINUTE)
        thresholds = config.thresholds_at(self._time.now())
        rules = Rules(thresholds, config.repeat_minutes, no_data_minutes, config.high_minutes, bool(config.cgm_order))
        previous = self.in_force and self.in_force.alarm
        has_waited = self._time.monotonic() - self._started >= _START_GRACE
        self.in_force = self._policy.decide(rules, now, has_connected=has_waited)
        self._dispatcher.follow(self.in_force, now, self._notification)
        if (current := self.in_force and self.in_force.alarm) is not previous:
            log.info("alert: %s", current or "none")

    def save(self) -> None:
        """What the person answered, and who was told, go to the disk at once. The rest goes with its reading."""
        state = saved.to_json(self._policy) | {"told": self._dispatcher.saved(), "secret": self._secret}
        if state != self._saved:
            answers = (state["silences"], state["fingerstick"], state["told"], state["glucose"][1])
            clocks = [self._time.now(), self.now, self._bias, self._time.boot_id()]
            self._journal.remember(_STATE, state | {"clocks": clocks}, can_wait=self._answers in (None, answers))
            self._saved, self._answers = state, answers

    def snooze(self, seen: Alarm, minutes: float) -> None:
        self._policy.snooze(seen, minutes, self.in_force, self.now)

    def acknowledge(self, seen: Alarm) -> None:
        self._policy.acknowledge(seen, self.in_force, self.now)

    def end_silence(self) -> None:
        self._policy.end_silence()

    def snooze_episode(self, key: str) -> bool:
        """For its shortest snooze. The key is that of one episode and level, so an old push silences nothing new."""
        for episode in self._policy.episodes.values():
            for alarm in Alarm:
                if hmac.compare_digest(key.encode(errors="replace"), self._key(episode.began, alarm).encode()):
                    is_shown = self.in_force and self.in_force.alarm is alarm
                    limits = self.in_force.sounds_as if self.in_force and is_shown else alarm
                    self.snooze(alarm, LEVELS[limits].snoozes[0])
                    return True
        return False

    def _key(self, began: float, alarm: Alarm) -> str:
        return hmac.new(self._secret.encode(), f"{began}/{alarm}".encode(), "sha256").hexdigest()[:32]

    def _notification(self) -> Notification | None:
        if (alarm := self.in_force) is None:
            return None
        title, glucose = LEVELS[alarm.alarm].title, None
        if alarm.glucose and alarm.alarm is not Alarm.NO_DATA:
            glucose = alarm.glucose.calibrated if alarm.alarm is Alarm.HIGH else alarm.glucose.lowest
        return Notification(
            alarm.alarm,
            title,
            f"{title}: {self.detail}",
            glucose,
            self._time.now(),
            alarm.sounds_as,
            alarm.soundings,
            self._key(alarm.began, alarm.alarm),
        )


def _answered(answer: Result, time: float, glucose: float, sensor: str) -> Glucose:
    return Glucose(
        glucose,
        sensor,
        time,
        measured=0.0,  # the policy keeps its own
        level=Alarm(answer.alert) if answer.alert else None,
        calibrated=answer.calibrated,
        direction=direction(answer.trend, answer.hour_change),
        minutes_to_low=answer.untreated.minutes_to_low if answer.untreated else None,
    )
