"""The 5-minute grid, laid backwards from a reading, and its causal imputation."""

import numpy as np

from glucast.clock import HOUR, MINUTE
from glucast.signals.history import Series

STEP = 5 * MINUTE
# A grid point this near to a reading counts as observed; any other is imputed.
OBSERVED_WITHIN = STEP / 2
# The longest silence that still counts as one run of readings: a 15-minute sensor may miss one.
MAX_GAP = 35 * MINUTE
# Many files carry no sensor_start. A silence this long may be a new sensor warming up.
NEW_SENSOR_SILENCE = 2 * HOUR
# The longest gap that a straight line fills; a whole meal can hide in a longer one.
MAX_BRIDGED = 120 * MINUTE


def resample(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value at each wanted time, and its distance in seconds from the nearest reading.

    A gap up to `MAX_BRIDGED` is filled by a line between its two ends, and a longer one by the reading that ends it.
    Nothing is extrapolated, so an imputed value never leaves the range of the readings. For a causal result, want no
    time after the newest reading that is known by now.
    """
    after = times.searchsorted(wanted)
    earlier, later = times.take(after - 1, mode="clip"), times.take(after, mode="clip")
    filled = np.interp(np.where(later - earlier > MAX_BRIDGED, later, wanted), times, values)
    return filled, np.abs(np.minimum(wanted - earlier, later - wanted))


def recent_grid(readings: Series, time: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """`resample` at the `steps` grid points that end at the reading at `time`, oldest first."""
    times, values = readings.between(time - steps * STEP - MAX_BRIDGED, time)
    return resample(times, values, time - STEP * np.arange(steps - 1, -1, -1))


def opens_a_slot(readings: Series, index: int, slot: float = STEP) -> bool:
    """True for the first reading of each `slot` seconds of the clock."""
    return index == 0 or readings.time_at(index) // slot != readings.time_at(index - 1) // slot


def open_slots(readings: Series, times: list[float], slot: float = STEP) -> list[int]:
    """Which of these reading times, by index, open a slot."""
    return [index for index, time in enumerate(times) if opens_a_slot(readings, readings.count_until(time) - 1, slot)]


def slot_openers(readings: Series, start: float, end: float, slot: float) -> list[float]:
    """The times of all the readings with start < time <= end that open a slot."""
    times = readings.between(start - slot, end)[0]
    return times[(np.diff(times // slot, prepend=-np.inf) > 0) & (times > start)].tolist()
