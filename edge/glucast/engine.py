"""Events and the current time go in, a result comes out. The engine reads no clock and does no I/O."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby, takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from glucast.alerts import LowRisk, Thresholds, next_alert
from glucast.bundle import Bundle
from glucast.calibration import Calibrator
from glucast.clock import DAY, HOUR, MINUTE, STALE_AFTER_DUE, Clock
from glucast.errors import BundleError, GlucastError
from glucast.forecast.band import BAND_MEMORY
from glucast.forecast.forecaster import Forecaster
from glucast.forecast.nightly import EXAMPLE_EVERY, NIGHTLY_MEMORY, is_logged
from glucast.forecast.prediction import Prediction
from glucast.forecast.refusal import refusal
from glucast.forecast.untreated import AT_LO, LATE_LOW_MARGIN, Origins, as_drawn, origins_of, project
from glucast.forecast.warning import is_night, risk_by_steady_fall, risk_by_trend, risks_by_insulin
from glucast.result import Alert, DoseCheck, Result, Rule, Status, Untreated
from glucast.signals.grid import STEP, open_slots, slot_openers
from glucast.signals.history import LOOKBACK, History
from glucast.signals.log import Log, LogReader, insulin_on_board
from glucast.signals.periods import PERIOD, LocalPeriod, periods
from glucast.signals.recent import Recent, recent_at
from glucast.signals.therapy import Therapy
from glucast_bridge.events import PLAUSIBLE_RANGE, SENSOR_LOW, Event, Kind

_ALERT_RUN_IN = 12 * HOUR  # of readings answered in full on resuming, since each alert depends on the one before
_CATCH_UP = BAND_MEMORY + PERIOD + HOUR
_ANSWERS_KEPT = DAY  # so that an event up to this late costs only the answers after it


def memory(kind: Kind) -> float:
    """Seconds before the newest reading from which events of this kind still matter. Feed that much to resume."""
    return _CATCH_UP + LOOKBACK[kind]


class _Seen(NamedTuple):
    """What is known of a period's readings, whatever the thresholds."""

    period: LocalPeriod
    readings: list[Recent]
    offsets: list[float]  # of calibration
    origins: Origins
    is_ok: list[bool]  # it has a forecast
    population: Prediction | None  # for those that have


class Engine:
    """The result depends on which events are known up to its time, and not on their order or on earlier calls.

    So a late reading, an undone entry and a restart all give the answer that an undisturbed run would have given.

    There is one limit. Each answer drops the events that are more than `memory(kind)` older than its reading. An
    answer for an earlier time is then made from what is left, and can differ from the one first given. To go back, use
    a new engine.
    """

    def __init__(
        self,
        bundle: Bundle,
        clock: Clock | None = None,
        thresholds: Thresholds | None = None,
        therapy: Therapy | None = None,
    ) -> None:
        self._history = History(clock)
        self._thresholds = thresholds or Thresholds()
        self._logs = LogReader(therapy or Therapy())
        try:
            self._forecaster = Forecaster(bundle)
            self._calibrator = Calibrator(bundle.parts.get("calibration"))
        except BundleError as error:
            raise BundleError(f"{bundle.name}: {error}") from None
        except (KeyError, TypeError, ValueError) as error:
            raise BundleError(f"{bundle.name}: a model's settings are malformed; train the bundle again") from error
        self._answered: deque[tuple[float, Result]] = deque()
        self._answered_until = -math.inf
        self._newest_period = -math.inf  # its start
        self._tidied = -math.inf

    def add(self, event: Event) -> None:
        """Events may come late, twice or in any order."""
        time, kind, value = event
        lowest, highest = PLAUSIBLE_RANGE[kind]
        if not (lowest <= value <= highest and math.isfinite(time)):
            raise GlucastError(f"{value} at {time} is no possible {kind} event; check its unit")
        if self._history.add(event) and (time <= self._answered_until or time <= self._newest_period):
            self._rewind(time)

    def add_many(self, kind: Kind, times: np.ndarray, values: np.ndarray) -> None:
        """`add` for each, but much faster for a sorted stretch, as when resuming from a store."""
        series, (lowest, highest) = self._history[kind], PLAUSIBLE_RANGE[kind]
        is_tidy = np.isfinite(times).all() and (np.diff(times, prepend=series.times[-1:]) > 0).all()
        if len(times) and is_tidy and ((lowest <= values) & (values <= highest)).all():
            series.extend(times, values)
            self._rewind(float(times[0]))
            return
        for time, value in zip(times.tolist(), values.tolist(), strict=True):
            self.add(Event(time, kind, value))

    def remove(self, event: Event) -> None:
        if self._history.remove(event):
            self._rewind(event.time)

    def result(self, now: float) -> Result:
        """The answer for the newest reading at or before `now`. Before the last one answered, see the limit above."""
        readings = self._history[Kind.CGM]
        count = readings.count_until(now)
        if count == 0:
            return Result(Status.WARMING_UP)
        time = readings.time_at(count - 1)
        if time != self._answered_until:
            self._catch_up(time, time)
        result = self._answered[-1][1]
        if result.stale_at is not None and now > result.stale_at:
            return Result(Status.STALE, time, result.glucose, result.calibrated, stale_at=result.stale_at)
        return result

    def results(self, reading_times: Sequence[float]) -> list[Result]:
        """`result` at each of these readings, which lie within one day. Much faster than asking for each in turn."""
        first = min(reading_times)
        self._catch_up(first, max(reading_times))
        if len(reading_times) == 1:
            return [self._answered[-1][1]]
        by_time = dict(takewhile(lambda answer: answer[0] >= first, reversed(self._answered)))
        return [by_time[time] for time in reading_times]

    def result_with_entries(self, now: float) -> Result:
        """`result`, with all that follows from the log counting what was logged since its reading too.

        This is for showing. The alert waits for the next reading, so logging a dose makes no sound.
        """
        result = self.result(now)
        log = self._log_until(result, now)
        return replace(
            result,
            untreated=self._path(result, log) if result.untreated else None,
            insulin_on_board=insulin_on_board(self._history[Kind.BOLUS], now),
            food=log.recent_food()[0],
            has_correction_dose=log.has_correction_dose()[0],
            is_sensitivity_default=log.counts_on_default()[0],
        )

    def check_dose(self, dose: Event, now: float) -> DoseCheck:
        """For a bolus, whether or not it has been added yet. Add the meal that goes with it first."""
        result = self.result(now)
        if result.time is None or result.status is Status.STALE:
            return DoseCheck(None)
        log = self._log_until(result, max(now, dose.time), dose)
        minutes = self._path(result, log, margin=0.0).minutes_to_low
        return DoseCheck(None if minutes is None else result.time + minutes * MINUTE)

    def _catch_up(self, first: float, last: float) -> None:
        """Answer the readings from `first` to `last`, and before them as many as their answers depend on."""
        if first < self._answered_until:
            self._start_over()
        history = self._history
        start = max(self._answered_until, first - _CATCH_UP)
        if self._answered_until < start and self._forecaster.learns:
            self._teach_correction(max(self._answered_until, start - NIGHTLY_MEMORY), start)
        times, _ = history[Kind.CGM].lists(start, last)
        for period in periods(history.clock, times):
            self._newest_period = max(self._newest_period, period.local_start - period.utc_offset)
            if period.times[-1] > first - _ALERT_RUN_IN:
                self._answer(period)
            else:
                self._teach_bands(period)  # all that older readings still matter for
        self._answered_until = last
        if abs(last - self._tidied) > HOUR:
            self._tidied = last
            history.forget_unneeded(last - _CATCH_UP)
            while self._answered[0][0] < last - _ANSWERS_KEPT:
                self._answered.popleft()

    def _answer(self, period: LocalPeriod) -> _Seen:
        history, low = self._history, self._thresholds.low
        readings = [recent_at(history[Kind.CGM], time) for time in period.times]
        corrections = self._calibrator.at_each(history, [(reading.time, reading.glucose) for reading in readings])
        statuses = [refusal(history, reading.time, reading.glucose) for reading in readings]
        offsets = [correction.offset for correction in corrections]
        is_ok = [status is Status.OK for status in statuses]
        forecasts, population = (
            self._forecaster.answer(history, period.only(is_ok), list(compress(offsets, is_ok)))
            if any(is_ok)
            else ([], None)
        )
        seen = _Seen(period, readings, offsets, origins_of(readings, offsets), is_ok, population)
        log, risks = self._risks(seen, low)
        paths, in_turn = as_drawn(project(seen.origins, log), low), iter(forecasts)
        foods, corrected, on_default = log.recent_food(), log.has_correction_dose(), log.counts_on_default()
        for index, (reading, status) in enumerate(zip(readings, statuses, strict=True)):
            time, glucose, calibrated = reading.time, reading.glucose, reading.glucose + offsets[index]
            forecast, (risk, rule) = next(in_turn) if is_ok[index] else None, risks[index]
            was, was_raised_by = self._alert_before(time)
            alert = next_alert(was, glucose, calibrated, risk, self._thresholds)
            result = Result(
                status,
                time,
                glucose,
                calibrated,
                reading.trend,
                forecast,
                alert=alert,
                stale_at=time + max(reading.usual_interval(), STEP) + STALE_AFTER_DUE,
                set_aside=corrections[index].set_aside,
                hour_change=reading.hour_change(),
                untreated=_path_if_known(paths[index], status, reading),
                insulin_on_board=insulin_on_board(history[Kind.BOLUS], time),
                raised_by=(was_raised_by or rule) if alert is Alert.LOW_SOON else None,
                food=foods[index],
                has_correction_dose=corrected[index],
                is_sensitivity_default=on_default[index],
            )
            self._answered.append((time, result))
        return seen

    def _risks(self, seen: _Seen, low: float) -> tuple[Log, list[tuple[LowRisk, Rule]]]:
        """The log as it reads with this low threshold; and for each reading its risk, and the rule that tells most."""
        period, readings = seen.period, seen.readings
        # A sensor that reads too high reaches a true low early; one that reads too low still warns at its own.
        lows = [low - min(offset, 0.0) for offset in seen.offsets]
        nights = [is_night(time + period.utc_offset) for time in period.times]
        log = self._logs.read(self._history, period, period.times, lows)
        by_insulin = risks_by_insulin(readings, seen.origins, log, low, nights)
        with_forecast = list(compress(lows, seen.is_ok))
        by_model = iter(self._forecaster.risks(seen.population, with_forecast) if seen.population else ())
        risks = []
        for index, reading in enumerate(readings):
            if seen.is_ok[index]:
                by_fall = risk_by_steady_fall(reading, lows[index], nights[index])
                risks.append((next(by_model) | by_fall | by_insulin[index], _rule_of(by_insulin[index], by_fall)))
            else:
                risks.append((risk_by_trend(reading.glucose, reading.trend, lows[index]), Rule.TREND))
        return log, risks

    def _alert_before(self, time: float) -> tuple[Alert | None, Rule | None]:
        last = self._answered[-1][1] if self._answered else None
        return (last.alert, last.raised_by) if last and _carries_over(last, time) else (None, None)

    def _teach_bands(self, period: LocalPeriod) -> None:
        readings = self._history[Kind.CGM]
        period = period._replace(times=[period.times[index] for index in open_slots(readings, period.times)])
        if (period := self._forecastable(period)).times:
            self._forecaster.teach_bands(self._history, period)

    def _teach_correction(self, start: float, end: float) -> None:
        """A day at a time, which is faster: only habits bear on its examples, and they are learnt by the day."""
        history = self._history
        for day in periods(history.clock, slot_openers(history[Kind.CGM], start, end, EXAMPLE_EVERY), DAY):
            if is_logged(history, day) and (day := self._forecastable(day)).times:
                self._forecaster.teach_correction(history, day)

    def _forecastable(self, period: LocalPeriod) -> LocalPeriod:
        readings = self._history[Kind.CGM]
        values = readings.values[readings.times.searchsorted(period.times)].tolist()
        return period.only([refusal(self._history, *it) is Status.OK for it in zip(period.times, values, strict=True)])

    def _log_until(self, result: Result, now: float, dose: Event | None = None) -> Log:
        time = now if result.time is None or result.status is Status.STALE else result.time
        (period,) = periods(self._history.clock, [time])
        return self._logs.read(self._history, period, [now], [self._thresholds.low - min(_offset(result), 0.0)], dose)

    def _path(self, result: Result, log: Log, margin: float = LATE_LOW_MARGIN) -> Untreated:
        assert result.time is not None
        reading = recent_at(self._history[Kind.CGM], result.time)
        if reading.glucose <= SENSOR_LOW:
            return AT_LO
        return as_drawn(project(origins_of([reading], [_offset(result)]), log), self._thresholds.low, margin)[0]

    def _rewind(self, time: float) -> None:
        """Forget every answer that an event at `time` could have changed."""
        if time <= self._newest_period:
            self._history.old_rewrites += 1
        if time > self._answered_until:
            return
        while self._answered and self._answered[-1][0] >= time:
            self._answered.pop()
        if not self._answered:
            self._start_over()
            return
        self._history.rewrites += 1
        self._answered_until = self._answered[-1][0]
        self._forecaster.forget_after(self._answered_until)

    def _start_over(self) -> None:
        self._history.rewrites += 1
        self._answered.clear()
        self._answered_until = -math.inf
        self._forecaster.forget_after(-math.inf)


class AlertsEngine(Engine):
    """The alerts that an engine for each of several thresholds would give, with the models run only once.

    It is for a replay, so events must come in order. `alerts` holds, by the thresholds and the reading's time, the
    part of each result that the alarms use.
    """

    def __init__(self, bundle: Bundle, clock: Clock, thresholds: Iterable[Thresholds], therapy: Therapy) -> None:
        self.alerts: dict[Thresholds, dict[float, Result]] = {it: {} for it in thresholds}
        super().__init__(bundle, clock, next(iter(self.alerts)), therapy)

    def _answer(self, period: LocalPeriod) -> _Seen:
        seen = super()._answer(period)
        results = [self._answered[place][1] for place in range(-len(period.times), 0)]
        risks = {low: self._risks(seen, low)[1] for low in {it.low for it in self.alerts}}
        for thresholds, own in self.alerts.items():
            last = next(reversed(own.values()), None)
            for time, it, (risk, _) in zip(period.times, results, risks[thresholds.low], strict=True):
                assert it.glucose is not None and it.calibrated is not None
                was = last.alert if last and _carries_over(last, time) else None
                alert = next_alert(was, it.glucose, it.calibrated, risk, thresholds)
                own[time] = last = Result(it.status, time, it.glucose, it.calibrated, alert=alert, stale_at=it.stale_at)
        return seen


def _carries_over(last: Result, time: float) -> bool:
    """Whether the last alert still bears on a reading at this time."""
    return last.stale_at is not None and time <= last.stale_at + 3 * STEP


def _offset(result: Result) -> float:
    return 0.0 if result.calibrated is None or result.glucose is None else result.calibrated - result.glucose


def _rule_of(by_insulin: LowRisk, by_fall: LowRisk) -> Rule:
    """For a warning that starts at a reading with a forecast. Of several rules, the one that tells most."""
    if by_insulin.start_warning:
        return Rule.INSULIN
    return Rule.STEADY_FALL if by_fall.start_warning else Rule.MODEL


def _path_if_known(path: Untreated, status: Status, reading: Recent) -> Untreated | None:
    """With no trend, a level path would be a guess; and at HI a path has no known start."""
    if status is Status.OUT_OF_RANGE:
        return AT_LO if reading.glucose <= SENSOR_LOW else None
    return path if status is Status.OK or reading.trend is not None else None


def _day_of(event: Event) -> float:
    return event.time // DAY


def replay(engine: Engine, events: Iterable[Event]) -> Iterator[Result]:
    """One result for each CGM reading of time-sorted events, as the device would have shown it."""
    # A list is taken a day at a time, which is faster. A stream is never read further ahead than it must be.
    key, cgm = _day_of if isinstance(events, Sequence) else attrgetter("time"), Kind.CGM
    for _, together in groupby(events, key):
        reading_times: dict[float, None] = {}  # in order, and each once
        for event in together:
            engine.add(event)
            if event.kind == cgm:
                reading_times[event.time] = None
        if reading_times:
            yield from engine.results(list(reading_times))
