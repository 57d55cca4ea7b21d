"""Training examples from one person's readings, and from versions of them that other sensors might have given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.forecast.features import Features
from glucast.result import FORECAST_MINUTES, LATER_MINUTES
from glucast.signals.grid import OBSERVED_WITHIN
from glucast.signals.history import History
from glucast_bridge.events import Kind
from glucast_trainer.forecast.examples import find_examples, observed_future

_STRETCH_DAYS = 35
_SHORT_STRETCHES_A_MONTH = 6


@dataclass(frozen=True)
class PopulationExamples:
    """`future` has the 12 steps and `later` the reading in two hours; both are NaN where no real reading was near."""

    times: np.ndarray
    features: np.ndarray
    future: np.ndarray
    later: np.ndarray

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: np.ndarray | slice) -> "PopulationExamples":
        return PopulationExamples(*(column[chosen] for column in vars(self).values()))

    @property
    def changes(self) -> np.ndarray:
        return self.future - self.features[:, :1]

    @property
    def later_changes(self) -> np.ndarray:
        return self.later - self.features[:, 0]

    @staticmethod
    def join(several: list["PopulationExamples"]) -> "PopulationExamples":
        return PopulationExamples(
            *(
                np.concatenate(columns)
                for columns in zip(*(vars(examples).values() for examples in several), strict=True)
            )
        )


def as_recorded(history: History) -> PopulationExamples:
    return _examples(history, history)


def as_other_sensors(history: History, random: np.random.Generator) -> PopulationExamples:
    """Slower, noisier and gappier sensors, first hours and first days, and files on the wrong time zone."""
    times = history[Kind.CGM].times
    several = []
    for length in _stretch_lengths(times[-1] - times[0], random):
        start = random.uniform(times[0], max(times[-1] - length, times[0]))
        seen_times, seen = _degrade(*history[Kind.CGM].between(start, start + length), random)
        hours_off = random.integers(-10, 11) if random.random() < 0.35 else 0
        clock = Clock(offsets=((start, history.clock.utc_offset(start) + hours_off * HOUR),))
        several.append(_examples(_history(clock, seen_times, seen), history))
    return PopulationExamples.join(several)


def _history(clock: Clock, times: np.ndarray, glucose: np.ndarray) -> History:
    history = History(clock)
    history[Kind.CGM].extend(times, glucose)
    return history


def _stretch_lengths(span: float, random: np.random.Generator) -> Iterator[float]:
    yield min(span, _STRETCH_DAYS * DAY)
    for _ in range(int(min(span / DAY, 90) / 30 * _SHORT_STRETCHES_A_MONTH) + 1):
        yield random.uniform(0.5, 2) * DAY
        for _ in range(3):
            yield random.uniform(0.5, 4) * HOUR


def _degrade(times: np.ndarray, glucose: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    interval = random.choice([5, 5, 10, 15, 15]) * MINUTE
    kept, due = [], -np.inf
    dropouts = random.choice([0.0, 0.01, 0.04])
    for index, time in enumerate(times.tolist()):
        if time >= due:
            kept.append(index)
            silence = random.choice([5, 5, 10, 20, 45, 130]) * MINUTE if random.random() < dropouts else 0.0
            due = time + interval + silence - OBSERVED_WITHIN
    noise = random.choice([0.0, 0.0, 1.0, 3.0]) * random.standard_normal(len(kept))
    return times[kept], np.maximum(np.round(glucose[kept] + noise), np.minimum(glucose[kept], 40))


def _examples(seen: History, truth: History) -> PopulationExamples:
    times = find_examples(seen).times
    future = observed_future(truth[Kind.CGM], times, (*FORECAST_MINUTES, LATER_MINUTES)).astype(np.float32)
    return PopulationExamples(times, Features().at_each(seen, times), future[:, :-1], future[:, -1])
