"""The alarms' record as the store holds it, in the order in which it happened and by the clock as it was later set."""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from glucast.service.alarms.saved import DAMAGE
from glucast.service.record_keeper import CLOCK_SET
from glucast.service.storage.store import AlarmFact
from glucast_bridge.timebase import CLOCK_STEP

# Seconds. The wall clock is read anew for each fact, so those that are nearer than this go by their numbers.
_SAME_MOMENT = 1.0


class Noted(NamedTuple):
    """`fields` have the names of `alarms/record.py`. Any may be missing, so read them under `suppress(*DAMAGE)`."""

    time: float
    kind: str
    fields: dict[str, Any]


def read_facts(stored: Iterable[AlarmFact]) -> list[Noted]:
    facts = []
    for time, text in stored:
        with suppress(*DAMAGE, RecursionError):
            fields = json.loads(text)
            facts.append(Noted(time, str(fields["fact"]), fields | {"number": int(fields.get("number", 0))}))
    for step in [it for it in facts if it.kind == CLOCK_SET]:
        facts = [_after(step, it) for it in facts]
    moments: list[list[Noted]] = []
    for fact in sorted(facts, key=lambda it: it.time):
        if not moments or fact.time - moments[-1][-1].time > _SAME_MOMENT:
            moments.append([])
        moments[-1].append(fact)
    return [fact for moment in moments for fact in sorted(moment, key=lambda it: it.fields["number"])]


def _after(step: Noted, fact: Noted) -> Noted:
    """Dated anew if it was noted in the same run as the step, and by the clock as it was before."""
    with suppress(*DAMAGE):
        by, at = float(step.fields["by"]), fact.fields["at"]
        is_by_old_clock = abs((fact.time - at) - (step.time - step.fields["at"] - by)) < CLOCK_STEP / 2
        if is_by_old_clock and step.fields["since"] <= at <= step.fields["at"]:
            return Noted(fact.time + by, fact.kind, fact.fields | {"is_timed": True})
    return fact
