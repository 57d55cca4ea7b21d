"""Three-hour periods of the local day, in which readings are answered together.

Whatever the engine learns about a person (habits, the band, dosing) is renewed only as a period starts. So one pass of
numpy serves all the readings of a period in a replay, and the same code serves the single new reading of a device.
"""

from collections.abc import Iterable, Iterator
from itertools import compress, groupby
from typing import NamedTuple

from glucast.clock import HOUR, Clock

PERIOD = 3 * HOUR


class LocalPeriod(NamedTuple):
    """`local_start` is local time, counted as if it were UTC. `times` are of some of its readings, in order."""

    local_start: float
    utc_offset: float
    times: list[float]

    def only(self, chosen: list[bool]) -> "LocalPeriod":
        return self if all(chosen) else self._replace(times=list(compress(self.times, chosen)))


def periods(clock: Clock, times: Iterable[float], length: float = PERIOD) -> Iterator[LocalPeriod]:
    def start_and_offset(time: float) -> tuple[float, float]:
        offset = clock.utc_offset(time)
        return (time + offset) // length * length, offset

    for key, together in groupby(times, start_and_offset):
        yield LocalPeriod(*key, list(together))
