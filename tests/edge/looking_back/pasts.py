"""Made-up pasts with lows, highs and gaps, and the ways to hand them to Glucast."""

from contextlib import closing

import numpy as np
from click.testing import CliRunner

from glucast.cli import main
from glucast.clock import DAY, MINUTE, Clock
from glucast.importers import write_events
from glucast.service.storage.store import MANUAL, Row, Store
from glucast_bridge.events import Kind
from tests.people import START, readings


def rough(days, minutes=5, seed=0, start=START, gaps=True):
    """Readings that pass every consensus limit, hover about them, and now and then go missing."""
    random = np.random.default_rng(seed)
    times = np.arange(0, days * DAY, minutes * MINUTE)
    waves = sum(np.sin(2 * np.pi * times / (hours * 3600) + random.uniform(0, 6)) for hours in (2.9, 5.3, 13.7))
    values = np.clip(130 * np.exp(0.36 * waves) + random.normal(0, 3, len(times)), 39, 401).round()
    is_kept = np.ones(len(times), bool)
    for first in random.integers(1, len(times) - 200 // minutes, int(2 * days) * gaps):
        is_kept[first : first + max(random.choice([5, 15, 40, 45, 50, 180]) // minutes, 1)] = False
    return [it for it, kept in zip(readings(values, minutes, start), is_kept, strict=True) if kept]


def nightly_dips(days, lowest, start=START):
    """Level at 120, but for a steady fall from 01:00 to `lowest` at 03:00, and back by 04:00."""
    hours = np.arange(0, days * 24, 5 / 60) % 24
    values = np.interp(hours, [1, 3, 3.3, 4], [120, lowest, lowest, 120]).round()
    return readings(values + (values == 120) * (np.arange(len(hours)) % 2), start=start)


def as_file(path, events, clock=Clock(is_wall=True)):  # noqa: B008
    write_events(sorted(events), clock, path)
    return path


def store_events(folder, events):
    with closing(Store.open(folder / "glucast.db")) as store:
        store.write(Row(*it, "sensor" if it.kind is Kind.CGM else MANUAL) for it in events)


def stored_rows(folder):
    with closing(Store.open_to_read(folder / "glucast.db")) as store:
        return list(store.rows())


def run(*words, status=0):
    result = CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
