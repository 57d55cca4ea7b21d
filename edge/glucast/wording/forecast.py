"""The words for the two paths, for what they assume, and for the night ahead. None suggests a dose or an amount."""

import math

from glucast.clock import MINUTE, Clock
from glucast.forecast.shown import Showable
from glucast.result import Alert, Effects, Result, Rule, Status
from glucast.units import Unit
from glucast.wording.glucose import chance

UNTREATED = "If nothing more is eaten or dosed"
LEARNT = "The next hour is adjusted by what Glucast has learnt from this person's own log."
NO_TONIGHT = "Tonight's chance is not shown: it knows nothing of the correction dose that is still acting."
DEFAULT_SENSITIVITY = (
    "Insulin is counted with a typical adult's sensitivity, so in a child a dose can lower glucose far more than is "
    "shown. Set this person's own sensitivity."
)

_RAISED_BY = {
    Rule.INSULIN: "Raised by logged insulin and a fall.",
    Rule.STEADY_FALL: "Raised by a steady fall.",
    Rule.MODEL: "Raised by the forecast model.",
    Rule.TREND: "Raised by the trend alone.",
}
_RISING = 0.5  # mg/dL a minute
_SOONEST_RISE = 10 * MINUTE  # after food; an earlier one is not its work
_HIGH = 180.0  # mg/dL: the top of the target range


def alarm_note(result: Result, clock: Clock, now: float) -> str | None:
    """What an alarm for a low adds: which rule raised a warning, and what has been eaten. `now` is an event time."""
    if result.alert is Alert.HIGH:
        return None
    return " ".join(filter(None, (raised_by(result), food(result, clock, now)))) or None


def raised_by(result: Result) -> str | None:
    return _RAISED_BY[result.raised_by] if result.raised_by else None


def food(result: Result, clock: Clock, now: float) -> str | None:
    """Only a reading can say that food is acting."""
    if (eaten := result.food) is None:
        return None
    text = f"{round(eaten.grams, 1):g} g at {clock.to_datetime(eaten.time):%H:%M}"
    if eaten.grams_in_hour > eaten.grams:
        text += f" ({round(eaten.grams_in_hour, 1):g} g in the last hour)"
    due = f"{clock.to_datetime(eaten.shows_by):%H:%M}"
    has_trend = result.time is not None and result.trend is not None and result.status is not Status.STALE
    read_at = (result.time or 0.0) if has_trend else -math.inf
    if read_at >= eaten.time + _SOONEST_RISE and (result.trend or 0.0) >= _RISING:
        return f"{text}, and glucose is now rising."
    if read_at >= eaten.shows_by:
        return f"{text} has had time to act, and glucose is not rising."
    if now < eaten.shows_by:
        return f"{text}, not acting yet. The sensor should show it by {due}."
    return f"{text} should show from {due}. The sensor has not told yet."


def effects(parts: Effects, unit: Unit) -> str | None:
    """Those that move the path."""
    named = {
        "present trend": parts.slope,
        "insulin": parts.insulin,
        "food": parts.carbohydrate,
        "the body's defence": parts.resistance,
    }
    sizes = {name: unit.number(abs(mgdl)) for name, mgdl in named.items()}
    listed = [f"{name} {'+' if named[name] > 0 else '-'}{size}" for name, size in sizes.items() if float(size)]
    span = f"{parts.minutes} min" if parts.minutes < 120 else f"{parts.minutes // 60} h {parts.minutes % 60} min"
    return f"Over {span.removesuffix(' 0 min')}: {', '.join(listed)} {unit}." if listed else None


def assumes(result: Result) -> str:
    """What the usual forecast takes for granted."""
    forecast = result.forecast
    ahead = [*forecast.glucose, *(forecast.at_120 or ())[:1]] if forecast else []
    if ahead and max(result.calibrated or 0.0, *ahead) > max(_HIGH, ahead[-1]):
        return "Assumes the usual eating and dosing: the fall takes a correction for granted, given or not."
    return "Assumes the usual eating and dosing."


def notes(result: Result, showable: Showable, unit: Unit) -> list[str]:
    """The sentences that go under whichever path is shown."""
    found: list[str | None] = []
    if showable.usual:
        is_withheld = showable.usual.p_low_7h is not None and showable.p_low_7h is None
        found = [assumes(result), LEARNT if showable.usual.is_learnt else None, NO_TONIGHT if is_withheld else None]
    elif showable.untreated:
        parts = showable.untreated.effects
        found = [effects(parts[-1], unit) if parts else None, raised_by(result)]
    return [note for note in found if note]


def low_in(minutes: float) -> str:
    """Rounded down, and the more coarsely the further off, since the path is no better than that."""
    if minutes < 5:
        return "low now"
    if minutes < 90:
        return f"low in about {minutes // 5 * 5:.0f} min"
    return f"low in about {minutes // 30 / 2:g} hours"


def tonight(p_low_7h: float, usual: float | None) -> str:
    beside = "too few nights yet to say what is usual" if usual is None else f"usually {chance(usual)}"
    return f"{chance(p_low_7h)} chance of a lasting low in the next 7 hours ({beside})"
