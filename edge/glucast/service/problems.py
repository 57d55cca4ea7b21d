"""What the person should know about the service itself, in sentences."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from glucast.clock import DAY
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.levels import QUIET_AFTER
from glucast.service.bundles import BundleKeeper
from glucast.service.config import Config
from glucast.service.config.cautions import nobody_on_duty
from glucast.service.devices import Device
from glucast.service.live_engine import LiveEngine
from glucast.service.outputs.dispatcher import Dispatcher
from glucast.service.outputs.notification import FAULT, Notification
from glucast.service.storage.journal import Journal
from glucast.units import duration
from glucast_bridge.timebase import Timebase

# The problems that the outputs are told of, and whether one is worth a noise: on the wrong settings, whoever should be
# woken may not be.
_TOLD = {"config": True} | dict.fromkeys(
    ("lost_source", "disk", "stuck", "speaker", "power", "space", "upgrade"), False
)


class FaultTeller:
    """Tells of a problem when it appears, and once a day while it lasts. One that comes and goes is one problem."""

    def __init__(self, dispatcher: Dispatcher, time: Timebase, problems: Callable[[], dict[str, str]]) -> None:
        self._dispatcher, self._time, self._problems = dispatcher, time, problems
        self._told: dict[str, float] = {}
        self._seen: dict[str, float] = {}

    def tell(self, problems: dict[str, str]) -> None:
        now = self._time.monotonic()
        for subject, may_wake in _TOLD.items():
            if subject in problems:
                self._seen[subject] = now
                if now - self._told.get(subject, -math.inf) > DAY:
                    self._told[subject] = now
                    self._dispatcher.report_fault(partial(self._notification, subject), may_wake=may_wake)
            elif now - self._seen.get(subject, now) >= QUIET_AFTER:
                self._told.pop(subject, None)

    def _notification(self, subject: str) -> Notification | None:
        problem = self._problems().get(subject)
        return Notification(FAULT, "Needs attention", problem, time=self._time.now()) if problem else None


def find_problems(
    alarms: AlarmKeeper,
    time: Timebase,
    journal: Journal,
    engine: LiveEngine,
    bundles: BundleKeeper,
    dispatcher: Dispatcher,
) -> dict[str, str]:
    config = alarms.config
    found = {}
    for output in dispatcher.outputs:
        if output.error:
            found[output.name] = f"The alert {output.name} failed: {output.error}."
        elif output.reply_error:
            found[output.name] = f"An answer from {output.name} would not get here: {output.reply_error}."
    if config.problem:
        found["config"] = f"{config.problem[0].upper()}{config.problem[1:]}"
    if not config.cgm_order:
        found["sources"] = (
            "No glucose sensor is set up. Open the address that `glucast link` prints, or run `glucast pair`."
        )
        if alarms.evidence.is_sensor_lost:
            found["lost_source"] = "The settings have lost their last sensor. None is read, so no low can be heard."
    if not time.is_set():
        found["clock"] = "The clock has not been set, so no reading can be dated. Connect to the network."
    if error := journal.write_error:
        found["disk"] = f"Nothing is being saved ({error}). Alerts go on, and saving resumes when the disk allows."
    for aside in journal.damaged[-1:]:
        rows = journal.recovered_rows(aside)
        outcome = "It is being recovered." if rows is None else f"{rows} values were recovered."
        found["store"] = f"The store was damaged and is kept as {aside.name}. {outcome} Move it to end this note."
    if bundles.problem:
        found["bundle"] = bundles.problem
    if engine.has_failed:
        found["engine"] = "The forecast failed. Until the next reading, only the low and high levels are watched."
    if seconds := engine.stuck_for:
        found["stuck"] = (
            f"The sensor may be stuck: it has given the same value for {duration(seconds)}. Check with a fingerstick."
        )
    return found


def find_notices(lag: float | None, devices: Iterable[Device], config: Config) -> dict[str, str]:
    found = {"duty": gaps} if (gaps := nobody_on_duty(config)) else {}
    if lag is not None:
        found["late"] = f"Readings arrive about {duration(lag)} late. Alarms still sound, but that much later."
    for device in devices:
        if offset := device.source.status.clock_offset:
            found["clocks"] = (
                f"The clocks differ: that of {device.config.name} is {duration(abs(offset) + 30)} "
                f"{'ahead of' if offset > 0 else 'behind'} this one. Its readings are used, with their times corrected."
            )
    return found
