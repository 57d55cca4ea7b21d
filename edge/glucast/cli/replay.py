"""`glucast replay`"""

from pathlib import Path

import click

from glucast.bundle import load_bundle
from glucast.cli.answering import bundle_option, files_argument, load_with_readings
from glucast.cli.reading import reading_options
from glucast.clock import Clock
from glucast.engine import Engine, replay
from glucast.files import check_writable, replacing
from glucast.importers import ReadOptions
from glucast.result import Result

COLUMNS = (
    *("time", "glucose", "calibrated"),
    *("forecast_30", "low_30", "high_30", "forecast_60", "low_60", "high_60"),
    *("p_low", "alert", "status"),
    *("untreated_30", "untreated_60", "insulin_on_board", "forecast_120", "low_120", "high_120", "p_low_7h"),
)


@click.command()
@files_argument
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path), help="The CSV to write, in mg/dL.")
@bundle_option
@reading_options
def command(files: tuple[Path, ...], output: Path, bundle: Path | None, read_options: ReadOptions) -> None:
    """Write one row for each CGM reading, as the device would have shown it."""
    check_writable(output, (*files, *([bundle] if bundle else [])))
    models = load_bundle(bundle)
    recording = load_with_readings(files, read_options)
    results = replay(Engine(models, recording.clock), recording.events)
    rows = answered = 0
    with replacing(output) as scratch, scratch.open("w", newline="", encoding="utf-8") as table:
        table.write(",".join(COLUMNS) + "\n")
        for result in results:
            table.write(_line(result, recording.clock))
            rows += 1
            answered += result.forecast is not None
    click.echo(f"Wrote {output}: {rows:,} readings, {answered:,} with a forecast.", err=not output.is_file())


def _line(result: Result, clock: Clock) -> str:
    """No cell can hold a comma or a quote, so the csv module would only add time."""
    assert result.time is not None and result.glucose is not None and result.calibrated is not None
    forecast, untreated, on_board = result.forecast, result.untreated, result.insulin_on_board
    cells = (
        f"{clock.iso(result.time)},{round(result.glucose, 2):g},{round(result.calibrated, 2):g}",
        f"{_with_band(forecast.at(30))},{_with_band(forecast.at(60))},{forecast.p_low:.3f}" if forecast else ",,,,,,",
        result.alert or "",
        result.status,
        f"{untreated.at(30):.1f},{untreated.at(60):.1f}" if untreated else ",",
        "" if on_board is None else f"{on_board:.2f}",
        _with_band(forecast.at_120) if forecast and forecast.at_120 else ",,",
        f"{forecast.p_low_7h:.3f}" if forecast and forecast.p_low_7h is not None else "",
    )
    return ",".join(cells) + "\n"


def _with_band(values: tuple[float, float, float]) -> str:
    return "%.1f,%.1f,%.1f" % values  # noqa: UP031  (faster than `format`)
