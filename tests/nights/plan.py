"""A night as data. Times are true seconds from its start; glucose is mg/dL."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

MINUTE, HOUR = 60, 3600
HISTORY = 30 * MINUTE  # what the sources hold when the night starts
FEEDS, CLOUDS = ("nightscout", "xdrip", "juggluco"), ("dexcom-share", "librelinkup")
ALARMS = ("urgent_low", "low", "low_soon", "no_data", "high")
NEWS = ("answered", "over")
TYPED = "manual"
DAILY_LIMIT = 250  # messages, at ntfy.sh
# The faults that end the service. It starts again when they end.
RESTARTS = ("stop", "kill", "power_cut")
DISK_FAULTS = ("disk_error", "slow_disk")
OUTPUT_FAULTS = ("output_refuses", "output_hangs", "output_is_slow")


class Value(NamedTuple):
    """A reading, or a fingerstick. The source has it from `available`."""

    measured: float
    available: float
    value: float
    source: str = "first"
    is_fingerstick: bool = False
    stamp_error: float = 0.0
    uploader: str = ""

    @property
    def sensor(self):
        return f"{self.source}/{self.uploader}" if self.uploader else self.source


class Fault(NamedTuple):
    """`kind` is one of `RESTARTS`, "sleep", or a method of `Faults`. It lasts from `start` to `end`."""

    kind: str
    start: float
    end: float
    detail: object = None


class Act(NamedTuple):
    """What the person does unprompted. `kind` is a method of `Person`."""

    time: float
    kind: str
    detail: object = None


class Recipient(NamedTuple):
    name: str
    delay: float = 0.0
    takes: tuple = ALARMS
    duty: tuple | None = None  # from and until, in whole minutes, within the day that the night begins

    def at(self, time):
        """As the household's rules make them at that time, with someone on duty who has no delay."""
        if self.duty is None:
            return self
        start, end = self.duty
        if start <= time < end if start < end else not end <= time < start:
            return self
        takes = tuple(it for it in self.takes if it in ("urgent_low", "low", "no_data"))
        return self._replace(delay=max(self.delay, 30 * MINUTE), takes=takes)


class NightLevels(NamedTuple):
    """In force from `start` to `end`, which are whole minutes."""

    start: float
    end: float
    urgent_low: float = 54
    low: float = 70


@dataclass
class Plan:
    name: str
    seconds: float
    sources: dict = field(default_factory=lambda: {"first": "nightscout"})  # type by name
    values: list = field(default_factory=list)
    faults: list = field(default_factory=list)
    acts: list = field(default_factory=list)
    recipients: tuple = (Recipient("bedside"),)
    answers: str = "never"  # what the person does about an alarm: a method of `Person`
    answers_after: float = 90
    night_levels: NightLevels | None = None
    no_data_after: float = 20 * MINUTE
    has_phones: bool = True
    messages_left: int | None = None  # of the day's at the push server, if it has a limit

    def shifts(self):
        """Each stretch in which nobody comes on duty or goes off it: its start, its end, and the recipients in it."""
        changes = {time for it in self.recipients for time in it.duty or () if 0 < time < self.seconds}
        starts = [0, *sorted(changes)]
        ends = [*starts[1:], self.seconds + 1]
        return [(start, end, [it.at(start) for it in self.recipients]) for start, end in zip(starts, ends, strict=True)]

    def during(self, kinds, start, end, detail=None):
        """The faults of these kinds that touch the span."""
        touching = (it for it in self.faults if it.kind in kinds and it.start <= end and start <= it.end)
        return [it for it in touching if detail in (None, it.detail)]

    def intervals(self):
        """Each sensor's usual seconds between readings."""
        times = {}
        for it in sorted(self.values):
            if not it.is_fingerstick:
                times.setdefault(it.sensor, []).append(it.measured)
        return {
            sensor: MINUTE * min(filter(None, (round((b - a) / MINUTE) for a, b in pairwise(own))), default=5)
            for sensor, own in times.items()
        }


def trace(*corners):
    """Straight lines between (minute, glucose)."""

    def glucose(time):
        for (start, first), (end, last) in pairwise(corners):
            if start <= time / MINUTE < end:
                return first + (last - first) * (time / MINUTE - start) / (end - start)
        return corners[0][1] if time / MINUTE < corners[0][0] else corners[-1][1]

    return glucose


def readings(glucose, start, end, interval=300, lag=0, **fields):
    times = range(int(start), int(end), int(interval))
    return [Value(time, time + lag, min(max(round(glucose(time)), 39), 400), **fields) for time in times]


def typed(time, value, ago=0):
    return Value(time - ago, time, value, TYPED, is_fingerstick=True)
