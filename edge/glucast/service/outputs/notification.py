"""What an output is given to deliver."""

from dataclasses import dataclass, field, replace

from glucast.service.alarms.levels import Alarm

TEST = "test"
FAULT = "fault"
ANSWERED, OVER = "answered", "over"


@dataclass(frozen=True)
class Notification:
    """`alert` is an `Alarm`, `TEST`, `FAULT`, `ANSWERED` or `OVER`."""

    alert: str
    title: str
    message: str
    glucose: float | None = None  # mg/dL, if the alarm rests on a value
    time: float | None = None  # when these words were made
    sounds_as: Alarm | None = None  # whose priority it takes; None for what should wake nobody
    count: int = 1  # 1 at an episode's first sounding, and one more at each after it
    snooze_key: str | None = field(default=None, repr=False)  # for `Service.snooze_episode`
    is_repeated: bool = False  # the alarm has gone unanswered until its first repeat
    as_of: int = 0  # the number of the last fact in the alarms' record

    def about(self, person: str | None) -> "Notification":
        return replace(self, title=f"{self.title} ({person})", message=f"{person}: {self.message}") if person else self
