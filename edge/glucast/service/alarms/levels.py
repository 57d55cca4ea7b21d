"""The alarms, and how often each repeats and how long it can be silenced."""

from dataclasses import dataclass
from enum import StrEnum


class Alarm(StrEnum):
    """The engine's alert states, and silence from the sensor."""

    URGENT_LOW = "urgent_low"
    LOW = "low"
    LOW_SOON = "low_soon"
    NO_DATA = "no_data"
    HIGH = "high"


@dataclass(frozen=True)
class Level:
    """Minutes. `acknowledged` is how long an acknowledgement holds if the alert goes on."""

    title: str
    repeat: float
    snoozes: tuple[int, ...]
    acknowledged: float


LEVELS = {
    Alarm.URGENT_LOW: Level("Urgent low", repeat=5, snoozes=(15, 30), acknowledged=15),
    Alarm.LOW: Level("Low", repeat=10, snoozes=(15, 30, 60), acknowledged=30),
    Alarm.LOW_SOON: Level("Low soon", repeat=15, snoozes=(15, 30, 60), acknowledged=120),
    Alarm.NO_DATA: Level("No data", repeat=20, snoozes=(30, 60, 180), acknowledged=480),
    Alarm.HIGH: Level("High", repeat=60, snoozes=(30, 60, 180), acknowledged=480),
}
LOWS = (Alarm.LOW_SOON, Alarm.LOW, Alarm.URGENT_LOW)  # mildest first


def severity(alarm: Alarm | None) -> int:
    """1 to 3 for the lows, mildest first, and 0 for anything else."""
    return LOWS.index(alarm) + 1 if alarm in LOWS else 0


def worst(*alarms: Alarm | None) -> Alarm | None:
    """The worst low among them, or else the first that is an alarm."""
    return max(filter(None, alarms), key=severity, default=None)


def told_of(alarm: Alarm, sounds_as: Alarm, is_sensor_lost: bool) -> set[Alarm]:
    """The alarms that one sounding stands for. It goes to the outputs of each, and repeats as often as any."""
    return {alarm, sounds_as, Alarm.NO_DATA if is_sensor_lost else alarm}
