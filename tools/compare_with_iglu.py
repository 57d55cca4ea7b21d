"""The clinic report beside iglu-python, on real recordings: python -m tools.compare_with_iglu PATH...

Each file is one person. It prints the largest difference in each figure, and fails if an episode count differs.
"""

import sys
from pathlib import Path

import click
import iglu_python as iglu
import numpy as np
import pandas as pd

from glucast.bundle import load_bundle
from glucast.clock import DAY
from glucast.hba1c.summary import DAYS
from glucast.importers import read_recording
from glucast.looking_back.report.figures import make_report
from glucast.recording import Demographics, Recording
from glucast_bridge.events import Event, Kind

_EPISODES = {
    "low": ("hypo", "lv1"),
    "very_low": ("hypo", "lv2"),
    "high": ("hyper", "lv1"),
    "very_high": ("hyper", "lv2"),
}


def by_iglu(readings: list[Event]) -> tuple[dict[str, float], dict[str, int]]:
    """The figures and the episode counts, for readings by the wall clock. iglu is given whole mg/dL."""
    times, _, values = zip(*readings, strict=True)
    glucose = pd.Series(np.round(values), pd.to_datetime(times, unit="s"))
    figures = {
        "mean": iglu.mean_glu(glucose),
        "gmi": iglu.gmi(glucose),
        "cv_percent": iglu.cv_glu(glucose),
        "gri": iglu.gri(glucose),
        "wear_percent": iglu.active_percent(glucose.copy(), tz="UTC", range_type="manual")["active_percent"],
        "in_range": iglu.in_range_percent(glucose)["in_range_70_180"],
        "very_low": iglu.below_percent(glucose)["below_54"],
    }
    counts = iglu.episode_calculation(glucose, tz="UTC").set_index(["type", "level"])["total_episodes"]
    return figures, {name: int(counts[key]) for name, key in _EPISODES.items()}


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("--fortnights", default=1, help="How many to take of each person, from their last reading back.")
def main(paths: tuple[Path, ...], fortnights: int) -> None:
    bundle, differences, counts, unequal = load_bundle(), [], 0, 0
    for path in paths:
        recording = read_recording([path])
        readings = recording.of_kind(Kind.CGM)
        for _ in range(fortnights):
            if len(readings) < 100:
                break
            start = readings[-1].time - DAYS * DAY
            ours = make_report(Recording(readings, recording.clock), DAYS, bundle, Demographics()).to_json()
            figures, episodes = by_iglu([it for it in readings if it.time > start])
            differences.append({name: abs((ours | ours["ranges"])[name] - value) for name, value in figures.items()})
            counts += len(episodes)
            if wrong := {
                name: (ours["episodes"][name], it) for name, it in episodes.items() if ours["episodes"][name] != it
            }:
                unequal += len(wrong)
                click.echo(f"{path.name}, to {ours['end']}: ours and iglu's {wrong}")
            readings = [it for it in readings if it.time <= start]
    click.echo(pd.DataFrame(differences).agg(["median", "max"]).round(3).to_string())
    click.echo(f"{len(differences)} fortnights: {counts - unequal} of {counts} episode counts are equal")
    sys.exit(unequal > 0)


if __name__ == "__main__":
    main()
