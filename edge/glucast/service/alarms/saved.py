"""The record as JSON, by field name, and the steady clock that goes on across a restart."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from functools import cache
from typing import Any, get_args, get_type_hints

from glucast.service.alarms import record as facts
from glucast.service.alarms.record import Fact, Record, Started, Value, every
from glucast_bridge.timebase import CLOCK_STEP, UNKNOWN_BOOT

_KINDS: dict[str, type[Fact]] = {
    "started": facts.Started,
    "value": facts.Value,
    "judged": facts.Judged,
    "withdrawn": facts.Withdrawn,
    "redated": facts.Redated,
    "set_aside": facts.SetAside,
    "changed": facts.Changed,
    "sounded": facts.Sounded,
    "wait_began": facts.WaitBegan,
    "answered": facts.Answered,
    "resumed": facts.Resumed,
    "told": facts.Told,
    "failed": facts.Failed,
    "replaced": facts.Replaced,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
DAMAGE = (LookupError, TypeError, ValueError, AttributeError, OverflowError)


@dataclass(frozen=True)
class Clocks:
    """The host's clocks at one moment."""

    wall: float
    monotonic: float
    boot: str
    is_synchronised: bool = False
    bias: float = 0.0  # the steady clock is the monotonic one plus this


def carry_on(before: Clocks, now: Clocks) -> tuple[float, bool]:
    """The steady clock's bias from now on, and whether the time that has passed is known."""
    passed = now.wall - before.wall
    is_same_boot = before.boot == now.boot and now.monotonic >= before.monotonic
    if is_same_boot and (now.boot != UNKNOWN_BOOT or abs(passed - (now.monotonic - before.monotonic)) <= CLOCK_STEP):
        return before.bias, True
    # A Pi boots with the time at which it lost power, so without a time server this is only the least that has passed.
    bias = before.monotonic + before.bias + max(passed, 0.0) - now.monotonic
    return bias, before.is_synchronised and now.is_synchronised and passed >= 0


def to_json(fact: Fact) -> dict[str, Any]:
    """Fields at their defaults are left out: this goes to an SD card with each reading."""
    given = {it.name: getattr(fact, it.name) for it in fields(fact)}
    return {"fact": _NAMES[type(fact)]} | {
        it.name: given[it.name] for it in fields(fact) if given[it.name] != it.default
    }


def record_from_json(saved: Iterable[Any]) -> Record:
    """What is damaged, or of a later release, is left out, and so is what refers to it."""
    found = sorted(_readable(saved), key=lambda it: it.number)
    values = {it.number for it in every(Value, found)}
    record = tuple(it for it in found if getattr(it, "of", None) in (None, *values))
    return record if every(Started, record) else ()


def clocks_from_json(saved: Any) -> Clocks:
    """Raises one of `DAMAGE`."""
    return Clocks(**_checked(Clocks, saved))


def _readable(saved: Iterable[Any]) -> Iterator[Fact]:
    for each in saved:
        with suppress(*DAMAGE):
            kind = _KINDS[each["fact"]]
            yield kind(**_checked(kind, each))


def _checked(kind: type, saved: dict[str, Any]) -> dict[str, Any]:
    found = {}
    for it in fields(kind):
        if saved.get(it.name) is not None or it.default is MISSING:
            found[it.name] = value = _types(kind)[it.name](saved[it.name])
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(it.name)
    return found


@cache
def _types(kind: type) -> dict[str, Any]:
    """For `X | None`, X."""
    return {name: (get_args(hint) or (hint,))[0] for name, hint in get_type_hints(kind).items()}
