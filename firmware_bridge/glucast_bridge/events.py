"""The event: what every device, file and form turns into."""

from enum import StrEnum
from typing import NamedTuple

MGDL_PER_MMOL = 18.016

# A sensor's LO and HI are readings, not faults.
SENSOR_LOW = 39.0
SENSOR_HIGH = 401.0
# So are a meter's, which measures from 20 to 600 mg/dL. They are bounds, not exact values.
METER_LOW = 19.0
METER_HIGH = 601.0
# Seconds. Readings this near are two values for one moment: two uploaders can stamp one reading that far apart.
SAME_MOMENT = 45.0


class Kind(StrEnum):
    CGM = "cgm"  # mg/dL
    FINGERSTICK = "fingerstick"  # mg/dL
    BOLUS = "bolus"  # U
    BASAL_DOSE = "basal_dose"  # U
    BASAL_RATE = "basal_rate"  # U/h, until the next
    CARBS = "carbs"  # g
    CALORIES = "calories"  # kcal eaten
    HBA1C = "hba1c"  # %, from a lab
    HEART_RATE = "heart_rate"  # per minute
    BREATHING_RATE = "breathing_rate"  # per minute
    ACTIVITY = "activity"  # g
    PEAK_ACCELERATION = "peak_acceleration"  # g
    POSTURE = "posture"  # degrees from upright
    SKIN_TEMPERATURE = "skin_temperature"  # °C
    STEPS = "steps"  # count since the last, stamped when its period ends
    SENSOR_START = "sensor_start"  # always 1


WEARABLE_KINDS = frozenset(
    {
        Kind.HEART_RATE,
        Kind.BREATHING_RATE,
        Kind.ACTIVITY,
        Kind.PEAK_ACCELERATION,
        Kind.POSTURE,
        Kind.SKIN_TEMPERATURE,
        Kind.STEPS,
    }
)

# Inclusive. Wide on purpose: these catch a wrong unit or an invalid-value marker, not an unusual day.
PLAUSIBLE_RANGE: dict[Kind, tuple[float, float]] = {
    Kind.CGM: (10, 1000),
    Kind.FINGERSTICK: (10, 1000),
    Kind.BOLUS: (0, 100),
    Kind.BASAL_DOSE: (0, 300),
    Kind.BASAL_RATE: (0, 50),
    Kind.CARBS: (0, 1000),
    Kind.CALORIES: (0, 10_000),
    Kind.HBA1C: (3, 20),
    Kind.HEART_RATE: (20, 250),
    Kind.BREATHING_RATE: (1, 90),
    Kind.ACTIVITY: (0, 16),
    Kind.PEAK_ACCELERATION: (0, 16),
    Kind.POSTURE: (-180, 180),
    Kind.SKIN_TEMPERATURE: (10, 50),
    Kind.STEPS: (0, 100_000),
    Kind.SENSOR_START: (1, 1),
}


class Event(NamedTuple):
    """`time` is seconds since 1970 in UTC; a file with no offsets has its wall clock counted as if it were UTC."""

    time: float
    kind: Kind
    value: float


def is_plausible(kind: Kind, value: float) -> bool:
    lowest, highest = PLAUSIBLE_RANGE[kind]
    return lowest <= value <= highest
