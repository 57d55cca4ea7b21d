"""The API's state as lines for a terminal."""

from collections.abc import Iterator
from typing import Any

from glucast.units import Unit, duration
from glucast.wording.forecast import tonight
from glucast.wording.glucose import beyond_range, meter_text


def status_lines(state: dict[str, Any]) -> list[str]:
    return [*glucose_lines(state), *_lines(_equipment_rows(state))]


def glucose_lines(state: dict[str, Any]) -> list[str]:
    return _lines(_glucose_rows(state))


def _ago(seconds: float) -> str:
    return "just now" if seconds < 60 else f"{duration(seconds)} ago"


def _age(seconds: float | None) -> str:
    return "of unknown age" if seconds is None else _ago(seconds)


def _ahead_rows(state: dict[str, Any]) -> Iterator[tuple[str, str]]:
    shown, unit = state["shown"], Unit(state["unit"])
    if shown.get("food"):
        yield "Food", shown["food"]
    if shown["untreated"]:
        values = {minutes: state[f"untreated_{minutes}"] for minutes in (30, 60)}
        parts = [f"{beyond_range(value) or unit.number(value)} in {minutes} min" for minutes, value in values.items()]
        yield "Untreated", f"{shown['untreated']}; {', '.join(parts)}"
    if shown["forecast"]:
        yield "Forecast", f"{_forecast(state, unit)}; chance of a low {shown['p_low']}"
    yield from (("", note) for note in shown.get("notes", ()))
    if shown["no_forecast"]:
        yield "Forecast", shown["no_forecast"]
    if shown["p_low_7h"]:
        yield "Tonight", tonight(state["p_low_7h"], state["usual_p_low_7h"])
    if state["insulin_on_board"] is not None:
        yield "Insulin", f"{state['insulin_on_board']:.1f} U on board, from logged boluses"
    if shown.get("sensitivity"):
        yield "", shown["sensitivity"]


def _forecast(state: dict[str, Any], unit: Unit) -> str:
    forecast = state["forecast"]
    steps = zip(forecast["minutes"], forecast["glucose"], forecast["low"], forecast["high"], strict=True)
    return ", ".join(
        f"{unit.number(glucose)} ({unit.number(low)} to {unit.number(high)}) in {minutes} min"
        for minutes, glucose, low, high in (*steps, (120, state["forecast_120"], state["low_120"], state["high_120"]))
        if minutes in (30, 60, 120) and glucose is not None
    )


def _lines(rows: Iterator[tuple[str, str]]) -> list[str]:
    return [f"{label:10}{''.join(filter(str.isprintable, text))}" for label, text in rows]


def _glucose_rows(state: dict[str, Any]) -> Iterator[tuple[str, str]]:
    basis = state["alert"] and state["alert"]["rests_on"]
    is_by_meter = bool(basis and basis["is_fingerstick"])
    if is_by_meter:
        yield "Meter", f"{meter_text(basis['glucose'], Unit(state['unit']))}, {_age(basis['age'])}"
    yield "Glucose", _reading(state["reading"]) + (" (the sensor; the meter says low)" if is_by_meter else "")
    yield from _ahead_rows(state)
    if alert := state["alert"]:
        silence = f" ({alert['state']}, {duration(alert['silent_for'] + 59)} left)" if alert["silent_for"] else ""
        yield "Alert", f"{alert['title'].upper()}{silence}: {alert['detail']}"
    else:
        yield "Alert", "none"
    if state["set_aside"] is not None and not is_by_meter:
        age = duration(state["now"] - state["set_aside"])
        yield "Note", f"the fingerstick of {age} ago was too far from the sensor to be used; test again"


def _equipment_rows(state: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for device in state["devices"]:
        yield "Device", _device(device, state["now"])
    sensors = state.get("sensors", ())
    for it in sensors if len(sensors) > 1 else ():
        yield "Sensor", f"{it['name']}: {it['text']}, {_age(it['age'])}, {it['state'].replace('_', ' ')}"
    for output in state["outputs"]:
        yield "Output", _output(output, state["now"])
    for label, key in (("Problem", "problems"), ("Caution", "cautions"), ("Note", "notices")):
        for text in state[key].values():
            yield label, text
    yield "Bundle", f"{state['bundle']['name']} ({state['bundle']['id']})"


def _reading(reading: dict[str, Any] | None) -> str:
    if reading is None:
        return "no reading yet"
    age = _age(reading["age"])
    if reading["is_late"]:
        facts = (reading["text"], age, reading["direction_then"] and f"was {reading['direction_then']}")
        return f"LATE, not current: {', '.join(filter(None, facts))}"
    if reading["is_stale"]:
        return f"STALE: the last reading was {reading['text']}, {age}"
    heading = "MAY BE STUCK" if reading["may_be_stuck"] else reading["direction"]
    return ", ".join(filter(None, (reading["text"], heading, age, reading["change_text"])))


def _output(output: dict[str, Any], now: float) -> str:
    when = f"told after {duration(output['delay'])} unanswered" if output["delay"] else "told at once"
    when = when if output.get("is_on_duty", True) else "off duty"
    last = output["last_delivery"]
    return f"{output['name']}: {when}, {'nothing delivered yet' if last is None else f'delivered {_ago(now - last)}'}"


def _device(device: dict[str, Any], now: float) -> str:
    facts = [device["state"].replace("_", " "), device["notice"]]
    if device["last_event_time"] is not None:
        facts.append(f"last data {_ago(now - device['last_event_time'])}")
    if device["battery"] is not None:
        facts.append(f"battery {device['battery']} %")
    if device["dropped"]:
        facts.append("dropped " + " and ".join(f"{count} {reason}" for reason, count in device["dropped"].items()))
    if device.get("merged"):
        facts.append("merged " + " and ".join(f"{count} {reason}" for reason, count in device["merged"].items()))
    error = f": {device['last_error']}" if device["state"] == "retrying" else ""
    return f"{device['name']} ({device['title']}): {', '.join(filter(None, facts))}{error}"
