"""Low voltage, which restarts a Pi, damages its card and drops USB speakers."""

from contextlib import suppress
from pathlib import Path

from glucast.clock import DAY, Clock
from glucast_bridge.timebase import Timebase

_MONITORS = Path("/sys/class/hwmon")


class PowerWatch:
    """It reads only the kernel's memory, so it may run on the event loop."""

    LOOK_EVERY = 2.0  # seconds; the kernel forgets a dip after so long

    def __init__(self, time: Timebase) -> None:
        self._time = time
        self._alarm: Path | None = None
        self._last_dip: float | None = None
        for name in _MONITORS.glob("*/name"):
            with suppress(OSError):
                if name.read_text().strip() == "rpi_volt":
                    self._alarm = name.with_name("in0_lcrit_alarm")

    @property
    def has_sensor(self) -> bool:
        return self._alarm is not None

    def problem(self, clock: Clock) -> str | None:
        """It lasts for a day, so that a dip in the night is seen in the morning."""
        with suppress(OSError):
            if self._alarm and self._alarm.read_text().strip() == "1":
                self._last_dip = self._time.monotonic()
        if self._last_dip is None or (ago := self._time.monotonic() - self._last_dip) >= DAY:
            return None
        return (
            f"The Pi's voltage was too low, last at {clock.to_datetime(self._time.now() - ago):%H:%M}. That can stop "
            "it or damage its card. Use the official power supply, and a speaker with a supply of its own."
        )
