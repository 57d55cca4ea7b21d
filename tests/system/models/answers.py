"""Prints what each bundle in a folder answers, and which of its models ran. It needs numpy and an interpreter only."""

import json
import platform
import sys
from pathlib import Path

import numpy as np

from glucast import Clock, Engine, Event, Kind, load_bundle
from glucast.bundle import Part
from glucast.clock import DAY, HOUR
from glucast.hba1c import Estimator, Records, TimedValues
from glucast.hba1c.evidence import Evidence
from glucast.recording import Demographics
from glucast.runtime import interpreter_module

ran = set()
open_model = Part.open_model


class Watched:
    def __init__(self, part, name, **sizes):
        self._model, self._content = open_model(part, name, **sizes), part.models[name].content

    def __call__(self, row):
        ran.add(self._content)
        return self._model(row)

    def each(self, rows):
        ran.add(self._content)
        return self._model.each(rows)

    def __getattr__(self, name):
        return getattr(self._model, name)


def glucose(bundle, events):
    """The mg/dL and the chances at every reading of the last six hours. The clock makes them an evening."""
    engine, figures, chances = Engine(bundle, Clock(offsets=((0, 23 * HOUR - events[-1].time % DAY),))), [], []
    for event in events:
        engine.add(event)
        if event.kind is Kind.CGM and event.time > events[-1].time - 6 * HOUR:
            result = engine.result(event.time)
            figures.append(result.calibrated)
            if forecast := result.forecast:
                figures += [*forecast.glucose, *forecast.low, *forecast.high, *forecast.at_120]
                chances += [chance for chance in (forecast.p_low, forecast.p_low_7h) if chance is not None]
    return figures, chances


def hba1c(bundle):
    """The estimates of each method, and the cascades' chances, from CGM or fingersticks and with or without a lab."""
    fitted, now = Estimator(bundle).fitted, 20_000 * DAY
    percents, chances = [], []
    times = now - np.arange(90 * 48, 0, -1) * HOUR / 2
    for mean in (120, 190) if fitted else ():
        values = mean * (1 + 0.25 * np.sin(times / HOUR / 3.1) + 0.1 * np.sin(times / DAY))
        for readings in ({"cgm": TimedValues(times, values)}, {"fingersticks": TimedValues(times[::11], values[::11])}):
            for labs in (TimedValues(), TimedValues.of([now - 50 * DAY], [7.4])):
                evidence = Evidence(Records(**readings, labs=labs), Clock(), now, Demographics(40, "F", 12))
                for method in sorted(fitted.methods - fitted.cascades.keys()):
                    result = Estimator(bundle, method).answer(evidence)
                    percents += [estimate.percent for estimate in (result.now, result.outlook) if estimate]
                for cascade in sorted(fitted.cascades) if evidence.islam_features else ():
                    stages = fitted.stage_chances(cascade, evidence.islam_features).values()
                    chances += [chance for scheme in stages for chance in scheme if chance is not None]
    return percents, chances


def main(folder):
    Part.open_model = lambda part, name, **sizes: Watched(part, name, **sizes)
    events = [Event(time, Kind(kind), value) for time, kind, value in json.loads((folder / "events.json").read_text())]
    # A calibration applies only to sensors with the cadence that it was fitted to.
    from_slow_sensor = [event for event in events if event.kind is not Kind.CGM or event.time % 900 == 0]
    answers = {}
    for path in sorted(folder.glob("*.zip")):
        bundle = load_bundle(path)
        ran.clear()
        percents, chances = hba1c(bundle)
        (fast, fast_chances), (slow, slow_chances) = glucose(bundle, events), glucose(bundle, from_slow_sensor)
        chances += fast_chances + slow_chances
        answers[path.stem] = {"mgdl": fast + slow, "percents": percents, "chances": chances}
        models = {f"{name}/{key}": model for name, part in bundle.parts.items() for key, model in part.models.items()}
        answers[path.stem]["idle"] = [name for name, model in models.items() if model.content not in ran]
    runtime = f"{interpreter_module().__name__.partition('.')[0]} {platform.machine()}"
    print(json.dumps({"runtime": runtime, "answers": answers}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
