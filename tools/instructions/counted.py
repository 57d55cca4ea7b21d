"""What is counted, in the emulator: the service's imports and models, and then the last day of each file of events."""

import json
import os
import sys
from importlib import import_module
from itertools import groupby
from pathlib import Path

# A Pi's service reads a Bluetooth or serial device, or a server.
_IMPORTS = ("glucast.cli.run", "glucast.cli.runner", "bleak.backends.bluezdbus.client", "serial")


def mark() -> None:
    os.getsid(0)


def main(files: list[str]) -> None:
    for name in _IMPORTS:
        import_module(name)
    from glucast import Engine, Event, Kind, load_bundle

    bundle = load_bundle()
    Engine(bundle)
    mark()
    for file in files:
        before, day = ([Event(t, Kind(kind), v) for t, kind, v in part] for part in json.loads(Path(file).read_text()))
        moments = [list(events) for _, events in groupby(day, lambda it: it.time)]
        engine = Engine(bundle)
        for event in before:
            engine.add(event)
        engine.result(before[-1].time)
        mark()
        for events in moments:
            for event in events:
                engine.add(event)
            if any(it.kind is Kind.CGM for it in events):
                result = engine.result(events[0].time)
        mark()
        assert result.forecast, "the readings got no forecast"


if __name__ == "__main__":
    main(sys.argv[1:])
