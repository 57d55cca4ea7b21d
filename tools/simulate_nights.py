"""Score the untreated path and the warning on simulated nights: too much insulin at 01:00, then no food or 15 g.

The patients are simglucose's UVa/Padova ones. Numbers 1 to 5 of each age group were used to choose the path's
constants, and 6 to 10 were not. simglucose pins an old `gym`, so it gets an environment of its own in the work folder.
"""

import json
import math
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any

import click

from glucast import Engine, Event, Kind, Result, load_bundle, replay
from glucast.bundle import Bundle
from glucast.clock import MINUTE
from glucast.files import replacing
from glucast.forecast.shown import LOW_ALERTS

_GROUPS = ("adolescent", "adult", "child")
_REQUIREMENTS = ("simglucose==0.2.11", "setuptools<80")  # it imports pkg_resources
_LOW = 70
_INTO_THE_LOW, _AFTER_A_RESCUE, _HOUR = 6, 4, 12  # readings

Errors = dict[str, list[float]]


@click.command(help=__doc__)
@click.option("--unseen", is_flag=True, help="Use patients 6 to 10.")
@click.option("--no-basal", is_flag=True, help="Leave the basal rate out of the log.")
@click.option("--folder", type=click.Path(file_okay=False, path_type=Path), default="build/simulated")
def main(unseen: bool, no_basal: bool, folder: Path) -> None:
    bundle, leads, rescues = load_bundle(), [], 0
    unfed: Errors = defaultdict(list)
    fed: Errors = defaultdict(list)
    for patient in (f"{group}#{number + 5 * unseen:03}" for number in range(1, 6) for group in _GROUPS):
        simulated = _simulated(patient, folder)
        days = [event for event in _events(simulated["days"]) if not (no_basal and event.kind is Kind.BASAL_RATE)]
        for results, first_low in _lows(bundle, days, simulated["nights"]):
            _add_errors(unfed, results, range(first_low + _INTO_THE_LOW + 1))
            warned = [result.alert in LOW_ALERTS for result in results[:first_low]]
            leads.append((first_low - [*warned, True].index(True), [*reversed(warned), False].index(False)))
        for results, first_low in _lows(bundle, days, simulated["rescues"]):
            _add_errors(fed, results, range(first_low, first_low + _AFTER_A_RESCUE + 1))
            rescues += 1
    _report(f"Simulated: {len(leads)} nights that went low, with no food.", unfed)
    first, unbroken = (5 * median(each) for each in zip(*leads, strict=True))
    click.echo(f"Median warning: {first:.0f} min from the first alert, {unbroken:.0f} from the one that then stayed on")
    _report(f"Simulated: {rescues} lows with 15 g and nothing more, for 20 minutes from the food.", fed)


def _lows(bundle: Bundle, days: list[Event], nights: list[Any]) -> Iterator[tuple[list[Result], int]]:
    """A night's results, and which is its first low. Not for a night that began low, or never went low."""
    for night in map(_events, nights):
        glucose = [event.value for event in night if event.kind is Kind.CGM]
        if first_low := next((index for index, value in enumerate(glucose) if value < _LOW), 0):
            engine = Engine(bundle)
            for event in days:
                engine.add(event)
            yield list(replay(engine, night)), first_low


def _add_errors(errors: Errors, results: list[Result], scored: range) -> None:
    for result, later in zip(results[scored.start : scored.stop], results[scored.start + _HOUR :], strict=False):
        now, truth = result.glucose, later.glucose
        assert now is not None and truth is not None
        errors["untreated path"].append((result.untreated.at(60) if result.untreated else now) - truth)
        errors["usual forecast"].append((result.forecast.at(60)[0] if result.forecast else now) - truth)
        errors["persistence"].append(now - truth)


def _report(title: str, errors: Errors) -> None:
    click.echo(title)
    for name, each in errors.items():
        rmse = math.sqrt(fmean(error**2 for error in each))
        click.echo(f"At 60 min, {name}: RMSE {rmse:.1f} mg/dL, bias {fmean(each):+.1f}")


def _events(rows: list[tuple[int, str, float]]) -> list[Event]:
    return [Event(minute * MINUTE, Kind(kind), value) for minute, kind, value in rows]


def _simulated(patient: str, folder: Path) -> dict[str, Any]:
    saved, environment = folder / f"nights-and-rescues-{patient}.json", folder / "environment"
    if not saved.exists():
        if not (environment / "ready").exists():
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            subprocess.run([environment / "bin/python", "-m", "pip", "install", "--quiet", *_REQUIREMENTS], check=True)
            (environment / "ready").touch()
        click.echo(patient, err=True)
        script = Path(__file__).with_name("uva_padova_nights.py")
        with replacing(saved) as scratch:
            scratch.write_bytes(subprocess.check_output([environment / "bin/python", script, patient]))
    return json.loads(saved.read_text())


if __name__ == "__main__":
    main()
