"""What would have sounded for a recording, with someone who says "Got it" at once.

The service's own `AlarmKeeper` decides. This only stands in for what is around it: a clock that is set by hand, one
sensor whose readings arrive on time, and outputs that never fail.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from glucast.clock import MINUTE
from glucast.looking_back.answers import Answers, on_clock
from glucast.recording import Recording
from glucast.result import Result, Status
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.decision import decide
from glucast.service.alarms.episodes import changes
from glucast.service.alarms.levels import LOWS, NOISE_WINDOW, OLDEST_CURRENT, Alarm, Recipient, Trouble
from glucast.service.alarms.news import News
from glucast.service.alarms.record import Phase
from glucast.service.alarms.stuck import stuck_for
from glucast.service.config import Config, SourceConfig
from glucast.service.outputs.base import Output
from glucast.service.outputs.dispatcher import Caller, Compose, Dispatcher
from glucast.service.outputs.notification import Notification
from glucast.service.recipients import configured_outputs
from glucast.service.record_keeper import RecordHolder
from glucast.service.rules import rules_at
from glucast.service.storage.store import Row
from glucast_bridge.catalogue import source_type
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import Timebase

CAVEAT = "The past would have been different had someone acted on these alarms."

_SENSOR, _METER = "sensor", "meter"
# Seconds. Nothing that falls due lapses again within this, so it is enough to look so often.
_LONGEST_STEP = 5 * MINUTE
_STUCK_READINGS = 150  # more than a one-minute sensor gives before it counts as stuck


@dataclass(frozen=True)
class Sounding:
    time: float
    alarm: Alarm
    glucose: float | None  # as the outputs were given it
    recipients: frozenset[str]


@dataclass
class Played:
    soundings: list[Sounding] = field(default_factory=list)
    # For each reading with a low or its warning in force: when someone was first told of that episode, if they were.
    warned_since: dict[float, float] = field(default_factory=dict)


def play(
    config: Config,
    recording: Recording,
    answers: Answers,
    on_reading: Callable[[float], None] = lambda time: None,
    *,
    page_is_heard: bool = True,
) -> Played:
    """From the first reading that has an answer to the last. `page_is_heard` if the config has no outputs."""
    config = on_clock(replace(config, sources=(SourceConfig(_SENSOR, source_type("xdrip")),)), recording.clock)
    answered = answers[config.thresholds]
    start, end = min(answered), max(answered)
    player = _Player(config, answers, configured_outputs(config) or [_Page()] * page_is_heard, start)
    for event in recording.events:
        if event.kind is Kind.CGM and event.time in answered and event.value == answered[event.time].glucose:
            player.read(event)
            on_reading(event.time)
        elif event.kind is Kind.FINGERSTICK and start <= event.time <= end:
            player.test(event)
    return player.played


class _SetTime(Timebase):
    def __init__(self, time: float) -> None:
        self.time = time

    def now(self) -> float:
        return self.time

    def monotonic(self) -> float:
        return self.time


class _Page(Output):
    name = "page"

    async def send(self, notification: Notification) -> None:
        raise NotImplementedError("a replay sends nothing")


class _NoWords:
    def detail(self, recipient: str | None) -> str:
        return ""

    def news(self, news: News) -> None:
        return None


class _Unsent(Dispatcher):
    """It keeps whose turn it is, and sends nothing."""

    due: Collection[str] = ()

    def follow(self, alarm: Alarm | None, due: Collection[str], caller: Caller) -> None:
        self.due = due

    def report_news(self, name: str, subject: str, compose: Compose) -> None:
        pass


class _Player:
    def __init__(self, config: Config, answers: Answers, outputs: list[Output], start: float) -> None:
        self.played = Played()
        self._config, self._answers, self._time = config, answers, _SetTime(start)
        self._outputs, self._recipients = (
            _Unsent(outputs, self._time),
            [Recipient(it.name, it.alarms, it.delay) for it in outputs],
        )
        records = RecordHolder(self._time)
        records.start(has_sensor=True)
        self._alarms = AlarmKeeper(config, records, self._outputs, _NoWords())
        self._levels = config.thresholds_at(start)  # those of the engine in use
        self._readings: deque[Event] = deque(maxlen=_STUCK_READINGS)  # the last ones
        self._passed: list[tuple[Event, bool]] = []  # of those, the ones that the alarms have not been given
        self._first_told: dict[float, float] = {}  # by when an episode of lows began
        self._settled_until = -math.inf

    def read(self, reading: Event) -> None:
        is_stuck = self._goes_on_stuck(reading)
        if self._can_pass(reading):
            # Most readings are like this, and deciding on each would take most of the time.
            self._passed = [it for it in self._passed if reading.time - it[0].time <= NOISE_WINDOW]
            self._passed.append((reading, is_stuck))
            self._readings.append(reading)
        else:
            self._wait_until(reading.time)
            self._readings.append(reading)
            self._arrive(Row(*reading, _SENSOR), is_stuck)
        if (alarm := self._alarms.in_force) and alarm.alarm in LOWS and alarm.began in self._first_told:
            self.played.warned_since[reading.time] = self._first_told[alarm.began]

    def test(self, fingerstick: Event) -> None:
        self._wait_until(fingerstick.time)
        self._arrive(Row(*fingerstick, _METER), is_stuck=False)

    def _can_pass(self, reading: Event) -> bool:
        """Whether it comes in time, and says what the last one did while all is settled."""
        if reading.time >= self._settled_until or self._config.thresholds_at(reading.time) != self._levels:
            return False
        answers, last = self._answers[self._levels], self._readings[-1]
        is_in_time = reading.time - last.time < min(self._config.no_data_minutes * MINUTE, OLDEST_CURRENT)
        in_force = self._alarms.in_force
        return is_in_time and answers[reading.time].alert == answers[last.time].alert == (in_force and in_force.alarm)

    def _find_settled_until(self) -> float:
        """No trouble is going on; or only one, which the newest reading alone calls for, and nobody is to hear of."""
        alarm, record, evidence = self._alarms.in_force, self._alarms.record, self._alarms.evidence
        going_on = {it for it in Trouble for last in changes(record, it)[-1:] if last.phase is not Phase.QUIET}
        if evidence.newest is None:
            return -math.inf
        if alarm is None:
            return -math.inf if going_on else math.inf
        if len(going_on) > 1 or len(evidence.lows) > 1 or evidence.newest.level is not alarm.alarm:
            return -math.inf
        if not any(alarm.alarm in it.alarms for it in self._recipients):
            return math.inf
        # An urgent low can go on to the next person through a silence.
        return alarm.silence.ends if alarm.silence and alarm.alarm is not Alarm.URGENT_LOW else -math.inf

    def _goes_on_stuck(self, reading: Event) -> bool:
        if not self._readings or self._readings[-1].value != reading.value:
            return False
        return stuck_for([it.time for it in self._readings], [it.value for it in self._readings]) is not None

    def _arrive(self, row: Row, is_stuck: bool) -> None:
        """In the service's order: a low goes out before the engine has answered."""
        self._alarms.take([row], stuck=[row] * is_stuck)
        if self._alarms.has_worse_news:
            self._check()
        self._refresh()

    def _wait_until(self, time: float) -> None:
        """The service looks at the clock every moment. This looks only at the seconds at which it would find news."""
        for reading, is_stuck in self._passed:
            self._time.time = reading.time
            self._alarms.take([row := Row(*reading, _SENSOR)], stuck=[row] * is_stuck)
            self._alarms.judge(self._answers[self._levels][reading.time], _SENSOR)
        self._passed = []
        last = math.ceil(time) - 1  # what falls due as a value arrives comes after it
        while (early := math.floor(self._time.time)) < last:
            late = min(early + int(_LONGEST_STEP), last)
            is_news = self._is_news_at(late)
            while is_news and late - early > 1:
                middle = (early + late) // 2
                early, late = (early, middle) if self._is_news_at(middle) else (middle, late)
            self._time.time = late
            if is_news:
                self._refresh()
        self._time.time = time

    def _is_news_at(self, time: float) -> bool:
        record, rules = self._alarms.record, rules_at(self._config, time, self._recipients)
        decision = decide(record, rules, time)
        return rules.thresholds != self._levels or bool(decision.due) or len(decision.record) > len(record)

    def _refresh(self) -> None:
        self._alarms.judge(self._answer(), _SENSOR)
        self._check()
        if (levels := self._config.thresholds_at(self._time.time)) != self._levels:
            self._levels = levels  # the service loads another engine, which answers for the same reading
            self._refresh()

    def _answer(self) -> Result:
        return self._answers[self._levels][self._readings[-1].time] if self._readings else Result(Status.WARMING_UP)

    def _check(self) -> None:
        alarms, now = self._alarms, self._time.time
        alarms.check()
        while (alarm := alarms.in_force) and (due := frozenset(self._outputs.due)):
            words = alarms.words_for(min(due))
            assert words
            self.played.soundings.append(Sounding(now, alarm.alarm, words.glucose, due))
            if alarm.alarm in LOWS:
                self._first_told.setdefault(alarm.began, now)
            for name in due:
                alarms.told(name, alarm.alarm, now, is_sure=True)
            alarms.acknowledge(alarm.alarm, by=None)
            alarms.check()
        self._settled_until = self._find_settled_until()
