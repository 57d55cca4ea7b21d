"""`glucast replay`"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import click

from glucast.bundle import Bundle, load_bundle
from glucast.cli.answering import bundle_option, files_argument, load_with_readings
from glucast.cli.reading import reading_options
from glucast.clock import Clock
from glucast.files import check_writable, replacing
from glucast.importers import ReadOptions
from glucast.looking_back.answers import engine_answers, results_under
from glucast.looking_back.stored import own_files, with_zone_of
from glucast.recording import Recording
from glucast.result import Result
from glucast.service.config import Config, load_config, parse_config

COLUMNS = (
    *("time", "glucose", "calibrated"),
    *("forecast_30", "low_30", "high_30", "forecast_60", "low_60", "high_60"),
    *("p_low", "alert", "status"),
    *("untreated_30", "untreated_60", "insulin_on_board", "forecast_120", "low_120", "high_120", "p_low_7h"),
)


@click.command()
@files_argument
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The CSV of readings to write, in mg/dL.")
@click.option(
    "--alarms", type=click.Path(path_type=Path), metavar="PATH", help="The CSV of soundings to write, in mg/dL."
)
@click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    metavar="PATH",
    help="Use this config's levels and recipients. Nothing is sent to them.  [default: the default settings]",
)
@bundle_option
@reading_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    alarms: Path | None,
    config_path: Path | None,
    bundle: Path | None,
    read_options: ReadOptions,
) -> None:
    """Write one row for each CGM reading, as the device would have shown it.

    With --alarms, write one row for each sounding, with someone who says "Got it" at once.
    """
    if not (output or alarms):
        raise click.UsageError("Give -o for the readings, --alarms for the soundings, or both.")
    if output and alarms and output.resolve() == alarms.resolve():
        raise click.UsageError("-o and --alarms need a file each.")
    config = load_config(config_path) if config_path else parse_config("", Path("config.toml"))
    for path in filter(None, (output, alarms)):
        check_writable(
            path, (*files, *filter(None, (bundle, config_path)), *(own_files(config) if config_path else ()))
        )
    models, recording = load_bundle(bundle), load_with_readings(files, read_options)
    if not read_options.timezone:
        recording = with_zone_of(config, recording)
    if output:
        _write_readings(results_under(config, recording, models), recording.clock, output)
    if alarms:
        _write_soundings(config, recording, models, alarms)


def _write_readings(results: Iterable[Result], clock: Clock, output: Path) -> None:
    rows = answered = 0
    with replacing(output) as scratch, scratch.open("w", newline="", encoding="utf-8") as table:
        table.write(",".join(COLUMNS) + "\n")
        for result in results:
            table.write(_line(result, clock))
            rows += 1
            answered += result.forecast is not None
    click.echo(f"Wrote {output}: {rows:,} readings, {answered:,} with a forecast.", err=not output.is_file())


def _write_soundings(config: Config, recording: Recording, bundle: Bundle, output: Path) -> None:
    from glucast.looking_back.soundings import CAVEAT, play

    soundings = play(config, recording, engine_answers([config], recording, bundle)).soundings
    with replacing(output) as scratch, scratch.open("w", newline="", encoding="utf-8") as table:
        table.write("time,alarm,glucose\n")
        for it in soundings:
            glucose = "" if it.glucose is None else f"{round(it.glucose, 2):g}"
            table.write(f"{recording.clock.iso(it.time)},{it.alarm},{glucose}\n")
    counts = "".join(f", {count:,} {alarm}" for alarm, count in Counter(it.alarm for it in soundings).most_common())
    click.echo(f"Wrote {output}: {len(soundings):,} soundings{counts}. {CAVEAT}", err=not output.is_file())


def _line(result: Result, clock: Clock) -> str:
    """No cell can hold a comma or a quote."""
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
    return ",".join(f"{it:.1f}" for it in values)
