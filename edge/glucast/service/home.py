"""What the outputs may ask of the running service."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.storage.journal import Journal
from glucast_bridge.timebase import Timebase


@dataclass(frozen=True)
class RunningHome:
    """See `outputs.base.Home`."""

    time: Timebase
    alarms: AlarmKeeper
    journal: Journal
    snooze_episode: Callable[[str, float], bool]

    def take_answer(self, key: str, age: float) -> None:
        self.snooze_episode(key, age)

    def is_unanswered(self, key: str, as_of: int) -> bool:
        return self.alarms.is_unanswered(key, as_of)

    def recall(self, subject: str) -> Any:
        return self.journal.state.get(f"outputs/{subject}")

    def remember(self, subject: str, value: Any) -> None:
        self.journal.remember(f"outputs/{subject}", value)
