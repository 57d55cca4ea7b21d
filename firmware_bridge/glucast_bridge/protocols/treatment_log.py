"""From what each of a site's treatments says to what happened. One can repeat, take back or cut short another."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.copies import COPIED_WITHIN, SAME_AMOUNT, find_copies

_LONGEST_ABSORPTION = 8 * 3600.0  # seconds; nothing is left of an older meal to take back
_SAME_CHANGE = 60.0  # seconds; a rate that starts so soon after the last one's end follows it without a gap

_Entry = list[Event]  # one document's events of one kind, in order


class Settled(NamedTuple):
    """`events` are sorted, with at most one of a kind in a second, and none is negative."""

    events: list[Event]
    copies: list[Event]
    unmatched: list[Event]  # negative carbohydrate for which there was no meal


def settle(documents: Iterable[Sequence[Event]]) -> Settled:
    """`documents` are from `nightscout.read_treatment`, in any order."""
    entries: defaultdict[Kind, list[_Entry]] = defaultdict(list)
    for document in documents:
        for kind in {event.kind for event in document}:
            entries[kind].append([event for event in document if event.kind is kind])
    settled = Settled(_rates(entries.pop(Kind.BASAL_RATE, [])), [], [])
    for kind, of_kind in entries.items():
        events = sorted(event for entry in _originals(of_kind, settled.copies) for event in entry)
        if kind is Kind.CARBS:
            events = _after_taking_back(events, settled.unmatched)
        settled.events.extend(_one_a_second(events))
    settled.events.sort()
    return settled


def _originals(entries: list[_Entry], copies: list[Event]) -> list[_Entry]:
    """Whole entries are compared: a part of an extended bolus is no copy of a small bolus beside it."""
    by_length: defaultdict[int, list[tuple[Event, _Entry]]] = defaultdict(list)
    for entry in entries:
        by_length[len(entry)].append((entry[0]._replace(value=sum(part.value for part in entry)), entry))
    originals = []
    for alike in map(sorted, by_length.values()):
        totals = [total for total, _ in alike]
        found = set(find_copies(totals, COPIED_WITHIN[totals[0].kind]))
        copies += [totals[index] for index in found]
        originals += [entry for index, (_, entry) in enumerate(alike) if index not in found]
    return originals


def _after_taking_back(carbs: list[Event], unmatched: list[Event]) -> list[Event]:
    """Negative carbohydrate comes off the meals before it, the latest first."""
    meals: list[Event] = []
    for event in sorted(carbs, key=lambda event: (event.time, event.value < 0)):
        if event.value >= 0:
            meals.append(event)
            continue
        owed = -event.value
        while owed > SAME_AMOUNT and meals and event.time - meals[-1].time <= _LONGEST_ABSORPTION:
            meal = meals.pop()
            if meal.value - owed > SAME_AMOUNT:
                meals.append(meal._replace(value=round(meal.value - owed, 6)))
            owed -= meal.value
        if owed > SAME_AMOUNT:
            unmatched.append(event._replace(value=-owed))
    return meals


def _one_a_second(events: list[Event]) -> list[Event]:
    """Two doses or dishes are added up. Of two tests the first, which is the lower, is kept."""
    by_time: dict[float, Event] = {}
    for event in events:
        if (earlier := by_time.get(event.time)) is None:
            by_time[event.time] = event
        elif event.kind is not Kind.FINGERSTICK:
            by_time[event.time] = event._replace(value=earlier.value + event.value)
    return list(by_time.values())


def _rates(entries: list[_Entry]) -> list[Event]:
    """Each rate holds until its time is up or the next begins. What the pump's schedule then gives is not known."""
    # A pump cancels one rate and sets the next in the same second, so the longer entry comes last.
    entries = sorted(entries, key=lambda entry: (entry[0].time, entry[-1].time, entry[0].value))
    rates: dict[float, Event] = {}
    end: Event | None = None  # of the rate that is running
    for start, *ends in entries:
        if end and start.time > end.time + _SAME_CHANGE:
            rates[end.time], end = end, None
        if ends or end:
            rates[start.time] = start
        end = ends[0] if ends and start.value else None
    return [*rates.values(), *([end] if end else [])]
