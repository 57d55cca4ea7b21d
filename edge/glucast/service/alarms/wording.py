"""The words for an alarm, the same on the page, in a notification and in a terminal."""

from dataclasses import dataclass

from glucast.alerts import Thresholds
from glucast.clock import MINUTE, USUAL_INTERVAL, Clock
from glucast.result import Result, Status
from glucast.service.alarms.decision import InForce
from glucast.service.alarms.evidence import Evidence, reporting
from glucast.service.alarms.levels import LEVELS, LOWS, Alarm, low_level, severity
from glucast.service.alarms.record import Answered, Changed, Value
from glucast.service.alarms.values import Contact, is_later, newest
from glucast.units import Unit, duration
from glucast.wording.forecast import UNTREATED, low_in
from glucast.wording.glucose import beyond_range, meter_text

NO_FORECAST = {
    Status.STALE: "No forecast without a current reading",
    Status.WARMING_UP: "A forecast follows after ten minutes of readings",
    Status.TOO_MANY_GAPS: "No forecast: too many readings are missing",
    Status.OUT_OF_RANGE: "No forecast: glucose is beyond the sensor's range",
}
# A five-minute sensor's newest reading is younger than this, unless something is late.
_AGE_WORTH_SAYING = USUAL_INTERVAL + MINUTE
# mg/dL. Fast carbohydrate raises glucose by less than this between two tests.
_FAR_FROM_THE_LOW = 100.0


@dataclass(frozen=True)
class Moment:
    """The present, on both clocks. It is the one owner of a value's age."""

    steady: float
    wall: float
    era: int

    def age(self, value: Value) -> float | None:
        """Seconds, by whichever clock says more; None if that cannot be known."""
        if value.is_in_doubt or value.era != self.era:
            return None
        return max(self.steady - value.measured, self.wall - value.time, 0.0)


@dataclass(frozen=True)
class Words:
    moment: Moment
    clock: Clock
    unit: Unit
    thresholds: Thresholds
    evidence: Evidence
    has_several_sensors: bool = False

    def detail(self, alarm: InForce, direction: str | None, answer: Result | None, cause: str | None) -> str:
        """It always holds a time of day, since a push can reach a phone long after it was sent.

        `answer` is the engine's for the alarm's reading, and `cause` is why no readings come, if those are known.
        """
        value = alarm.glucose
        if value is None:
            return f"No reading has arrived, as of {self._hour(0)}. {cause or 'Check the sensor.'}"
        if alarm.alarm is Alarm.NO_DATA:
            sentences = [
                f"The last reading was {self._text(value)}, {self._when(value)}.",
                cause or "Check the sensor.",
            ]
            if alarm.sounds_as in LOWS and (low := self.evidence.lows[0][1]) != value:
                sentences.insert(1, f"A low still stands: {self._text(low)}, {self._when(low)}.")
            return " ".join(sentences)
        if alarm.is_sensor_lost:
            direction = None  # it is long out of date
        sentences = [f"{', '.join(filter(None, (self._text(value), direction, self._when(value))))}."]
        is_silent = any(it.name == value.source and it.contact is Contact.SILENT for it in self.evidence.sensors)
        is_held_over = severity(alarm.alarm) > max(severity(low_level(value.lowest, self.thresholds)), 1)
        if is_silent and not (value.is_fingerstick or value.is_in_doubt):
            sentences += ["The sensor is silent; check it.", cause or ""]
        elif alarm.is_sensor_lost:
            sentences += ["No other reading is arriving; check the sensor.", cause or ""]
        elif is_held_over:
            sentences.append("It is not yet well clear.")
        elif value.is_in_doubt:
            sentences.append(cause or "")
        elif alarm.alarm is Alarm.LOW_SOON and (minutes := _minutes_to_low(answer)) is not None:
            sentences.append(f"{UNTREATED}: {low_in(minutes - (self.moment.age(value) or 0.0) / MINUTE)}.")
        return " ".join(filter(None, (*sentences, *self._others(value))))

    def answered(self, answer: Answered) -> str:
        title, again = LEVELS[answer.alarm].title, self._hour(self.moment.steady - answer.ends)
        when = self._hour(self.moment.steady - answer.at + answer.waited)
        said = (
            f"{answer.by or 'someone'} answered \u201c{title}\u201d at {when}. It sounds again at {again} if it lasts."
        )
        return said[0].upper() + said[1:]

    def over(self, worst: Alarm, end: Changed) -> str:
        return f"The alarm \u201c{LEVELS[worst].title}\u201d was over at {self._hour(self.moment.steady - end.at)}."

    def last_value(self) -> str:
        values = [it for it in self.evidence.values if it.is_fingerstick or it == self.evidence.newest]
        return f"The last value is {self._text(last)}, {self._when(last)}." if (last := newest(values)) else ""

    def query(self, typed: float, after: Evidence) -> str | None:
        """For a typed value that has turned `evidence` into `after`. A slip of the finger can end a low."""
        standing = {low.number for _, low in after.lows}
        for level, low in self.evidence.lows:
            if level is not Alarm.LOW_SOON and low.number not in standing and typed - low.lowest >= _FAR_FROM_THE_LOW:
                said = meter_text(typed, self.unit)
                return f"{said} is far from the low of {self._text(low)}, and ends its alarm. Is that right?"
        return None

    def _others(self, value: Value) -> list[str]:
        """What the other sensors say, and a meter if it has said something since."""
        readings = [it for it in reporting(self.evidence.sensors) if it.source != value.source or value.is_fingerstick]
        verbs = {False: "says", True: "may be stuck at"}
        said = [f"{self._name(it)} {verbs[it.is_stuck]} {amount(it, self.unit)}, {self._when(it)}." for it in readings]
        test = newest([it for it in self.evidence.values if it.is_fingerstick])
        if test and is_later(test, value):
            said.append(f"The meter said {amount(test, self.unit)}, {self._when(test)}.")
        return said

    def _name(self, reading: Value) -> str:
        return f"The sensor \u201c{reading.source}\u201d" if self.has_several_sensors else "The sensor"

    def _text(self, value: Value) -> str:
        if value.is_fingerstick:
            return f"{amount(value, self.unit)} by the meter"
        return amount(value, self.unit) + (f" by \u201c{value.source}\u201d" if self.has_several_sensors else "")

    def _when(self, value: Value) -> str:
        if value.era != self.moment.era:
            return f"of unknown age, stamped {self._hour(self.moment.wall - value.time)}"
        if (age := self.moment.age(value)) is None:
            return f"of unknown age, seen at {self._hour(self.moment.steady - value.at)}"
        return f"{duration(age)} ago, at {self._hour(age)}" if age >= _AGE_WORTH_SAYING else f"at {self._hour(age)}"

    def _hour(self, age: float) -> str:
        return f"{self.clock.to_datetime(self.moment.wall - age):%H:%M}"


def _minutes_to_low(answer: Result | None) -> float | None:
    return answer.untreated.minutes_to_low if answer and answer.untreated else None


def glucose_text(result: Result, unit: Unit) -> str:
    assert result.glucose is not None
    return _reading_text(result.glucose, result.calibrated, unit)


def amount(value: Value, unit: Unit) -> str:
    return meter_text(value.value, unit) if value.is_fingerstick else _reading_text(value.value, value.calibrated, unit)


def _reading_text(glucose: float, calibrated: float | None, unit: Unit) -> str:
    """Both values when they differ, because a low alarm follows the lower one."""
    if word := beyond_range(glucose):
        return word
    sensor, corrected = unit.number(glucose), unit.number(calibrated or glucose)
    return f"{corrected} {unit}" if sensor == corrected else f"{corrected} {unit} (sensor {sensor})"
