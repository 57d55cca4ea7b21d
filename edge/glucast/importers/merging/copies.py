"""Copies that only show when a person's files lie side by side."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucast.clock import MINUTE
from glucast.importers.finishing.file_events import FileEvents, TimedValues
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.copies import copies_of_readings, twins_of_readings
from glucast_bridge.protocols.treatment_log import settle

_READING_SHOWN_FOR = 6 * MINUTE  # one period of the sensor, and a stamp's lost seconds
_BOLUS_AFTER_INPUT = (-MINUTE, 5 * MINUTE)  # some exports stamp a bolus when it ends


def with_treatments_settled(files: Sequence[FileEvents]) -> list[FileEvents]:
    """Nightscout's treatments are often fetched in pages, and one page can take back or cut short another's."""
    holders = [file for file in files if file.treatments]
    if not holders:
        return list(files)
    settled = settle(document for file in holders for document in file.treatments)
    holder = max(holders, key=lambda file: len(file.treatments))
    holder.report.merged.update(copy.kind for copy in settled.copies)
    if settled.unmatched:
        grams = -sum(event.value for event in settled.unmatched)
        holder.report.notes.append(f"{grams:g} g of negative carbohydrate had no earlier meal to come off")
    by_kind: defaultdict[Kind, list[Event]] = defaultdict(list)
    for event in settled.events:
        by_kind[event.kind].append(event)
    series = {kind: TimedValues.of(events) for kind, events in by_kind.items()}
    # They join as one more file, whose copies are already counted.
    return [*files, replace(holder, series=series, report=replace(holder.report, merged=Counter()), typed=[])]


def real_tests(series: dict[Kind, TimedValues], files: Sequence[FileEvents]) -> TimedValues:
    """The fingersticks, without the sensor's own values. Calibrating a sensor by those would prove it perfect."""
    tests, readings = series[Kind.FINGERSTICK].events(Kind.FINGERSTICK), series[Kind.CGM]
    if not tests:
        return series[Kind.FINGERSTICK]
    times, values = array("d", readings.times.tobytes()), array("d", readings.values.tobytes())
    boluses = series[Kind.BOLUS].times

    def is_at_a_bolus(test: Event) -> bool:
        earliest, latest = (test.time + seconds for seconds in _BOLUS_AFTER_INPUT)
        return bool(np.searchsorted(boluses, latest, "right") > np.searchsorted(boluses, earliest))

    typed = [test for file in files for test in file.typed if is_at_a_bolus(test)]
    inputs = twins_of_readings(typed, times, values, _READING_SHOWN_FOR)
    copies = {*inputs, *copies_of_readings(tests, times, values)}
    for file in files:
        if file.is_strict and Kind.FINGERSTICK in file.series:
            copies.difference_update(file.series[Kind.FINGERSTICK].events(Kind.FINGERSTICK))
    return TimedValues.of([test for test in tests if test not in copies])
