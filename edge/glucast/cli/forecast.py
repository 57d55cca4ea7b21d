"""`glucast forecast`"""

import json
import time
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from glucast.bundle import load_bundle
from glucast.cli.answering import bundle_option, files_argument, load_with_readings
from glucast.cli.reading import reading_options
from glucast.cli.text.forecast import describe
from glucast.clock import MINUTE, Clock
from glucast.engine import Engine, memory
from glucast.files import check_writable
from glucast.forecast.shown import shown
from glucast.importers import ReadOptions
from glucast.result import Result
from glucast.units import UNIT_NAMES, Unit
from glucast.wording.explained import explained
from glucast_bridge.events import Kind

_ENTRIES = (Kind.BOLUS, Kind.CARBS)


@click.command()
@files_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in mg/dL.")
@click.option("--plot", metavar="PNG", type=click.Path(path_type=Path), help="Draw the history, forecast and band.")
@click.option(
    "--unit",
    "--units",
    metavar="[mg/dL|mmol/L]",
    type=click.Choice(list(UNIT_NAMES), case_sensitive=False),
    help="The unit to show.  [default: the file's]",
)
@bundle_option
@reading_options
def command(
    files: tuple[Path, ...],
    as_json: bool,
    plot: Path | None,
    unit: str | None,
    bundle: Path | None,
    read_options: ReadOptions,
) -> None:
    """Forecast the hours after the last reading."""
    if plot:
        check_writable(plot, files)
    models = load_bundle(bundle)
    recording = load_with_readings(files, read_options)
    last = next(event.time for event in reversed(recording.events) if event.kind is Kind.CGM)
    engine = Engine(models, recording.clock)
    for event in recording.events:
        if event.time >= last - memory(event.kind):
            engine.add(event)
    result = engine.result(last)
    assert result.stale_at is not None
    # A dose logged after the last reading counts, for as long as that reading would have been current.
    entries = [event.time for event in recording.events if event.kind in _ENTRIES and event.time <= result.stale_at]
    result = engine.result_with_entries(max([last, *entries]))
    now = _now(recording.clock)
    shown_unit = UNIT_NAMES[unit] if unit else recording.unit
    if plot:
        from glucast.cli.plots.forecast import plot_forecast

        plot_forecast(recording, result, shown_unit, plot)
    if as_json:
        click.echo(json.dumps(_as_json(result, recording.clock, now), indent=1))
    else:
        click.echo(describe(result, recording.clock, shown_unit, now))


def _now(clock: Clock) -> float:
    """A file with no offsets is taken to be on this machine's wall clock."""
    return datetime.now().replace(tzinfo=UTC).timestamp() if clock.is_wall else time.time()


def _as_json(result: Result, clock: Clock, now: float) -> dict[str, Any]:
    assert result.time is not None and result.stale_at is not None
    forecast, untreated, showable = result.forecast, result.untreated, shown(result)
    later = forecast.at_120 if forecast and forecast.at_120 else (None, None, None)
    points = zip(forecast.minutes, forecast.glucose, forecast.low, forecast.high, strict=True) if forecast else ()
    return {
        "time": clock.iso(result.time),
        "age_minutes": round((now - result.time) / MINUTE, 1),
        "is_current": result.time - 2 * MINUTE <= now <= result.stale_at,
        "unit": Unit.MGDL,
        "glucose": _rounded(result.glucose, 2),
        "calibrated": _rounded(result.calibrated, 2),
        "trend": _rounded(result.trend, 2),
        "forecast": [
            {"minutes": minutes, "glucose": round(glucose, 1), "low": round(low, 1), "high": round(high, 1)}
            for minutes, glucose, low, high in points
        ],
        "p_low": round(forecast.p_low, 3) if forecast else None,
        "alert": result.alert,
        "status": result.status,
        "fingerstick_set_aside": None if result.set_aside is None else clock.iso(result.set_aside),
        "untreated": [{"minutes": minutes, "glucose": round(untreated.at(minutes), 1)} for minutes in untreated.minutes]
        if untreated
        else [],
        "untreated_30": round(untreated.at(30), 1) if untreated else None,
        "untreated_60": round(untreated.at(60), 1) if untreated else None,
        "untreated_minutes_to_low": untreated and untreated.minutes_to_low,
        "insulin_on_board": _rounded(result.insulin_on_board, 2),
        **{f"{name}_120": _rounded(value, 1) for name, value in zip(("forecast", "low", "high"), later, strict=True)},
        "p_low_7h": _rounded(forecast.p_low_7h, 3) if forecast else None,
        "usual_p_low_7h": _rounded(forecast.usual_p_low_7h, 3) if forecast else None,
        **explained(result, clock.iso),
        "show": [field.name for field in fields(showable) if getattr(showable, field.name) is not None],
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
