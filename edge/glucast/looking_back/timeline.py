"""One night or one day as JSON: the curve, each alarm with who was told and who answered, and what was logged."""

import datetime
import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.errors import GlucastError
from glucast.looking_back.facts import Noted, read_facts
from glucast.looking_back.unwatched import CAUSES, Stretch, starts_afresh, unwatched
from glucast.service.alarms.levels import LEVELS, Alarm, Trouble, severity, trouble_of
from glucast.service.alarms.record import Phase
from glucast.service.alarms.saved import DAMAGE
from glucast.service.config import Config, Hours
from glucast.service.config.settings import USUAL_NIGHT
from glucast.service.entries import LOGGED_KINDS, describe
from glucast.service.storage.precedence import CONTEXT, used_events
from glucast.service.storage.store import Row, Store
from glucast.units import Unit
from glucast.wording.glucose import beyond_range, meter_text
from glucast_bridge.events import Kind

Json = dict[str, Any]

_WHOLE_DAY = Hours(datetime.time(0), datetime.time(0))
# The page puts a night first from this long before its end, until this long after.
_MORNING = (2 * HOUR, 5 * HOUR)
_MARGIN = 3 * HOUR  # of readings and facts on either side, for what runs over the edge
_FIRST_YEAR = 2000


@dataclass
class _Episode:
    trouble: Trouble
    start: float
    levels: list[Alarm] = field(default_factory=list)
    end: float | None = None  # when it last eased
    facts: list[Noted] = field(default_factory=list)


def timeline(config: Config, date: str | None, is_whole_day: bool, now: float) -> Json:
    """A night has the date of the morning that ends it. With no date, the latest that has begun."""
    hours, clock = _WHOLE_DAY if is_whole_day else config.night or USUAL_NIGHT, config.clock
    latest = clock.to_datetime(now).date() + datetime.timedelta(1)
    while _span(latest, hours, clock)[0] > now:
        latest -= datetime.timedelta(1)
    day = _parse_date(date, hours, clock, now) if date else latest
    start, end = _span(day, hours, clock)
    until = min(end, now)
    with closing(Store.open_to_read(config.folder.store)) as store:
        first = next(store.rows(-math.inf, now, [Kind.CGM]), None)
        rows = list(store.rows(start - _MARGIN - CONTEXT, min(end + _MARGIN, now), (Kind.CGM, *LOGGED_KINDS)))
        facts = read_facts(store.facts())
    used = [it for it in used_events(rows, config.cgm_order) if it.kind is Kind.CGM]
    within, is_used = [it for it in rows if start <= it.time <= until], set(used).__contains__
    episodes = [it for it in _episodes(facts) if it.start <= until and (it.end or math.inf) >= start and _is_news(it)]
    alarms = [_alarm(it, rows, start - _MARGIN, end + _MARGIN, config.unit) for it in episodes]
    stretches = unwatched(facts, used, start, until)
    entries = {it.event: it for it in within if it.kind is not Kind.CGM}.values()
    return {
        "date": day.isoformat(),
        "latest_date": latest.isoformat(),
        "first_date": first and clock.to_datetime(first.time).date().isoformat(),
        "start": start,
        "end": end,
        "is_over": end <= now,
        "is_before_first_reading": first is None or first.time > end,
        "is_morning": not is_whole_day and end - _MORNING[0] <= now < end + _MORNING[1],
        "thresholds": asdict(config.thresholds_at((start + end) / 2)),
        "summary": _summary(alarms, stretches, within, config.unit),
        "readings": [(it.time, it.value) for it in used if start <= it.time <= until],
        "other_readings": [(it.time, it.value) for it in within if it.kind is Kind.CGM and not is_used(it.event)],
        "entries": [it._asdict() | {"text": describe(it.kind, it.value, config.unit)} for it in entries],
        "alarms": alarms,
        "unwatched": [it._asdict() | {"text": CAUSES[it.cause]} for it in stretches],
        "set_aside": list(_set_aside([it for it in facts if start <= it.time <= until])),
    }


def _parse_date(text: str, hours: Hours, clock: Clock, now: float) -> datetime.date:
    try:
        day = datetime.date.fromisoformat(text)
    except ValueError:
        raise GlucastError(f"{text[:30]!r} is not a date; write it as 2026-03-14") from None
    if not _FIRST_YEAR <= day.year <= clock.to_datetime(now + DAY).year or _span(day, hours, clock)[0] > now:
        raise GlucastError(f"{day} has not begun, or is before {_FIRST_YEAR}; choose an earlier night or day")
    return day


def _span(day: datetime.date, hours: Hours, clock: Clock) -> tuple[float, float]:
    one = datetime.timedelta(1)
    first, last = (day, day + one) if hours is _WHOLE_DAY else (day - one * (hours.start > hours.end), day)
    start, end = (datetime.datetime.combine(*it, clock.zone) for it in ((first, hours.start), (last, hours.end)))
    return start.timestamp(), end.timestamp()


def _episodes(facts: Sequence[Noted]) -> list[_Episode]:
    found: list[_Episode] = []
    going_on: dict[Trouble, _Episode] = {}
    for index, fact in enumerate(facts):
        with suppress(*DAMAGE):
            if starts_afresh(fact):
                for episode in going_on.values():
                    episode.end = episode.end or facts[index - 1].time
                going_on = {}
            elif fact.kind == "changed":
                trouble, phase = Trouble(fact.fields["trouble"]), Phase(fact.fields["phase"])
                if phase is Phase.ACTIVE:
                    level = Alarm(fact.fields["level"])
                    if trouble not in going_on:
                        found.append(going_on.setdefault(trouble, _Episode(trouble, fact.time)))
                    going_on[trouble].levels.append(level)
                    going_on[trouble].end = None
                else:
                    episode = going_on[trouble] if phase is Phase.EASING else going_on.pop(trouble)
                    episode.end = episode.end or fact.time
            elif fact.kind == "resumed":
                for episode in going_on.values():
                    if fact.fields.get("trouble") in (None, episode.trouble):
                        episode.facts.append(fact)
            elif fact.kind in ("sounded", "told", "failed", "answered"):
                going_on[trouble_of(Alarm(fact.fields["alarm"]))].facts.append(fact)
    return found


def _is_news(episode: _Episode) -> bool:
    """A high too short to sound is none, nor is the moment after a start. A low is, even if a snooze covered it."""
    return episode.trouble is Trouble.LOW or any(it.kind == "sounded" for it in episode.facts)


def _alarm(episode: _Episode, rows: Sequence[Row], start: float, end: float, unit: Unit) -> Json:
    events: list[Json] = []
    for fact in episode.facts:
        with suppress(*DAMAGE):
            if start <= fact.time <= end:
                events.append(_event(fact))
    worst = max(episode.levels, key=severity)
    told, answered = (
        [*dict.fromkeys(it["name"] for it in events if it["what"] == what)] for what in ("told", "answered")
    )
    # The value that raised it may have been measured a little before it arrived.
    values = [
        it
        for it in rows
        if it.kind in (Kind.CGM, Kind.FINGERSTICK)
        and episode.start - 15 * MINUTE <= it.time <= (episode.end or math.inf)
    ]
    pick = max if episode.trouble is Trouble.HIGH else min
    extreme = None if episode.trouble is Trouble.NO_DATA else pick(values, key=lambda it: it.value, default=None)
    return {
        "alarm": worst,
        "title": LEVELS[worst].title,
        "start": episode.start,
        "end": episode.end,
        "glucose": extreme and extreme.value,
        "told": told,
        "answered_by": answered,
        "text": " ".join(_alarm_sentences(episode, extreme, events, told, answered, unit)),
        "events": events,
    }


def _event(fact: Noted) -> Json:
    fields, name = fact.fields, fact.fields.get("recipient", fact.fields.get("by"))
    alarm = Alarm(fields["alarm"]) if "alarm" in fields else None
    title, name = LEVELS[alarm].title if alarm else "", None if name is None else str(name)
    time = fact.time
    if fact.kind == "sounded":
        text = f"\u201c{title}\u201d sounded"
    elif fact.kind == "resumed":
        text = "The sound was turned back on"
    elif fact.kind == "answered":
        minutes = round((fields["ends"] - fields["at"]) / MINUTE)
        answer = "said \u201cGot it\u201d" if fields.get("is_acknowledgement") else "snoozed it"
        text = f"{name or 'Someone'} {answer}: \u201c{title}\u201d silent for {minutes} min"
    else:
        time -= fields["at"] - fields["began"]  # a speaker is noted when its tune ends
        if fact.kind == "failed":
            text = f"{name} could not be reached" + (f": {fields['reason']}" if fields.get("reason") else "")
        else:
            text = (
                f"{name} was told"
                if fields.get("is_sure", True)
                else f"{name} may have been told: their server did not confirm it"
            )
    what = "unconfirmed" if fields.get("is_sure") is False else fact.kind
    return {"time": round(time, 1), "what": what, "alarm": alarm, "name": name, "text": text}


def _alarm_sentences(
    episode: _Episode, extreme: Row | None, events: list[Json], told: list[str], answered: list[str | None], unit: Unit
) -> Iterator[str]:
    if extreme:
        yield f"{'Highest' if episode.trouble is Trouble.HIGH else 'Lowest'} {_amount(extreme, unit)}."
    if not any(it.kind == "sounded" for it in episode.facts):
        yield "It did not sound: it was silenced already, or was over when it was found."
        return
    if not events:
        yield "It had been silenced earlier."
        return
    unreached = dict.fromkeys(
        it["name"] for it in events if it["what"] in ("failed", "unconfirmed") and it["name"] not in told
    )
    yield f"Told: {', '.join(told)}." if told else "Nobody is known to have been told."
    if unreached:
        yield f"Not reached: {', '.join(map(str, unreached))}."
    yield f"Answered by {', '.join(it or 'someone' for it in answered)}." if answered else "Nobody answered."


def _amount(row: Row, unit: Unit) -> str:
    if row.kind is Kind.FINGERSTICK:
        return f"{meter_text(row.value, unit)} by the meter"
    return beyond_range(row.value) or f"{unit.number(row.value)} {unit}"


def _set_aside(facts: Sequence[Noted]) -> Iterator[Json]:
    for fact in facts:
        if fact.kind == "set_aside":
            source, is_aside = str(fact.fields.get("source")), fact.fields.get("is_aside") is not False
            text = f"\u201c{source}\u201d {'was set aside' if is_aside else 'counted again'}"
            yield {"time": fact.time, "source": source, "is_aside": is_aside, "text": text}


def _summary(alarms: Sequence[Json], stretches: Sequence[Stretch], rows: Sequence[Row], unit: Unit) -> str:
    titles = ", ".join(dict.fromkeys(it["title"] for it in alarms))
    sentences = [f"{len(alarms)} alarm{'s' * (len(alarms) > 1)}: {titles}." if alarms else "No alarm."]
    if glucose := [it for it in rows if it.kind in (Kind.CGM, Kind.FINGERSTICK)]:
        sentences.append(f"Lowest {_amount(min(glucose, key=lambda it: it.value), unit)}.")
    if stretches:
        hours, minutes = divmod(math.ceil(sum(it.end - it.start for it in stretches) / MINUTE), 60)
        length = " ".join(f"{count} {name}" for count, name in ((hours, "h"), (minutes, "min")) if count)
        more = " or more" * any(it.cause == "power_cut" for it in stretches)
        # First, since "No alarm" means little without it.
        sentences.insert(0, f"Nothing was watching for {length}{more}.")
    return " ".join(sentences)
