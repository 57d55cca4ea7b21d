"""The record: what has happened, oldest first. Its classes' and fields' names are those of the store, and stay."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TypeVar

from glucast.service.alarms.levels import Alarm, Trouble


@dataclass(frozen=True, kw_only=True)
class Fact:
    at: float
    number: int = 0  # its place in the record, which `add` gives it


Record = tuple[Fact, ...]
F = TypeVar("F", bound=Fact)


@dataclass(frozen=True, kw_only=True)
class Started(Fact):
    """The service started, or was given its first sensor."""

    era: int = 0
    has_sensor: bool = True
    has_history: bool = True  # the store could be read


@dataclass(frozen=True, kw_only=True)
class Value(Fact):
    """A reading or a fingerstick arrived."""

    value: float
    source: str
    time: float  # by the wall clock, as in the store
    measured: float
    era: int = 0
    level: Alarm | None = None  # what it calls for; in the record, by the value alone
    is_fingerstick: bool = False
    is_typed: bool = False
    is_in_doubt: bool = False  # its stamp cannot be believed, so `measured` is its arrival: the latest possible
    is_history: bool = False  # a low that was found too late to raise anything
    is_set_aside: bool = False
    is_stuck: bool = False  # its sensor has given this one value for too long
    waited: float = 0.0  # seconds before `at` from which it was to be had, as while the service was down
    # These two are filled in from `Judged`.
    calibrated: float | None = None
    interval: float | None = None

    @property
    def lowest(self) -> float:
        return min(self.value, self.calibrated or self.value)


@dataclass(frozen=True, kw_only=True)
class Judged(Fact):
    """The engine answered for a reading, or the levels rose over it. This can make a low worse, and never milder."""

    of: int
    level: Alarm | None = None
    calibrated: float | None = None
    interval: float | None = None  # seconds between its sensor's readings


@dataclass(frozen=True, kw_only=True)
class Withdrawn(Fact):
    of: int


@dataclass(frozen=True, kw_only=True)
class Redated(Fact):
    """The wall clock stepped, and the store now has the value under this time."""

    of: int
    time: float


@dataclass(frozen=True, kw_only=True)
class SetAside(Fact):
    """Someone said that this sensor has been taken off; or it counts again."""

    source: str
    is_aside: bool = True


class Phase(StrEnum):
    QUIET = "quiet"
    ACTIVE = "active"  # the evidence calls for an alarm
    EASING = "easing"  # it no longer does, but that may be noise: the episode goes on
    RECOVERED = "recovered"  # the episode is over, and only a snooze still holds


@dataclass(frozen=True, kw_only=True)
class Changed(Fact):
    """A trouble entered another phase or level."""

    trouble: Trouble
    phase: Phase
    level: Alarm | None = None  # while it is active
    is_by_meter: bool = False  # no sensor calls for it
    last_measured: float | None = None  # as it eases: the last value that called for it


@dataclass(frozen=True, kw_only=True)
class OfAlarm(Fact):
    """What belongs to the episode of an alarm."""

    alarm: Alarm


@dataclass(frozen=True, kw_only=True)
class Sounded(OfAlarm):
    count: int  # in this episode


@dataclass(frozen=True, kw_only=True)
class WaitBegan(OfAlarm):
    """This level sounded for the first time in its episode, or since it was answered."""


@dataclass(frozen=True, kw_only=True)
class Answered(OfAlarm):
    ends: float
    is_acknowledgement: bool = False
    since: float  # when the silence began that this one renews, or else `at`
    source: str | None = None  # of the value that the alarm rested on
    by: str | None = None  # the name of their phone or recipient, if that is known
    waited: float = 0.0  # seconds before `at` at which it was given, on a phone


@dataclass(frozen=True, kw_only=True)
class Resumed(Fact):
    """Someone turned the sound back on; or, for one trouble, took back the value that they had silenced."""

    trouble: Trouble | None = None


@dataclass(frozen=True, kw_only=True)
class Told(OfAlarm):
    recipient: str
    began: float  # when it was sent
    is_sure: bool = True  # otherwise the server took it, and never answered


@dataclass(frozen=True, kw_only=True)
class Failed(OfAlarm):
    """The first of a run of attempts that did not get through."""

    recipient: str
    began: float
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Replaced(Fact):
    """A recipient's settings changed, so whoever has that name now has been told nothing."""

    recipient: str


def add(record: Record, *facts: Fact) -> Record:
    first = record[-1].number + 1 if record else 1
    return (*record, *(replace(fact, number=number) for number, fact in enumerate(facts, first)))


def every(kind: type[F], facts: Iterable[Fact]) -> list[F]:
    return [fact for fact in facts if isinstance(fact, kind)]


def since_last(facts: Record, is_boundary: Callable[[Fact], object]) -> Record:
    """The facts after the last such boundary, or all of them if there is none."""
    for index in reversed(range(len(facts))):
        if is_boundary(facts[index]):
            return facts[index + 1 :]
    return facts


def starts_of_this_era(record: Record) -> list[Started]:
    """A record always holds a start."""
    starts = every(Started, record)
    return [start for start in starts if start.era == starts[-1].era]
