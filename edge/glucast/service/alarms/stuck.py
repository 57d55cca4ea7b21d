"""A sensor that has died can go on giving its last value."""

from collections.abc import Sequence

from glucast.clock import MINUTE
from glucast.signals.grid import MAX_GAP

# Real glucose holds one value this long well under once in 100 days; docs/reference/service.md has the figure.
_TOO_LONG = 120 * MINUTE
# mg/dL. At these and beyond, a sensor reports the end of its range for as long as glucose stays there.
_LOWEST, _HIGHEST = 40, 399


def stuck_for(times: Sequence[float], values: Sequence[float]) -> float | None:
    """Seconds for which these readings, oldest first, have ended on one value, if that is too long to be true."""
    if not len(values) or not _LOWEST < values[-1] < _HIGHEST:
        return None
    first = len(values) - 1
    while first and values[first - 1] == values[-1] and times[first] - times[first - 1] <= MAX_GAP:
        first -= 1
    return seconds if (seconds := times[-1] - times[first]) >= _TOO_LONG else None
