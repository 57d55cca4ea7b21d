"""The alarm state that earlier releases saved, as a record: an upgrade in mid-low keeps the low and its snooze.

Each function raises one of `saved.DAMAGE` if it cannot read what it is given.
"""

from typing import Any

from glucast.service.alarms.levels import Alarm, Trouble, severity, trouble_of
from glucast.service.alarms.record import (
    Answered,
    Changed,
    Fact,
    Judged,
    Phase,
    Record,
    Sounded,
    Started,
    Told,
    Value,
    WaitBegan,
    add,
)
from glucast.service.alarms.saved import Clocks
from glucast_bridge.timebase import EARLIEST_SET_TIME


def from_policy(saved: dict[str, Any]) -> tuple[Record, Clocks]:
    """The state under the key `policy`, whose lists are by position."""
    wall, steady, bias, boot = saved["clocks"]
    last_arrival, lags, _ = saved["arrived"]
    record = add((), Started(at=float(last_arrival)))
    for value, source, time, measured, is_test, is_in_doubt, level, calibrated, _, _, is_typed, _ in (
        each for some in saved["glucose"] for each in some
    ):
        lag = 0.0 if is_test or is_in_doubt else max(lags[-1:] or [0.0])
        level = Alarm(level) if level else None
        arrived = Value(
            at=min(float(measured) + lag, steady),
            value=float(value),
            source=str(source),
            time=float(time),
            measured=float(measured),
            level=level if level in (Alarm.LOW, Alarm.URGENT_LOW) else None,
            is_fingerstick=bool(is_test),
            is_typed=bool(is_typed),
            is_in_doubt=bool(is_in_doubt),
        )
        record = add(record, arrived)
        if calibrated:
            record = add(record, Judged(at=arrived.at, of=record[-1].number, level=level, calibrated=float(calibrated)))
    record = add(record, *(fact for episode in saved["episodes"] for fact in _episode(episode, saved["told"])))
    for name, ended in saved["ended"].items():
        eased = Changed(at=float(ended), trouble=Trouble(name), phase=Phase.EASING, last_measured=float(ended))
        record = add(record, eased, Changed(at=eased.at, trouble=eased.trouble, phase=Phase.RECOVERED))
    silences = [(Alarm(name), float(ends), bool(kind)) for name, (ends, kind) in saved["silences"].items()]
    clocks = Clocks(float(wall), float(steady) - float(bias), str(boot), wall >= EARLIEST_SET_TIME, float(bias))
    return add(record, *_answers(silences, float(steady))), clocks


def from_alarms(saved: dict[str, Any], clocks: Clocks) -> Record:
    """The state under the key `alarms`, which is timed by the wall clock."""
    now = clocks.monotonic
    record = add((), Started(at=now))
    if saved["current"]:
        alarm, began = Alarm(saved["current"]), now - (clocks.wall - saved["since"])
        record = add(record, Changed(at=began, trouble=trouble_of(alarm), phase=Phase.ACTIVE, level=alarm))
    silences = [
        (Alarm(name), now + seconds - (clocks.wall - began), bool(kind))
        for name, (began, seconds, kind) in saved["silences"].items()
        if began <= clocks.wall
    ]
    return add(record, *_answers(silences, now))


def _episode(fields: list[Any], told: list[list[Any]]) -> list[Fact]:
    began, worst, _, _, is_by_meter, unanswered_since, count, sounded = fields
    worst = Alarm(worst)
    trouble = trouble_of(worst)
    found: list[Fact] = [
        Changed(at=float(began), trouble=trouble, phase=Phase.ACTIVE, level=worst, is_by_meter=bool(is_by_meter))
    ]
    names = [name for name, *sounding in told if sounding == [trouble, began, count]]
    for level, time in sounded.items():
        found.append(Sounded(at=float(time), alarm=Alarm(level), count=int(count)))
        found += (Told(at=float(time), alarm=Alarm(level), recipient=str(name), began=float(time)) for name in names)
    if unanswered_since is not None:
        found.append(WaitBegan(at=float(unanswered_since), alarm=worst))
    return found


def _answers(silences: list[tuple[Alarm, float, bool]], now: float) -> list[Answered]:
    """Worst first, since an answer also covers the milder lows until they have one of their own."""
    return [
        Answered(at=now, alarm=alarm, ends=ends, is_acknowledgement=is_acknowledgement, since=now)
        for alarm, ends, is_acknowledgement in sorted(silences, key=lambda it: -severity(it[0]))
    ]
