"""Everything that the report says, in numbers."""

import datetime
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from glucast.bundle import Bundle
from glucast.clock import DAY, EPOCH, Clock
from glucast.errors import GlucastError
from glucast.hba1c import DAYS_BACK, Hba1cResult, Records, TimedValues, estimate_hba1c
from glucast.hba1c.formulas import gmi
from glucast.hba1c.summary import Summary, seconds_covered, summary_of, time_in_ranges
from glucast.importers.totals import DailyTotals
from glucast.looking_back.episodes import Episode, find_episodes
from glucast.looking_back.stored import stored_events
from glucast.recording import Demographics, Recording
from glucast.service.config import Config
from glucast.service.storage.store import Store
from glucast.wording import hba1c
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE

_DOSES = (Kind.BOLUS, Kind.BASAL_DOSE, Kind.BASAL_RATE, Kind.CARBS)


@dataclass(frozen=True)
class Day:
    """From midnight to midnight. The first and the last are seldom whole."""

    date: datetime.date
    readings: TimedValues  # at seconds after midnight
    hours: float  # that they cover
    in_range: float | None  # % of those
    is_whole: bool
    doses: dict[str, float]  # `bolus`, `long_acting` and `pump_basal` in U, and `carbs` in g, where there are any


@dataclass(frozen=True)
class Low:
    start: float
    minutes: int
    lowest: float
    is_very_low: bool  # it holds an episode of that kind


@dataclass(frozen=True)
class Report:
    clock: Clock
    summary: Summary
    episodes: dict[str, list[Episode]]
    lows: list[Low]
    days: list[Day]
    hba1c: Hba1cResult

    @property
    def gmi(self) -> float:
        return gmi(self.summary.mean)

    def doses_a_day(self) -> dict[str, tuple[float, int]]:
        """The mean over the whole days that have any, and how many do. A day with none was more likely not logged."""
        amounts: dict[str, list[float]] = {}
        for day in self.days:
            for name, amount in day.doses.items() if day.is_whole else ():
                amounts.setdefault(name, []).append(amount)
        return {name: (sum(each) / len(each), len(each)) for name, each in amounts.items()}

    def to_json(self) -> dict[str, Any]:
        clock, estimate, labs = self.clock, hba1c.as_json(self.hba1c), self.hba1c.evidence.labs
        return self.summary.to_json(clock) | {
            "gmi": round(self.gmi, 2),
            "gri": round(self.summary.gri, 1),
            "episodes": {name: len(found) for name, found in self.episodes.items()},
            "lows": [
                {"start": clock.iso(it.start), "minutes": it.minutes, "lowest": round(it.lowest, 1)} for it in self.lows
            ],
            "a_day": {
                name: {"mean": round(mean, 1), "days": days} for name, (mean, days) in self.doses_a_day().items()
            },
            "hba1c": estimate["now"],
            "labs": [
                {"time": clock.iso(time), "percent": round(percent, 2)}
                for time, percent in zip(labs.times.tolist(), labs.values.tolist(), strict=True)
            ],
        }


def stored_recording(config: Config, now: float) -> Recording:
    """What a report on the store needs."""
    end = now + FUTURE_TOLERANCE
    with closing(Store.open_to_read(config.folder.store)) as store:
        if (newest := store.newest_reading(end)) is None:
            raise GlucastError("no reading has been stored yet, so there is nothing to report")
        start = newest - DAYS_BACK * DAY
        events = list(stored_events(store, config, start, end, (Kind.CGM, Kind.FINGERSTICK, Kind.HBA1C, *_DOSES)))
    return Recording(events, config.clock, config.unit)


def make_report(recording: Recording, days: int, bundle: Bundle, person: Demographics) -> Report:
    """Of that many days up to the last reading, as the page's summary is. The recording must hold one."""
    clock, records = recording.clock, Records.from_events(recording.events)
    end = float(records.cgm.times[-1])
    cgm = records.cgm.last_days(days, end)
    episodes = find_episodes(cgm, clock)
    # The lab's result for this visit may be later than the last reading.
    latest = max([end, *records.labs.times[-1:].tolist()])
    return Report(
        clock,
        summary_of(cgm, days, clock),
        episodes,
        [_low(it, cgm, episodes["very_low"]) for it in episodes["low"]],
        _days(cgm, days, recording),
        estimate_hba1c(bundle, records, clock, latest, person),
    )


def _low(episode: Episode, cgm: TimedValues, very_lows: Sequence[Episode]) -> Low:
    # The grid's points lie between readings, so the lowest may be the one on either side.
    first, last = cgm.times.searchsorted((episode.start, episode.end))
    lowest = float(cgm.values[max(first - 1, 0) : last + 1].min())
    is_very_low = any(episode.start <= it.start < episode.end for it in very_lows)
    return Low(episode.start, round((episode.end - episode.start) / 60), lowest, is_very_low)


def _days(cgm: TimedValues, days: int, recording: Recording) -> list[Day]:
    """Every date of the period, with readings or without."""
    local, seconds = cgm.local_times(recording.clock), seconds_covered(cgm.times)
    # The period begins with the reading that was due next, so whole days of readings bring no empty date with them.
    first, last = int(min(local[-1] + seconds[-1] - days * DAY, local[0]) // DAY), int(local[-1] // DAY)
    doses = _doses_by_day(recording, cgm.times[-1] - (days + 2) * DAY)
    found = []
    for number in range(first, last + 1):
        own = local // DAY == number
        in_range = time_in_ranges(cgm.values[own], seconds[own])["in_range"] if own.any() else None
        is_whole = number * DAY >= local[0] - seconds[0] and (number + 1) * DAY <= local[-1] + seconds[-1]
        found.append(
            Day(
                EPOCH.date() + datetime.timedelta(number),
                TimedValues(local[own] % DAY, cgm.values[own]),
                float(seconds[own].sum() / 3600),
                in_range,
                bool(is_whole),
                {name: totals[number] for name, totals in doses.items() if number in totals},
            )
        )
    return found


def _doses_by_day(recording: Recording, start: float) -> dict[str, dict[int, float]]:
    events = [it for it in recording.events if it.time > start]
    totals = DailyTotals.of(Recording(events, recording.clock))
    return {"bolus": totals.bolus, "long_acting": totals.basal_dose, "pump_basal": totals.pumped, "carbs": totals.carbs}
