"""What an output is given to deliver."""

from dataclasses import dataclass, field

from glucast.service.alarms.levels import Alarm

TEST = "test"
FAULT = "fault"


@dataclass(frozen=True)
class Notification:
    """`alert` is an `Alarm`, `TEST` or `FAULT`."""

    alert: str
    title: str
    message: str
    glucose: float | None = None  # mg/dL, if the alarm rests on a value
    time: float | None = None  # when these words were made
    sounds_as: Alarm | None = None  # whose priority it takes; None for a fault, which should wake nobody
    count: int = 1  # 1 at an episode's first sounding, and one more at each after it
    snooze_key: str | None = field(default=None, repr=False)  # for `Service.snooze_episode`
