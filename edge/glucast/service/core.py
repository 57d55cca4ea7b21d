"""The live loop: what devices deliver raises the alarms first, and is then stored and shown."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from glucast.clock import DAY, MINUTE
from glucast.result import Result, Status
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.dispatcher import Dispatcher
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.notification import FAULT, TEST, Notification
from glucast.service.alarms.outputs.base import Output
from glucast.service.alarms.policy import InForce
from glucast.service.bundles import BundleKeeper
from glucast.service.config import Config, SourceConfig, load_config
from glucast.service.config.last_good import keep_last_good
from glucast.service.config.toml_table import read_text
from glucast.service.devices import Devices
from glucast.service.host import release_memory
from glucast.service.latest import Latest, latest_reading
from glucast.service.live_engine import LiveEngine
from glucast.service.problems import find_notices, find_problems
from glucast.service.recipients import configured_outputs
from glucast.service.redating import Redating
from glucast.service.storage.journal import Journal
from glucast.service.storage.store import Row
from glucast_bridge.events import WEARABLE_KINDS, Kind
from glucast_bridge.sources.base import Batch, Source
from glucast_bridge.timebase import CLOCK_STEP, Timebase

log = logging.getLogger(__name__)

_FIRST_TIDY = 10 * MINUTE
# The problems that the outputs are told of, at most once a day each.
_TOLD_PROBLEMS = ("config", "disk", "stuck")


class Service:
    """Everything runs on one event loop. `tick` is the seconds between looks at the clock when nothing arrives."""

    engine: LiveEngine
    _is_engine_behind: bool  # it is to be rebuilt before the next check
    _offset: float  # of the wall clock from the monotonic one, when last seen

    def __init__(
        self,
        config: Config,
        time: Timebase,
        *,
        bundle: Path | None = None,
        build_source: Callable[[SourceConfig], Source] | None = None,
        outputs: list[Output] | None = None,
        tick: float = 2.0,
    ) -> None:
        self.config, self.time, self.clock = config, time, config.clock
        self.bundles = BundleKeeper(config.folder, bundle)
        self.journal = Journal(config.folder.store, time)
        self.dispatcher = Dispatcher(configured_outputs(config) if outputs is None else outputs, time)
        self.alarms = AlarmKeeper(config, self.journal, time, self.dispatcher)
        self.latest = Latest(Result(Status.WARMING_UP), Result(Status.WARMING_UP))
        self.outside_problems: dict[str, str] = {}  # by subject, from whoever runs the service
        self.version = 0  # grows whenever there is something new to show
        self._woken, self._changed, self._needs_upkeep = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self.devices = Devices(build_source or self._build_source, self.journal, self._deliver, self._woken.set)
        self._tick, self._has_given_outputs = tick, outputs is not None
        self._redating = Redating(time)
        self._shown: object = None
        self._problems_told: dict[str, float] = {}
        self._resume()
        self.alarms.take_stored_fingersticks()

    @property
    def result(self) -> Result:
        return self.latest.result

    @property
    def alarm(self) -> InForce | None:
        return self.alarms.in_force

    @asynccontextmanager
    async def running(self, heartbeat: Callable[[], object] = lambda: None) -> AsyncIterator[None]:
        """`heartbeat` is called each time the alarms have been checked."""
        tasks = [asyncio.create_task(self._watch(heartbeat)), asyncio.create_task(self._keep_up())]
        try:
            self.refresh()
            await self.devices.follow(self.config.sources, self.clock.zone)
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, self.devices.follow([]), self.dispatcher.close(), return_exceptions=True)
            self.alarms.save()
            self.journal.close()

    def refresh(self) -> None:
        """Bring the alarms and the result up to now."""
        self._check_alarms()
        self._save_and_announce()

    async def changed(self, version: int, seconds: float) -> None:
        """Wait, in real seconds, for something newer than `version`."""
        if version == self.version:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), seconds)

    def log(self, row: Row) -> None:
        self._redating.note_entry(row)
        self._replace_rows([], [row])
        self.refresh()

    def undo(self, row: Row) -> None:
        self._redating.forget(row)
        self._replace_rows([row], [])
        self.refresh()

    async def saved(self) -> bool:
        """Whether all that was logged is on the disk. If not, it counts all the same, and is saved when it can be."""
        await self.dispatcher.head_start()
        is_stored = self.journal.commit()
        self.refresh()
        return is_stored

    def snooze(self, seen: Alarm, minutes: float) -> None:
        with self._answering():
            self.alarms.snooze(seen, minutes)

    def acknowledge(self, seen: Alarm) -> None:
        with self._answering():
            self.alarms.acknowledge(seen)

    def end_silence(self) -> None:
        with self._answering():
            self.alarms.end_silence()

    def snooze_episode(self, key: str) -> bool:
        """False if the key is of no episode that still runs."""
        with self._answering():
            return self.alarms.snooze_episode(key)

    async def test_alert(self, name: str | None = None) -> None:
        """Try every output, or the one named, as loud as for a real low. Its `error` tells how that went."""
        message = "This is a test. Alerts will arrive this way."
        await self.dispatcher.test(Notification(TEST, "Test", message, None, self.time.now(), Alarm.LOW), name)

    async def reload(self) -> None:
        """Take up the config file as it now is."""
        config = load_config(self.config.path, missing_ok=not self.config.sources)
        if self.config.path.exists():
            keep_last_good(self.config.path, read_text(self.config.path))
        await self.apply(config)

    async def apply(self, config: Config) -> None:
        """The alarm in force goes on. The store's folder and the page's address change only with a restart."""
        old = self.config
        config = replace(config, folder=old.folder, web=replace(config.web, host=old.web.host, port=old.web.port))
        if not self._has_given_outputs:
            self.dispatcher.replace_outputs(configured_outputs(config), unchanged=_unchanged_outputs(old, config))
        self.config = self.alarms.config = config
        self.clock, self._is_engine_behind = config.clock, config != old or self._is_engine_behind
        self.refresh()
        await self.devices.follow(config.sources, config.clock.zone)

    def problems(self) -> dict[str, str]:
        """What needs the person's attention, by subject."""
        found = find_problems(self.config, self.time, self.journal, self.engine, self.bundles, self.dispatcher)
        return found | self.outside_problems

    def notices(self) -> dict[str, str]:
        """What the person should know, although the alarms work, by subject."""
        return find_notices(self.alarms.arrivals.lag, self.devices.running)

    def _build_source(self, source: SourceConfig) -> Source:
        return source.type.build(source.name, source.settings, self.time)

    def _clock_offset(self) -> float:
        return self.time.now() - self.time.monotonic()

    def _resume(self) -> None:
        self._offset, self._is_engine_behind, self._reopenings = self._clock_offset(), False, self.journal.reopenings
        self.engine = LiveEngine(self.bundles.bundle, self.config, self.journal, self.time)
        self.alarms.take_stored_reading(self.engine)
        release_memory()

    @contextmanager
    def _answering(self) -> Iterator[None]:
        self._check_alarms()
        yield
        self.refresh()

    def _deliver(self, batch: Batch) -> None:
        if abs(self._clock_offset() - self._offset) > CLOCK_STEP:
            self.refresh()
        self.alarms.take((Row(*event, batch.source) for event in batch.in_doubt), is_in_doubt=True)
        rows = [Row(*event, batch.source) for event in batch.events]
        if batch.by_this_clock:
            self._redating.note(rows)
        self._replace_rows([Row(*event, batch.source) for event in batch.withdrawn], rows)
        # History waits for the next tick, so a backfill is judged whole, by its newest reading.
        if batch.in_doubt or (not batch.backfill and any(row.kind not in WEARABLE_KINDS for row in rows)):
            self._woken.set()

    def _replace_rows(self, removed: Sequence[Row], added: Sequence[Row]) -> None:
        for row in removed:
            self.alarms.withdraw(row)
        arrived = [row for row in added if not (row.kind is Kind.CGM and self.engine.knows(row))]
        self.alarms.take(arrived)
        for row in removed:
            self.journal.remove(row)
            if row.kind is not Kind.CGM:
                self.engine.remove(row)
        self.journal.add(added)
        self.engine.add(added)
        has_new_reading = any(row.kind is Kind.CGM for row in arrived)
        self._is_engine_behind |= any(row.kind is Kind.CGM for row in removed) or (
            self.engine.has_failed and has_new_reading
        )

    def _check_alarms(self) -> None:
        with _contained("the engine could not be brought up to date"):
            self._keep_engine_current()
        answer = self.engine.answer()
        self.alarms.check(answer, self.engine.sensor)
        self.latest = latest_reading(answer, self.engine, self.alarms)

    def _keep_engine_current(self) -> None:
        if has_stepped := abs(step := self._clock_offset() - self._offset) > CLOCK_STEP:
            log.warning("the clock stepped by %+.0f s", step)
            redated = dict(zip(*self._redating.after_step(), strict=True))
            self.alarms.clock_stepped(step, redated)
            self.engine.redate(redated)
        self._offset = self._clock_offset()
        has_new_levels = self.config.thresholds_at(self.time.now()) != self.engine.thresholds
        has_more_history = self.journal.reopenings != self._reopenings
        if (
            self.bundles.look_for_change()
            or has_stepped
            or has_new_levels
            or has_more_history
            or self._is_engine_behind
        ):
            self._resume()
        if has_more_history:
            self.alarms.take_stored_fingersticks()

    def _save_and_announce(self) -> None:
        with _contained("the store could not be kept"):
            self.alarms.save()
            if not self.dispatcher.is_starting:
                self.journal.commit_if_due()
            self.journal.forget_moved_stores()
            if self.journal.unrecovered and self.journal.write_error is None:
                self._needs_upkeep.set()
        problems = self.problems()
        for subject in problems.keys() & _TOLD_PROBLEMS:
            if self.time.monotonic() - self._problems_told.get(subject, -math.inf) > DAY:
                self._problems_told[subject] = self.time.monotonic()
                # On the wrong settings, whoever should be woken may not be, so every output hears of that.
                self.dispatcher.report_fault(partial(self._fault, subject), may_wake=subject == "config")
        statuses = [(device.source.status.state, device.source.status.notice) for device in self.devices.running]
        alarm = self.alarm and replace(self.alarm, acknowledged_for=0.0)
        shown = (self.result, alarm, self.journal.revision, problems, statuses, self.config)
        if shown != self._shown:
            self._shown, self.version = shown, self.version + 1
            self._changed.set()
            self._changed = asyncio.Event()

    def _fault(self, subject: str) -> Notification | None:
        problem = self.problems().get(subject)
        return Notification(FAULT, "Needs attention", problem, time=self.time.now()) if problem else None

    async def _wait(self, event: asyncio.Event, seconds: float) -> None:
        timer = self.time.call_later(seconds, event.set)
        try:
            await event.wait()
        finally:
            timer.cancel()
            event.clear()

    async def _watch(self, heartbeat: Callable[[], object]) -> None:
        while True:
            await self._wait(self._woken, self._tick)
            try:
                self._check_alarms()
                await self.dispatcher.head_start()
                self._save_and_announce()
            except Exception:
                log.exception("the alarms could not be checked")  # with no heartbeat, systemd restarts the service
            else:
                heartbeat()

    async def _keep_up(self) -> None:
        next_tidy = self.time.monotonic() + _FIRST_TIDY
        while True:
            await self._wait(self._needs_upkeep, next_tidy - self.time.monotonic())
            try:
                if self.journal.unrecovered and await self.journal.recover():
                    self._resume()
                    self._woken.set()
                if self.time.monotonic() >= next_tidy:
                    next_tidy = self.time.monotonic() + DAY
                    await self.journal.tidy(self.config.wearable_days)
                    release_memory()  # or the gaps in the heap add 2 MB a year
                    # The engine forgets old events only as readings come, and a wearable may stream without them.
                    if self.engine.silence > DAY:
                        self._resume()
            except Exception:
                log.exception("the store's upkeep failed")
                await self.time.sleep(_FIRST_TIDY)


def _unchanged_outputs(old: Config, new: Config) -> set[str]:
    """By name."""
    if old.web.url != new.web.url:  # it is in every snooze link
        return set()
    before, after = old.outputs, new.outputs
    same = {
        "command": before.command == after.command,
        "webhook": (before.webhook, before.webhook_token) == (after.webhook, after.webhook_token),
    }
    same |= {recipient.name: recipient in old.recipients for recipient in new.recipients}
    return {name for name, is_same in same.items() if is_same}


@contextmanager
def _contained(what: str) -> Iterator[None]:
    """No fault in there may keep an alarm from sounding."""
    try:
        yield
    except Exception:
        log.exception(what)
