"""What a night left behind, as seen from outside the service."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.nights.plan import ALARMS, Plan

# What an output did with a message. Only after a refusal can the service know that nobody got it.
DELIVERED, REFUSED, UNANSWERED = "delivered", "refused", "unanswered"
BEDSIDE_BUTTON = "the bedside button"


class Handed(NamedTuple):
    """A device gave the service a value, or the person typed one."""

    time: float
    sensor: str
    value: float
    measured: float
    is_fingerstick: bool = False


class Push(NamedTuple):
    time: float
    recipient: str
    alert: str
    priority: int  # of the alarm that it sounds as
    message: str
    glucose: float | None = None
    outcome: str = DELIVERED
    is_raised: bool = False  # it was sent at a higher one
    left: float = math.inf  # of the server's messages for the day
    is_held_back: bool = False  # the output did not ask the server


class Answer(NamedTuple):
    """The person silenced `alert`, or tried to. `minutes` is None for "Got it"."""

    time: float
    alert: str
    minutes: float | None
    shown: str | None  # the page's alarm just before
    is_accepted: bool = True
    by: str | None = None
    # For the button of a push, whose answer reached the service at `time`.
    push: Push | None = None
    pressed: float = 0.0
    was_sounding: bool = True

    @property
    def is_by_button(self):
        return self.by == BEDSIDE_BUTTON


class Screen(NamedTuple):
    time: float
    state: dict


class Run(NamedTuple):
    """From a start of the service to its end."""

    start: float
    end: float
    reads_a_sensor: bool = True
    is_clock_unsure: bool = False  # it followed a boot, and no time server had been reached


@dataclass
class Record:
    plan: Plan
    runs: list = field(default_factory=list)
    handed: list = field(default_factory=list)  # repeats too
    undone: list = field(default_factory=list)  # as `Handed`, at the time of the Undo
    queries: list = field(default_factory=list)  # what the service asked about each typed fingerstick, or None
    pushes: list = field(default_factory=list)  # every attempt
    answers: list = field(default_factory=list)
    resumes: list = field(default_factory=list)  # when the person ended every silence
    screens: list = field(default_factory=list)
    clock_errors: list = field(default_factory=list)  # (time, seconds by which the host's clock is ahead from then)
    waits_for_disk: list = field(default_factory=list)  # (time, call) for each that held up the event loop
    logins: dict = field(default_factory=dict)  # their times, by source

    def heard(self, recipient="bedside"):
        return [it for it in self.sent(recipient) if it.alert in ALARMS]

    def sent(self, recipient="bedside"):
        return [it for it in self.pushes if it.recipient == recipient and it.outcome != REFUSED]

    def timeline(self, start, end):
        lines = [(it.start, f"{it.kind} {it.detail or ''} begins") for it in self.plan.faults]
        lines += [(it.end, f"{it.kind} ends") for it in self.plan.faults]
        lines += [(it.time, f"the person: {it.kind} {it.detail or ''}") for it in self.plan.acts]
        errors = {(it.sensor, it.measured): it.stamp_error for it in self.plan.values}
        firsts = {it[1:]: it for it in reversed(self.handed)}
        for it in reversed(firsts.values()):
            error = errors.get((it.sensor, it.measured))
            what = f"{'a fingerstick of ' * it.is_fingerstick}{it.value:.0f}, of {clock(it.measured)}"
            lines.append((it.time, f"{it.sensor} gives {what}{f', stamped {error:+.0f} s' if error else ''}"))
        for it in self.pushes:
            outcome = "" if it.outcome == DELIVERED else f" ({it.outcome})"
            lines.append(
                (it.time, f"    -> {it.recipient}{outcome}, priority {it.priority}{'+' * it.is_raised}: {it.message}")
            )
        for it in self.answers:
            how = "Got it" if it.minutes is None else f"a snooze of {it.minutes} min"
            lines.append(
                (it.time, f"    {how} by {it.by or 'the page'} for {it.alert}{'' if it.is_accepted else ', refused'}")
            )
        lines.sort(key=lambda it: it[0])
        return "\n".join(f"{clock(time)}  {text}" for time, text in lines if start <= time <= end)


def clock(time):
    minutes, seconds = divmod(round(abs(time)), 60)
    return f"{'-' * (time < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
