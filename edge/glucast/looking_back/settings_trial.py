"""What other settings would have done in the last four weeks, beside the present ones. It recommends nothing."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from glucast.bundle import load_bundle
from glucast.clock import DAY, MINUTE, Clock
from glucast.engine import memory
from glucast.hba1c import Records, TimedValues
from glucast.hba1c.summary import LOW, VERY_LOW
from glucast.looking_back.answers import engine_answers
from glucast.looking_back.episodes import find_episodes
from glucast.looking_back.progress import Progress
from glucast.looking_back.soundings import CAVEAT, Played, Sounding, play
from glucast.looking_back.stored import stored_events
from glucast.recording import Recording
from glucast.service.alarms.levels import Alarm
from glucast.service.config import Config, Hours
from glucast.service.config.settings import USUAL_NIGHT
from glucast.service.recipients import configured_outputs
from glucast.service.storage.store import Store
from glucast_bridge.events import WEARABLE_KINDS, Kind

DAYS = 28
LEAST_NIGHTS = 3
# A warning is in time if it comes this long before the first low reading.
IN_TIME = 10 * MINUTE
# A sounding this soon after the last finds them still awake. The same goes for a fall and the last one.
_SAME_WAKING = _SAME_FALL = 30 * MINUTE
# The engine's rules for a low read these, through the forecast, the calibration and the log.
_KINDS = frozenset(Kind) - WEARABLE_KINDS


@dataclass(frozen=True)
class _Past:
    """What both settings are measured against."""

    clock: Clock
    hours: Hours  # of the night
    nights: frozenset[int]  # those that have a reading
    lows: list[float]  # the first low reading of each consensus episode
    falls: list[float]  # the first reading under 54 of each fall

    def night_of(self, time: float) -> int | None:
        return _night_of(time, self.hours, self.clock)


def try_on_store(
    present: Config, proposed: Config, bundle: Path | None, now: float, progress: Progress
) -> dict[str, Any]:
    start = now - DAYS * DAY
    with closing(Store.open_to_read(present.folder.store)) as store:
        # In order of time, each kind from as far back as the engine remembers it.
        events = list(stored_events(store, present, start - max(map(memory, _KINDS)), now, _KINDS))
        for kind in WEARABLE_KINDS:
            events += stored_events(store, present, start - memory(kind), now, [kind])
    return try_settings(present, proposed, Recording(sorted(events), present.clock), bundle, start, progress)


def try_settings(
    present: Config, proposed: Config, recording: Recording, bundle: Path | None, start: float, progress: Progress
) -> dict[str, Any]:
    """On the readings after `start`. With too few, there is only a `reason`."""
    cgm, clock = Records.from_events(recording.events).cgm.between(start, np.inf), recording.clock
    hours = proposed.night or present.night or USUAL_NIGHT  # one night for both, or they could not be compared
    nights = frozenset(it for time in cgm.times.tolist() if (it := _night_of(time, hours, clock)) is not None)
    if len(nights) < LEAST_NIGHTS:
        return {"reason": f"Settings can be tried once there are readings from {LEAST_NIGHTS} recent nights."}
    past = _Past(clock, hours, nights, _lows(cgm, clock), _falls(cgm))

    def stage(doing: str, first: float, last: float) -> Callable[[float], None]:
        return partial(_report, progress, doing, (float(cgm.times[0]), float(cgm.times[-1])), (first, last))

    answers = engine_answers(
        [present, proposed], recording, load_bundle(bundle), start, stage("Forecasting", 0.05, 0.5)
    )
    # With no output on either side, someone is taken to watch the page. On one side only, that would hide the change.
    page_is_heard = not (configured_outputs(present) or configured_outputs(proposed))
    stages = {"present": (present, 0.5, 0.75), "proposed": (proposed, 0.75, 1.0)}
    outcomes = {
        name: _outcome(
            play(config, recording, answers, stage("Playing the alarms", *shares), page_is_heard=page_is_heard), past
        )
        for name, (config, *shares) in stages.items()
    }
    return outcomes | {
        "reason": None,
        "nights": len(nights),
        "night": {"from": f"{hours.start:%H:%M}", "until": f"{hours.end:%H:%M}"},
        "lows": len(past.lows),
        "night_lows": sum(past.night_of(it) is not None for it in past.lows),
        "falls_under_54": len(past.falls),
        "caveat": CAVEAT,
    }


def _report(
    progress: Progress, doing: str, times: tuple[float, float], shares: tuple[float, float], time: float
) -> None:
    progress(doing, shares[0] + (shares[1] - shares[0]) * (time - times[0]) / (times[1] - times[0]))


def _night_of(time: float, hours: Hours, clock: Clock) -> int | None:
    """The number of the day on which it began, or None by day."""
    moment = clock.to_datetime(time)
    return moment.toordinal() - (moment.time() < hours.start) if hours.covers(moment.time()) else None


def _lows(cgm: TimedValues, clock: Clock) -> list[float]:
    # An episode begins on a grid, so its first low reading is the one before that point or the one after.
    after = cgm.times.searchsorted([it.start for it in find_episodes(cgm, clock)["low"]]).tolist()
    return [float(cgm.times[it - (it > 0 and round(cgm.values[it - 1]) < LOW)]) for it in after]


def _falls(cgm: TimedValues) -> list[float]:
    times = cgm.times[np.round(cgm.values) < VERY_LOW]
    return times[np.diff(times, prepend=-np.inf) > _SAME_FALL].tolist()


def _wake_ups(soundings: Iterable[Sounding], past: _Past) -> list[Sounding]:
    found, last = [], -np.inf
    for sounding in soundings:
        if past.night_of(sounding.time) in past.nights:
            if sounding.time - last > _SAME_WAKING:
                found.append(sounding)
            last = sounding.time
    return found


def _outcome(played: Played, past: _Past) -> dict[str, Any]:
    def a_week(count: int) -> float:
        return round(7 * count / len(past.nights), 1)

    def notice(time: float) -> float:
        return time - played.warned_since.get(time, time)

    soundings = played.soundings
    wake_ups = _wake_ups(soundings, past)
    causes, names = Counter(it.alarm for it in wake_ups), {name for it in soundings for name in it.recipients}
    own = {name: _wake_ups((it for it in soundings if name in it.recipients), past) for name in sorted(names)}
    warned = [time for time in past.lows if notice(time) >= IN_TIME]
    return {
        "wake_ups_a_week": a_week(len(wake_ups)),
        "by_cause": {alarm: a_week(causes[alarm]) for alarm in Alarm},
        "by_recipient": {name: a_week(len(found)) for name, found in own.items()},
        "nights_woken": len({past.night_of(it.time) for it in wake_ups}),
        "day_soundings_a_week": a_week(sum(past.night_of(it.time) is None for it in soundings)),
        "lows_warned": len(warned),
        "night_lows_warned": sum(past.night_of(it) is not None for it in warned),
        "median_notice_minutes": round(median(map(notice, past.falls)) / MINUTE) if past.falls else None,
        "falls_with_short_notice": sum(notice(it) < IN_TIME for it in past.falls),
    }
