"""Score a bundle on the older Dexcom sensors of the JDRF trial: the first two weeks of each even-numbered person.

The files do not name the sensor. A Dexcom is taken to be one that reports every five minutes and misses more than one
reading in twenty. The odd-numbered people are kept for trying choices on.
"""

import json
from pathlib import Path

import click
import numpy as np

from glucast.bundle import load_bundle
from glucast.clock import DAY, MINUTE
from glucast.importers import find_people
from glucast_bridge.events import Kind
from glucast_trainer.forecast.scores import group_scores, run_engine

_LEAST_READINGS = 300


@click.command(help=__doc__)
@click.argument("jdrf", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--bundle", "bundles", multiple=True, type=click.Path(exists=True, path_type=Path), help="Score this too."
)
def main(jdrf: Path, bundles: tuple[Path, ...]) -> None:
    chosen = []
    for person in find_people([jdrf]):
        if int(person.name[-1]) % 2 == 0:
            recording = person.read()
            times = np.array([event.time for event in recording.of_kind(Kind.CGM)])
            gaps = np.diff(times[times < times[:1] + 14 * DAY]) / MINUTE
            if len(gaps) >= _LEAST_READINGS and np.median(gaps) < 6 and np.mean(gaps > 7.5) > 0.05:
                chosen.append((recording, times[0] + 14 * DAY))
    for bundle in map(load_bundle, (None, *bundles)):
        scores = group_scores([run_engine(bundle, recording, until=until) for recording, until in chosen])
        rounded = {name: round(value, 2) for name, value in scores.items()}
        click.echo(json.dumps({"bundle": bundle.name, "people": len(chosen)} | rounded, indent=1))


if __name__ == "__main__":
    main()
