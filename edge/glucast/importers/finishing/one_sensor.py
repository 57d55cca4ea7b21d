"""Takes one sensor's readings from a file that apps have filled, so that a change is never a step between two."""

import math
from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from glucast.clock import MINUTE
from glucast_bridge.events import SAME_MOMENT
from glucast_bridge.protocols.beat import CONTEXT, USUAL_INTERVAL, Judged, extra

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_WITHIN_A_BEAT = USUAL_INTERVAL - SAME_MOMENT
_JITTER = 30.0  # seconds
_SILENT_AFTER, _LONGEST_INTERVAL = 7 * MINUTE, 17 * MINUTE
_SAME_LEVEL = 10.0  # mg/dL
_LOW = 70.0  # mg/dL


def extras(times: Floats, values: Floats) -> Mask:
    """Repeats and typed values among one uploader's readings, which are in order.

    This is the live feed's rule. A file also shows what came next, so a reading that began a new beat is kept.
    """
    is_extra = np.zeros(len(times), bool)
    if not np.any(np.diff(times) < _WITHIN_A_BEAT):
        return is_extra
    judged: deque[Judged] = deque(maxlen=CONTEXT)
    last_kept = -math.inf
    for index, (time, value) in enumerate(zip(map(float, times), map(float, values), strict=True)):
        if time - last_kept < _WITHIN_A_BEAT and extra(list(judged), time, value):
            is_extra[index] = not _beat_has_moved(times[index + 1 : index + CONTEXT] - last_kept)
        last_kept = last_kept if is_extra[index] else time
        judged.append(Judged(time, value, not is_extra[index]))
    return is_extra


def _beat_has_moved(later: Floats) -> bool:
    """`later` are the seconds from the last kept reading to those that follow the one in doubt."""
    soon = later[later <= 2 * USUAL_INTERVAL + _JITTER]
    on_beat = np.abs(soon[:, None] - (USUAL_INTERVAL, 2 * USUAL_INTERVAL)) <= _JITTER
    return len(soon) > 0 and not on_beat.any()


def of_other_uploaders(times: Floats, values: Floats, uploaders: NDArray[np.intc]) -> Mask:
    """The readings, which are in order, that came while another uploader was in use.

    One stays in use until it falls silent, or until another is low and lower than it.
    """
    is_unused = np.zeros(len(times), bool)
    points = list(zip(times.tolist(), values.tolist(), strict=True))
    indexes: defaultdict[int, list[int]] = defaultdict(list)
    for index, uploader in enumerate(uploaders.tolist()):
        indexes[uploader].append(index)
    following = {index: later for own in indexes.values() for index, later in pairwise(own)}
    used, interval = 0, USUAL_INTERVAL
    for index in range(1, len(points)):
        if uploaders[index] == uploaders[used]:
            interval = points[index][0] - points[used][0]
        else:
            next_used = points[following[used]] if used in following else (math.inf, 0.0)
            is_unused[index] = _is_needless(points[index], points[used], next_used, interval)
        used = used if is_unused[index] else index
    return is_unused


_Point = tuple[float, float]


def _is_needless(reading: _Point, before: _Point, after: _Point, interval: float) -> bool:
    """`before` and `after` are the used uploader's. Another may fill a hole between them only at the same level."""
    time, value = reading
    if value < _LOW and (value < before[1] or time - before[0] >= _SILENT_AFTER):
        return False
    if min(time - before[0], after[0] - time) < min(_WITHIN_A_BEAT, max(0.85 * interval, SAME_MOMENT)):
        return True
    if after[0] - before[0] <= _LONGEST_INTERVAL:
        level = before[1] + (after[1] - before[1]) * (time - before[0]) / (after[0] - before[0])
        return abs(value - level) > _SAME_LEVEL
    return time - before[0] < _SILENT_AFTER and abs(value - before[1]) > _SAME_LEVEL
