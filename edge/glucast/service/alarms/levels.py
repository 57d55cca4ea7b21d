"""The alarms, the household's rules for them, and every limit that deciding uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from glucast.alerts import Thresholds
from glucast.clock import HOUR, MINUTE
from glucast_bridge.sources.base import CAN_ALARM_FOR

# Seconds. A sensor whose newest reading is older than this is silent, however lately the reading arrived.
OLDEST_CURRENT = HOUR
# A low that is older than this when it is found is history.
OLDEST_LOW = CAN_ALARM_FOR
# From this age, a sensor's clear reading ends a meter's low that nobody has answered.
METER_OUTRANKS_FOR = 30 * MINUTE
# Just under a five-minute sensor's interval. Judged over this, a one-minute sensor flaps no more than that one.
NOISE_WINDOW = 4.5 * MINUTE
# Trouble is over when it has been away for this long.
QUIET_AFTER = 15 * MINUTE
# A reading that is well clear ends an episode sooner, if it is this much later than the last that was not.
RECOVERED_AFTER = 9 * MINUTE
# A feed that hovers about an hour late is in one episode of silence until its readings are younger than this.
HEARD_AGAIN = 40 * MINUTE
# For sources to connect after a start, and for the rest of a backfill to follow an old low.
GRACE = 30.0
# For a first reading when the store, which may hold a low, cannot be read. Any source has been polled by then.
WAIT_WITHOUT_HISTORY = 3 * MINUTE
# An output that has failed for this long holds up nobody behind it.
FAILED_AFTER = MINUTE
# Whoever is off duty is last in line, by this much.
OFF_DUTY_WAIT = 30 * MINUTE
# mg/dL past a level at which a reading is clear of it whatever the noise.
WELL_CLEAR_OF_LOW, WELL_CLEAR_OF_HIGH = 20.0, 60.0


class Alarm(StrEnum):
    """The engine's alert states, and silence from the sensor."""

    URGENT_LOW = "urgent_low"
    LOW = "low"
    LOW_SOON = "low_soon"
    NO_DATA = "no_data"
    HIGH = "high"


class Trouble(StrEnum):
    """What an episode is of."""

    LOW = "low"
    NO_DATA = "no_data"
    HIGH = "high"


@dataclass(frozen=True)
class Level:
    """Minutes. `acknowledged` is how long "Got it" holds if the alarm goes on."""

    title: str
    trouble: Trouble
    repeat: float
    snoozes: tuple[int, ...]
    acknowledged: float


LEVELS = {
    Alarm.URGENT_LOW: Level("Urgent low", Trouble.LOW, repeat=5, snoozes=(15, 30), acknowledged=15),
    Alarm.LOW: Level("Low", Trouble.LOW, repeat=10, snoozes=(15, 30, 60), acknowledged=30),
    Alarm.LOW_SOON: Level("Low soon", Trouble.LOW, repeat=15, snoozes=(15, 30, 60), acknowledged=120),
    Alarm.NO_DATA: Level("No data", Trouble.NO_DATA, repeat=20, snoozes=(30, 60, 180), acknowledged=480),
    Alarm.HIGH: Level("High", Trouble.HIGH, repeat=60, snoozes=(30, 60, 180), acknowledged=480),
}
LOWS = (Alarm.LOW_SOON, Alarm.LOW, Alarm.URGENT_LOW)  # mildest first
VITAL = (Alarm.URGENT_LOW, Alarm.LOW, Alarm.NO_DATA)  # these must wake someone, at any hour


@dataclass(frozen=True)
class Recipient:
    name: str
    alarms: frozenset[Alarm] = frozenset(Alarm)
    delay: float = 0.0  # seconds that an alarm goes unanswered before they are told
    is_on_duty: bool = True


@dataclass(frozen=True)
class Rules:
    thresholds: Thresholds = field(default_factory=Thresholds)  # those of this moment
    repeat_minutes: Mapping[Alarm, float] = field(default_factory=dict)
    no_data_minutes: float = 20
    high_minutes: float = 0
    has_sensor: bool = True
    had_sensor: bool = False  # the config before this one had, whatever the record knows
    recipients: tuple[Recipient, ...] = ()


def severity(alarm: Alarm | None) -> int:
    """1 to 3 for the lows, mildest first, and 0 for anything else."""
    return LOWS.index(alarm) + 1 if alarm in LOWS else 0


def worst(*alarms: Alarm | None) -> Alarm | None:
    """The worst low among them, or else the first that is an alarm."""
    return max(filter(None, alarms), key=severity, default=None)


def trouble_of(alarm: Alarm) -> Trouble:
    return LEVELS[alarm].trouble


def covers(alarm: Alarm, other: Alarm) -> bool:
    """Whether to tell of `alarm`, or to silence it, does the same for `other`: itself, or a milder low."""
    return alarm is other or severity(alarm) > severity(other) > 0


def low_level(glucose: float, thresholds: Thresholds) -> Alarm | None:
    return Alarm.URGENT_LOW if glucose < thresholds.urgent_low else Alarm.LOW if glucose < thresholds.low else None
