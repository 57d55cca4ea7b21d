"""When two records are one event. Files and live feeds share these rules."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

from glucast_bridge.events import Event, Kind

# Seconds within which the same value again is a copy. Apps that pass a dose on move it by one to three.
COPIED_WITHIN = {
    Kind.BOLUS: 20.0,
    Kind.BASAL_DOSE: 20.0,
    Kind.CARBS: 20.0,
    Kind.FINGERSTICK: 60.0,  # listed again as a calibration
    Kind.SENSOR_START: 3600.0,  # some uploaders send it again with every reading
}
SAME_AMOUNT = 0.006  # U or g: rounding to two decimals
SAME_GLUCOSE = 0.95  # mg/dL: rounding to 0.1 mmol/L. It is under 1, so that a 69 is never taken for a 70
_SAME_STAMP = 5.0  # seconds between a reading and its copy as a fingerstick
_NEXT_READING = 16 * 60.0  # seconds; the slowest sensors give one every 15 minutes
_MOST_COMPARED = 50  # bounds the time taken by records whose stamps are all alike


def find_copies(events: Sequence[Event], seconds: float) -> list[int]:
    """The indexes of those that repeat an earlier one. `events` are of one kind, and sorted.

    A copy is measured from the original, so a long chain of equal values is not taken for one event.
    """
    kept: list[Event] = []
    copies = []
    for index, event in enumerate(events):
        tolerance = SAME_GLUCOSE if event.kind is Kind.FINGERSTICK else SAME_AMOUNT
        kept = [other for other in kept[-_MOST_COMPARED:] if event.time - other.time <= seconds]
        if any(abs(event.value - other.value) <= tolerance for other in kept):
            copies.append(index)
        else:
            kept.append(event)
    return copies


def twins_of_readings(
    tests: Sequence[Event], times: Sequence[float], values: Sequence[float], before: float = _SAME_STAMP
) -> list[Event]:
    """The tests that have the value of a reading at their own time, or up to `before` seconds earlier."""

    def is_twin(test: Event) -> bool:
        first, end = bisect_left(times, test.time - before), bisect_right(times, test.time + _SAME_STAMP)
        return any(abs(value - test.value) <= SAME_GLUCOSE for value in values[max(first, end - _MOST_COMPARED) : end])

    return list(filter(is_twin, tests))


def copies_of_readings(tests: Sequence[Event], times: Sequence[float], values: Sequence[float]) -> list[Event]:
    """The sensor's own values, filed as tests. One test can equal the sensor by chance, so it takes a run of them."""
    return in_runs(twins_of_readings(in_runs(tests), times, values))


def in_runs(tests: Sequence[Event]) -> list[Event]:
    """Those that follow or precede another as a sensor's readings do. `tests` are sorted."""
    pairs = (pair for pair in pairwise(tests) if pair[1].time - pair[0].time <= _NEXT_READING)
    return list(dict.fromkeys(test for pair in pairs for test in pair))
