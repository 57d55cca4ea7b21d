"""Score the untreated path on real treated lows.

Scored are the readings under 80 mg/dL with 10 g or more logged in the last 20 minutes, and nothing in the next hour.
DATA holds the folders t1d-uom and azt1d-full.
"""

from collections import defaultdict
from pathlib import Path

import click
import numpy as np

from glucast.bundle import Bundle, load_bundle
from glucast.clock import HOUR, MINUTE
from glucast.importers import find_people
from glucast.recording import Recording
from glucast_bridge.events import Kind
from glucast_trainer.forecast.scores import LOW, reading_after, run_engine

# The path's constants were chosen on these, and on all of AZT1D.
_TUNED_ON = {"2301", "2304", "2307", "2314", "2403", "2405"}
_UNDER, _LEAST_GRAMS, _LATELY = 80.0, 10.0, 20 * MINUTE


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data: Path) -> None:
    bundle, groups = load_bundle(), defaultdict(list)
    for folder in ("t1d-uom", "azt1d-full"):
        for person in find_people([data / folder]):
            if (recording := person.read()).of_kind(Kind.CARBS):
                groups[folder].append(rows := _treated(bundle, recording))
                if folder == "t1d-uom" and person.name not in _TUNED_ON:
                    groups["t1d-uom, not tuned on"].append(rows)
    for name, people in groups.items():
        now, said, truth = np.vstack(people).T
        click.echo(
            f"{name}: {len(people)} people, {len(now)} readings. At 60 min: RMSE {_rms(said - truth):.1f} mg/dL "
            f"(persistence {_rms(now - truth):.1f}), bias {np.mean(said - truth):+.1f}. "
            f"Said low {np.mean(said < LOW):.0%}, were low {np.mean(truth < LOW):.0%}; "
            f"of those, said low {np.mean(said[truth < LOW] < LOW):.0%}."
        )


def _treated(bundle: Bundle, recording: Recording) -> np.ndarray:
    """Rows of the reading, the path at 60 minutes (with none, the reading), and the reading then."""
    shown, meals = run_engine(bundle, recording), recording.of_kind(Kind.CARBS)
    times, now, said = shown.times, shown.glucose, shown.column("untreated_60")
    eaten_at, eaten = np.array([meal.time for meal in meals]), np.cumsum([0, *(meal.value for meal in meals)])
    grams = eaten[eaten_at.searchsorted(times, "right")] - eaten[eaten_at.searchsorted(times - _LATELY)]
    entries = np.sort([event.time for event in meals + recording.of_kind(Kind.BOLUS)])
    is_quiet = entries.searchsorted(times, "right") == entries.searchsorted(times + HOUR, "right")
    truth = reading_after(times, now, 60)
    scored = (now < _UNDER) & (grams >= _LEAST_GRAMS) & is_quiet & np.isfinite(truth)
    return np.column_stack([now, np.where(np.isnan(said), now, said), truth])[scored]


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


if __name__ == "__main__":
    main()
