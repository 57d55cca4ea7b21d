"""The last hours, and whichever paths may be shown, as a PNG."""

from pathlib import Path

from glucast.cli.plots import chart
from glucast.cli.text.forecast import ALERT_WORDS, REFUSAL_WORDS, glucose_words, untreated_words
from glucast.clock import HOUR, MINUTE
from glucast.forecast.shown import shown
from glucast.recording import Recording
from glucast.result import LATER_MINUTES, Result
from glucast.units import Unit
from glucast.wording.forecast import DEFAULT_SENSITIVITY, UNTREATED, food, notes
from glucast.wording.glucose import chance
from glucast_bridge.events import SENSOR_LOW, Kind

_HISTORY = 4 * HOUR


def plot_forecast(recording: Recording, result: Result, unit: Unit, path: Path) -> None:
    assert result.time is not None and result.glucose is not None and result.calibrated is not None
    clock, showable = recording.clock, shown(result)
    forecast, untreated = showable.usual, showable.untreated
    ahead = (*forecast.minutes, *([LATER_MINUTES] if forecast.at_120 else [])) if forecast else ()
    drawn = (*untreated.minutes, *untreated.later_minutes) if untreated else ()
    drawn_values = untreated.glucose + untreated.later if untreated else ()
    start, end = result.time - _HISTORY, result.time + (max(ahead + drawn, default=60) + 5) * MINUTE
    past = [event for event in recording.events if start <= event.time <= result.time]
    readings = [event for event in past if event.kind is Kind.CGM]
    fingersticks = [event for event in past if event.kind is Kind.FINGERSTICK]

    title = glucose_words(result, unit) + (f":  {ALERT_WORDS[result.alert]}" if result.alert else "")
    subtitle = f"As of {clock.to_datetime(result.time):%Y-%m-%d %H:%M}."
    if untreated:
        subtitle += f"  {untreated_words(untreated)}."
    elif showable.p_low is not None:
        subtitle += f"  Chance of a reading under {unit.number(70)} within 45 min: {chance(showable.p_low)}."
    elif result.forecast is None:
        subtitle += f"  No forecast: {REFUSAL_WORDS[result.status]}."
    if result.insulin_on_board is not None:
        subtitle += f"  {result.insulin_on_board:.1f} U on board."
    first_hour = start + -(start + clock.utc_offset(start)) % HOUR
    hours = [first_hour + HOUR * count for count in range(int((end - first_hour) // HOUR) + 1)]
    ticks = [(hour, f"{clock.to_datetime(hour + 1):%H:%M}") for hour in hours]
    points = [(result.calibrated,) * 3, *(forecast.at(minutes) for minutes in ahead if forecast)]
    path_values, lows, highs = zip(*points, strict=True)
    highest = max([*(event.value for event in readings + fingersticks), *highs, *drawn_values])
    remarks = [food(result, clock, result.time) if untreated else None, *notes(result, showable, unit)]
    remarks.append(DEFAULT_SENSITIVITY if result.is_sensitivity_default else None)
    picture = chart.GlucoseChart(title, subtitle, (start, end), ticks, highest, unit, [it for it in remarks if it])

    if forecast:
        times = [result.time + minutes * MINUTE for minutes in (0, *ahead)]
        picture.band(times, lows, highs, chart.BLUE)
        picture.line(times, path_values, chart.BLUE)
    if untreated:
        times = [result.time + minutes * MINUTE for minutes in (0, *drawn)]
        picture.line(times, (min(result.glucose, result.calibrated), *drawn_values), chart.RED)
    for events, label, colour, radius in (
        (readings, "sensor", chart.INK, 2.5),
        (fingersticks, "meter", chart.AMBER, 5),
    ):
        if events:
            picture.dots([event.time for event in events], [event.value for event in events], colour, radius)
            picture.legend(label, colour)
    if untreated:
        floor = f" (where it lies flat, it is under {unit.number(40)})" if SENSOR_LOW in drawn_values else ""
        picture.legend(UNTREATED.lower() + floor, chart.RED)
    if forecast:
        picture.legend("usual forecast", chart.BLUE)
        picture.legend("80 % band", chart.BLUE, opacity=50)
    picture.save(path)
