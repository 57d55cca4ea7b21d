"""A result as a few readable lines."""

import textwrap

from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.forecast.shown import shown
from glucast.result import LATER_MINUTES, Alert, Result, Status, Untreated
from glucast.units import Unit
from glucast.wording.forecast import DEFAULT_SENSITIVITY, UNTREATED, food, low_in, notes, tonight
from glucast.wording.glucose import chance, direction
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW

_WIDTH = 110
ALERT_WORDS = {
    Alert.URGENT_LOW: "URGENT LOW",
    Alert.LOW: "LOW",
    Alert.LOW_SOON: "LOW SOON",
    Alert.HIGH: "HIGH",
}
REFUSAL_WORDS = {
    Status.STALE: "the last reading is too old",
    Status.WARMING_UP: "ten minutes of readings are needed first",
    Status.TOO_MANY_GAPS: "the readings have only just come back after a gap",
    Status.OUT_OF_RANGE: "glucose is outside the range that the sensor can measure",
}


def describe(result: Result, clock: Clock, unit: Unit, now: float) -> str:
    assert result.time is not None and result.stale_at is not None
    lines = [f"Last reading  {clock.to_datetime(result.time):%Y-%m-%d %H:%M}, {_age(now - result.time)}"]
    if now > result.stale_at:
        lines.append("              Not current: what follows is as of that time.")
    heading = direction(result.trend, result.hour_change)
    lines.append(f"Glucose       {glucose_words(result, unit)}" + (f", {heading}" if heading else ""))
    if result.set_aside is not None:
        when = f"{clock.to_datetime(result.set_aside):%H:%M}"
        lines.append(f"              The fingerstick at {when} was set aside: it is too far from the sensor.")
    if result.insulin_on_board is not None:
        lines.append(f"Insulin       {result.insulin_on_board:.1f} U on board, from logged boluses")
    if result.is_sensitivity_default:
        lines += _wrapped("", DEFAULT_SENSITIVITY)
    showable = shown(result)
    if untreated := showable.untreated:
        if eaten := food(result, clock, result.time):
            lines += _wrapped("Food", eaten)
        lines.append(f"Untreated     {untreated_words(untreated)}")
        lines += [f"  in {minutes} min   {_value(untreated.at(minutes), unit)}" for minutes in (15, 30, 60)]
    if forecast := showable.usual:
        for minutes in (15, 30, 60, *([LATER_MINUTES] if forecast.at_120 else [])):
            glucose, low, high = map(unit.number, forecast.at(minutes))
            label = f"In {minutes} min"
            lines.append(f"{label:14}{glucose} {unit}  (80 % band {low} to {high})")
    lines += [line for note in notes(result, showable, unit) for line in _wrapped("", note)]
    if showable.p_low is not None:
        lines.append(
            f"Low risk      {chance(showable.p_low)} chance of a reading under {unit.number(70)} within 45 min"
        )
    if showable.p_low_7h is not None:
        lines.append(f"Tonight       {tonight(showable.p_low_7h, showable.usual_p_low_7h)}")
    if result.forecast is None:
        lines.append(f"No forecast   {REFUSAL_WORDS[result.status]} ({result.status})")
    lines.append(f"Alert         {ALERT_WORDS[result.alert] if result.alert else 'none'}")
    return "\n".join(lines)


def glucose_words(result: Result, unit: Unit) -> str:
    assert result.glucose is not None and result.calibrated is not None
    if result.glucose == SENSOR_LOW:
        return f"LO (under {unit.number(40)} {unit})"
    if result.glucose == SENSOR_HIGH:
        return f"HI (over {unit.number(400)} {unit})"
    sensor, calibrated = unit.number(result.glucose), unit.number(result.calibrated)
    return f"{sensor} {unit}" if sensor == calibrated else f"{calibrated} {unit} calibrated (sensor {sensor})"


def untreated_words(untreated: Untreated) -> str:
    minutes = untreated.minutes_to_low
    return f"{UNTREATED}: {low_in(minutes)}" if minutes else UNTREATED


def _wrapped(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=f"{label:14}", subsequent_indent=" " * 14)


def _value(glucose: float, unit: Unit) -> str:
    return f"under {unit.number(40)} {unit}" if glucose <= SENSOR_LOW else f"{unit.number(glucose)} {unit}"


def _age(seconds: float) -> str:
    if seconds < -2 * MINUTE:
        return "which is in the future: check the clock and --timezone"
    if seconds < MINUTE:
        return "under a minute ago"
    if seconds < 2 * HOUR:
        return f"{seconds // MINUTE:.0f} min ago"
    return f"{seconds // HOUR:.0f} hours ago" if seconds < 2 * DAY else f"{seconds // DAY:,.0f} days ago"
