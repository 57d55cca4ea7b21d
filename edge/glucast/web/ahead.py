"""What lies ahead, as JSON: every value for programs, and under `shown` what a person may be given of it."""

from dataclasses import replace

from glucast.clock import MINUTE
from glucast.forecast.shown import Showable, shown
from glucast.result import Result, Status
from glucast.service.alarms.levels import LOWS
from glucast.service.alarms.wording import NO_FORECAST
from glucast.service.core import Service
from glucast.web.present import Json, is_newest_reading
from glucast.wording.explained import explained
from glucast.wording.forecast import DEFAULT_SENSITIVITY, UNTREATED, food, low_in, notes
from glucast.wording.glucose import chance

_RELEASED = ("glucose", "low", "high", "p_low", "minutes")
_FROM_THE_LOG = ("insulin_on_board", "food", "has_correction_dose", "is_sensitivity_default")


def ahead(service: Service) -> Json:
    result = _with_entries(service)
    forecast, untreated = result.forecast, result.untreated
    later = forecast.at_120 if forecast and forecast.at_120 else (None, None, None)
    steps = zip(untreated.minutes, untreated.glucose, strict=True) if untreated else ()
    return {
        "forecast": forecast and {key: getattr(forecast, key) for key in _RELEASED},
        "no_forecast": NO_FORECAST.get(result.status),
        **dict(zip(("forecast_120", "low_120", "high_120"), later, strict=True)),
        "p_low_7h": forecast and forecast.p_low_7h,
        "usual_p_low_7h": forecast and forecast.usual_p_low_7h,
        "untreated": [{"minutes": minutes, "glucose": glucose} for minutes, glucose in steps],
        "untreated_30": untreated and untreated.at(30),
        "untreated_60": untreated and untreated.at(60),
        "untreated_minutes_to_low": untreated and untreated.minutes_to_low,
        "insulin_on_board": result.insulin_on_board,
        **explained(result, float),
        "shown": _shown(service, result),
    }


def _with_entries(service: Service) -> Result:
    """The service's result, counting what was logged since its reading."""
    result, now = service.result, service.time.now()
    fuller = service.engine.ask(lambda engine: engine.result_with_entries(now))
    if fuller is None:
        return result
    is_same = (fuller.time, fuller.glucose, fuller.status) == (result.time, result.glucose, result.status)
    return fuller if is_same else replace(result, **{name: getattr(fuller, name) for name in _FROM_THE_LOG})


def _is_contradicted(service: Service, result: Result) -> bool:
    """Whether a low stands on another value than the reading, from which every path starts."""
    alarm = service.alarm
    if any(low.is_fingerstick and low.value < (result.glucose or 0.0) for _, low in service.alarms.evidence.lows):
        return True
    is_the_engines = service.latest.sensor == service.engine.sensor
    return bool(
        alarm and alarm.sounds_as in LOWS and not (is_the_engines and is_newest_reading(service, alarm.glucose))
    )


def _shown(service: Service, result: Result) -> Json:
    alarm = service.alarm
    is_low = alarm is not None and alarm.sounds_as in LOWS
    if result.status is Status.STALE:
        showable, reason = Showable(), NO_FORECAST[result.status]
    elif _is_contradicted(service, result):
        showable, reason = Showable(), "No forecast: the alarm rests on another value"
    elif service.engine.stuck_for:
        showable, reason = Showable(), "No forecast while the sensor may be stuck"
    else:
        showable = shown(result, low_alarm=is_low)
        reason = NO_FORECAST.get(result.status, "No forecast during a low")
    title = None
    if path := showable.untreated:
        title = UNTREATED
        if path.minutes_to_low:
            title += f": {low_in(path.minutes_to_low - (service.latest.age or 0) / MINUTE)}"
    chances = {key: getattr(showable, key) for key in ("p_low", "p_low_7h", "usual_p_low_7h")}
    return {
        "forecast": showable.usual is not None,
        "untreated": title,
        **{key: None if value is None else chance(value) for key, value in chances.items()},
        "no_forecast": None if showable.usual or showable.untreated else reason,
        "food": food(result, service.clock, service.time.now()) if is_low or showable.untreated else None,
        "notes": notes(result, showable, service.config.unit),
        "sensitivity": DEFAULT_SENSITIVITY if result.is_sensitivity_default else None,
    }
