"""`glucast report`."""

import json
import time
from dataclasses import replace
from pathlib import Path

import click

from glucast.bundle import load_bundle
from glucast.cli.answering import bundle_option
from glucast.cli.configured import config_path_option, is_named_on_command_line
from glucast.cli.reading import load, reading_options
from glucast.errors import GlucastError
from glucast.files import check_writable, replacing
from glucast.hba1c.summary import DAYS
from glucast.importers import ReadOptions
from glucast.looking_back import MOST_REPORT_DAYS
from glucast.looking_back.report.figures import make_report, stored_recording
from glucast.looking_back.report.page import Origin, as_html, cautions
from glucast.looking_back.stored import own_files, stored_bundle, with_zone_of
from glucast.recording import Recording
from glucast.service.config import parse_config
from glucast.service.config.last_good import load_or_last_good
from glucast.units import UNIT_NAMES
from glucast_bridge.events import Kind

_MOST_FILES_NAMED = 3


@click.command(name="report")
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--days", type=click.IntRange(1, MOST_REPORT_DAYS), default=DAYS, help="Up to the last reading.  [default: 14]"
)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="The HTML file.  [default: glucast-report-DATE.html]"
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with glucose in mg/dL. Only -o then writes a file.")
@click.option(
    "--unit",
    type=click.Choice(list(UNIT_NAMES), case_sensitive=False),
    metavar="[mg/dL|mmol/L]",
    help="The report's unit.  [default: that of the config, or of the files]",
)
@bundle_option
@config_path_option
@reading_options
def command(
    files: tuple[Path, ...],
    days: int,
    output: Path | None,
    as_json: bool,
    unit: str | None,
    bundle: Path | None,
    config_path: Path,
    read_options: ReadOptions,
) -> None:
    """Write a report for the clinic, which prints on two pages.

    It is of these files, or else of the store. The service may keep running.
    """
    # Files may be someone else's, so they get this machine's name and settings only on request.
    has_config = is_named_on_command_line() or not files
    missing_ok = not is_named_on_command_line()
    config = load_or_last_good(config_path, missing_ok=missing_ok) if has_config else parse_config("", config_path)
    inputs = (*files, *own_files(config), *([bundle] if bundle else []))
    if output:
        check_writable(output, inputs)
    if files:
        recording, origin = _read(files, read_options)
        recording = recording if read_options.timezone else with_zone_of(config, recording)
    else:
        recording, origin = stored_recording(config, now := time.time()), Origin(now=now)
    models = load_bundle(bundle or (None if files else stored_bundle(config.folder)))
    report = make_report(recording, days, models, config.person)
    for caution in cautions(report, origin.now):
        click.echo(f"glucast: warning: {caution}", err=True)
    if output or not as_json:
        output = output or Path(f"glucast-report-{report.days[-1].date}.html")
        check_writable(output, inputs)
        shown = UNIT_NAMES[unit.lower()] if unit else config.unit if has_config else recording.unit
        with replacing(output) as scratch:
            scratch.write_text(as_html(report, shown, config.person_name, origin), "utf-8", "replace")
        click.echo(f"Wrote {output}. Open it in a browser to print it.", err=as_json or not output.is_file())
    if as_json:
        click.echo(json.dumps(report.to_json(), allow_nan=False))


def _read(files: tuple[Path, ...], options: ReadOptions) -> tuple[Recording, Origin]:
    warnings: list[str] = []

    def warn(new: list[str]) -> None:
        warnings.extend(new)
        options.warn(new)

    recording = load(files, replace(options, warn=warn))
    if not recording.of_kind(Kind.CGM):
        raise GlucastError(f"{', '.join(map(str, files))}: holds no CGM readings to report on; add a sensor's export")
    more = len(files) - _MOST_FILES_NAMED
    names = ", ".join(it.resolve().name[:60] for it in files[:_MOST_FILES_NAMED]) + f" and {more} more" * (more > 0)
    return recording, Origin(names, lacks_doses=any("that was not read" in it for it in warnings))
