"""The engine's answers for a recording under a config's levels, which may differ by day and by night."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

from glucast.alerts import Thresholds
from glucast.bundle import Bundle
from glucast.clock import Clock
from glucast.engine import AlertsEngine, Engine, replay
from glucast.recording import Recording
from glucast.result import Result
from glucast.service.config import Config

# By the levels, and then by the time of the reading.
Answers = dict[Thresholds, dict[float, Result]]


def _levels_of(config: Config) -> list[Thresholds]:
    return list(dict.fromkeys([config.thresholds, *([config.night.thresholds] if config.night else [])]))


def on_clock(config: Config, clock: Clock) -> Config:
    """The same settings, with the night and the hours of duty by a recording's clock."""
    config = replace(config)
    vars(config)["clock"] = clock  # in place of the one that it would work out
    return config


def results_under(config: Config, recording: Recording, bundle: Bundle) -> Iterator[Result]:
    """One for each reading, under the levels of its hour."""
    config, levels = on_clock(config, recording.clock), _levels_of(config)
    engines = [Engine(bundle, recording.clock, it, config.therapy) for it in levels]
    for results in zip(*(replay(it, recording.events) for it in engines), strict=True):
        assert results[0].time is not None
        yield results[levels.index(config.thresholds_at(results[0].time))]


def engine_answers(
    configs: Sequence[Config],
    recording: Recording,
    bundle: Bundle,
    start: float = -math.inf,
    on_reading: Callable[[float], None] = lambda time: None,
) -> Answers:
    """For the readings after `start`, with only what the alarms use. The configs must agree on the therapy."""
    first = bisect_right(recording.events, start, key=itemgetter(0))
    engine = AlertsEngine(
        bundle, recording.clock, [it for config in configs for it in _levels_of(config)], configs[0].therapy
    )
    for event in recording.events[:first]:
        engine.add(event)
    for result in replay(engine, recording.events[first:]):
        on_reading(result.time or start)
    return {levels: {time: it for time, it in own.items() if time > start} for levels, own in engine.alerts.items()}
