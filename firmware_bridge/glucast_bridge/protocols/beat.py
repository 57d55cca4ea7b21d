"""Which of one uploader's readings its sensor did not measure. Files and live feeds share this rule.

Loop can upload each reading again a minute later, and Trio uploads a typed value as if it were a reading. The first
hides a fall, and the second can look like a rise. A reading is judged only by those before it, and is left out only
just after a kept one that is no higher, so no low is ever lost. Times are seconds, and values mg/dL.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from glucast_bridge.events import SAME_MOMENT, Event

# Between the readings of most sensors.
USUAL_INTERVAL = 300.0
_JITTER = 30.0
# A copy follows its reading within the first. After less quiet than the second, it may be a one-minute sensor's next.
_COPY_WITHIN, _QUIET_BEFORE_COPY = 90.0, 180.0
# Four readings in this time are a one-minute sensor's, which has no beat to be off.
_FOUR_FAST_READINGS = 200.0
# `extra` needs no more of the earlier readings than this.
CONTEXT = 12


class Extra(StrEnum):
    REPEATED = "repeated"
    OFF_BEAT = "off_beat"


class Judged(NamedTuple):
    time: float
    value: float
    is_kept: bool = True


def extra(earlier: Sequence[Judged], time: float, value: float) -> Extra | None:
    """Why a reading is to be left out, if it is. `earlier` are those before it, oldest first, kept or not."""
    recent = earlier[-CONTEXT:]
    last = next((it for it in reversed(recent) if it.is_kept), None)
    if last is None or value < last.value or time - last.time >= USUAL_INTERVAL - SAME_MOMENT:
        return None
    times = [*(it.time for it in recent), time]
    if any(fourth - first <= _FOUR_FAST_READINGS for first, fourth in zip(times, times[3:], strict=False)):
        return None
    gaps_before = [last.time - it.time for it in recent if it.time < last.time]
    is_copy = value == last.value and time - last.time <= _COPY_WITHIN and last == recent[-1]
    if is_copy and all(gap >= _QUIET_BEFORE_COPY for gap in gaps_before):
        return Extra.REPEATED
    if all(any(abs(gap - beats * USUAL_INTERVAL) <= _JITTER for gap in gaps_before) for beats in (1, 2)):
        return Extra.REPEATED if value == last.value else Extra.OFF_BEAT
    return None


def without_extras(readings: Iterable[Event]) -> tuple[list[Event], Counter[Extra]]:
    """Of one uploader's readings, oldest first: those to keep, and how many were left out for each reason."""
    judged: list[Judged] = []
    kept: list[Event] = []
    left_out: Counter[Extra] = Counter()
    for reading in readings:
        if reason := extra(judged, reading.time, reading.value):
            left_out[reason] += 1
        else:
            kept.append(reading)
        judged.append(Judged(reading.time, reading.value, reason is None))
    return kept, left_out


def is_on_beat(*times: float) -> bool:
    """Whether each of these follows the one before by the usual interval."""
    return all(abs(later - earlier - USUAL_INTERVAL) <= _JITTER for earlier, later in pairwise(times))


def uploader_of(device: object) -> str:
    """Who uploaded a Nightscout entry, by its `device`; "" if it does not say.

    xDrip+ marks single readings of one sensor with "::Backfill", "::Insufficient" and the like.
    """
    return " ".join(device.partition("::")[0].split()) if isinstance(device, str) else ""
