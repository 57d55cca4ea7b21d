"""Which alert state is in force. Each state is harder to leave than to enter, so none flaps at its threshold."""

from dataclasses import dataclass
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.result import Alert

_URGENT_MARGIN = 6.0
_LOW_MARGIN = 8.0
_HIGH_MARGIN = 20.0


@dataclass(frozen=True)
class Thresholds:
    """mg/dL. The defaults are the consensus levels of Battelino et al. 2019."""

    urgent_low: float = 54.0
    low: float = 70.0
    high: float = 250.0

    def __post_init__(self) -> None:
        if not (40 <= self.urgent_low < self.low <= 110 and 120 <= self.high <= 400):
            raise GlucastError(
                f"the thresholds {self.urgent_low:.0f}, {self.low:.0f} and {self.high:.0f} mg/dL cannot be used; "
                "choose 40 <= urgent_low < low <= 110, and high from 120 to 400"
            )


class LowRisk(NamedTuple):
    """Whether the risk of a low is enough to start a warning, and enough to keep one that stands."""

    start_warning: bool
    keep_warning: bool

    def __or__(self, other: "LowRisk") -> "LowRisk":
        if not (other.start_warning or other.keep_warning):
            return self
        return LowRisk(self.start_warning or other.start_warning, self.keep_warning or other.keep_warning)


def next_alert(
    previous: Alert | None, glucose: float, calibrated: float, risk: LowRisk, thresholds: Thresholds
) -> Alert | None:
    lowest = min(glucose, calibrated)
    was_low = previous in (Alert.LOW, Alert.URGENT_LOW)
    if lowest < thresholds.urgent_low + (_URGENT_MARGIN if previous is Alert.URGENT_LOW else 0):
        return Alert.URGENT_LOW
    if lowest < thresholds.low:
        return Alert.LOW
    # Just over the line, a low ends only if it is unlikely to come back.
    if was_low and risk.keep_warning and lowest < thresholds.low + _LOW_MARGIN:
        return Alert.LOW
    if risk.start_warning or (risk.keep_warning and previous is Alert.LOW_SOON):
        return Alert.LOW_SOON
    if calibrated > thresholds.high - (_HIGH_MARGIN if previous is Alert.HIGH else 0):
        return Alert.HIGH
    return None
