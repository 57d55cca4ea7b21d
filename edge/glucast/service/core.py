"""The live loop: what devices deliver raises the alarms first, and is then forecast from, stored and shown.

The event loop never waits for the disk. All that does is a `Chore`, and works in a thread.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from glucast.clock import DAY, MINUTE
from glucast.result import Result, Status
from glucast.service import describing
from glucast.service.alarm_keeper import AlarmKeeper, row_of
from glucast.service.alarms.decision import InForce
from glucast.service.alarms.levels import OLDEST_LOW, Alarm
from glucast.service.bundles import BundleKeeper
from glucast.service.button import BY_BUTTON, Button
from glucast.service.chore import Chore, finished
from glucast.service.config import Config, SourceConfig
from glucast.service.config.last_good import load_and_keep
from glucast.service.devices import Devices
from glucast.service.engine_keeper import EngineKeeper
from glucast.service.home import RunningHome
from glucast.service.host import release_memory
from glucast.service.latest import Latest, latest_reading
from glucast.service.live_engine import LiveEngine
from glucast.service.outputs.base import Output
from glucast.service.outputs.dispatcher import Dispatcher
from glucast.service.outputs.notification import TEST, Notification
from glucast.service.problems import FaultTeller, find_notices, find_problems
from glucast.service.recipients import configured_outputs, unchanged_outputs
from glucast.service.record_keeper import RecordKeeper
from glucast.service.redating import Redating
from glucast.service.storage.journal import Journal
from glucast.service.storage.precedence import WRONG_CLOCK
from glucast.service.storage.store import MANUAL, Row
from glucast_bridge.events import WEARABLE_KINDS, Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE, Batch, Source
from glucast_bridge.timebase import StepWatch, Timebase

log = logging.getLogger(__name__)

_FIRST_TIDY = 10 * MINUTE
# Seconds for which the sources wait for the stored readings, by which what they send again is known.
_WAIT_FOR_HISTORY = 15.0
# Real seconds for which a request waits for the engine and the disk.
_SETTLING = 3.0
# Under this name, which ranks last, the store keeps what a sensor says while it is set aside.
_SET_ASIDE = "(set aside) {}"


class Service:
    """Everything runs on one event loop. `tick` is the seconds between looks at the clock when nothing arrives."""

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
        self._woken, self._changed = asyncio.Event(), asyncio.Event()
        self.journal = Journal(config.folder.store, time)
        self._taking_stored = Chore(self._take_stored_fingersticks, "the stored fingersticks could not be read")
        self.engines = EngineKeeper(config, self.journal, time, bundle, self._take_stored, self.refresh)
        self.dispatcher = Dispatcher(configured_outputs(config) if outputs is None else outputs, time)
        records = RecordKeeper(self.journal, time, bool(config.cgm_order))
        self.alarms = AlarmKeeper(config, records, self.dispatcher, describing.Teller(self))
        self.button = Button(time, lambda: bool(self.alarm and self.alarm.is_sounding), self._press)
        self.devices = Devices(build_source or self._build_source, self.journal, self._deliver, self._woken.set)
        self.latest = Latest(Result(Status.WARMING_UP), Result(Status.WARMING_UP))
        self.outside_problems: dict[str, str] = {}  # by subject, from whoever runs the service
        self.version = 0  # grows whenever there is something new to show
        self._tick, self._has_given_outputs = tick, outputs is not None
        self._steps, self._redating = StepWatch(time), Redating(time)
        self._faults = FaultTeller(self.dispatcher, time, self.problems)
        self._saving = Chore(self._save, "the store could not be kept")
        self._recovering = Chore(self._recover, "the damaged store could not be recovered")
        self._chores = (*self.engines.chores, self._taking_stored, self._saving)
        self._shown: object = None
        self._tests_removed = 0

    @property
    def result(self) -> Result:
        return self.latest.result

    @property
    def alarm(self) -> InForce | None:
        return self.alarms.in_force

    @property
    def engine(self) -> LiveEngine:
        return self.engines.engine

    @property
    def bundles(self) -> BundleKeeper:
        return self.engines.bundles

    @asynccontextmanager
    async def running(self, heartbeat: Callable[[], object] = lambda: None) -> AsyncIterator[None]:
        """`heartbeat` is called each time the alarms have been checked."""
        tasks = [asyncio.create_task(self._watch(heartbeat)), asyncio.create_task(self._tidy_daily())]
        try:
            self.dispatcher.person = self.config.person_name
            self.dispatcher.open(RunningHome(self.time, self.alarms, self.journal, self.snooze_episode))
            self.button.follow(self.config.button)
            self.refresh()
            self._taking_stored.request()  # whether or not an engine ever loads
            self.engines.look_for_changes()
            with suppress(TimeoutError):
                async with self.time.timeout(_WAIT_FOR_HISTORY):
                    await finished(*self._chores)
            await self.devices.follow(self.config.sources, self.clock.zone)
            yield
        finally:
            self.button.follow(None)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, self.devices.follow([]), self.dispatcher.close(), return_exceptions=True)
            await asyncio.gather(*(it.close() for it in (*self._chores, self._recovering)))
            await self.journal.work(self.journal.close)

    def refresh(self) -> None:
        """Bring the engine's answer, the alarms and what is shown up to now."""
        engines = self.engines
        with _contained("the engine could not be brought up to date"):
            self._follow_the_clock()
            engines.catch_up()
            self.alarms.judge(engines.answer, engines.sensor)
        self.alarms.check()
        self.latest = latest_reading(engines.answer, engines.sensor, self.alarms)
        if self.journal.is_due or self.journal.damaged:
            self._saving.request()
        self._announce()

    async def settle(self) -> None:
        """`refresh`, and a moment for the engine and the disk, so that what is shown is whole and saved."""
        await self.dispatcher.head_start()
        self.engines.look_for_changes()
        self.refresh()
        with suppress(TimeoutError):
            await asyncio.wait_for(finished(*self._chores), _SETTLING)

    async def changed(self, version: int, seconds: float) -> None:
        """Wait, in real seconds, for something newer than `version`."""
        if version == self.version:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), seconds)

    def log(self, row: Row) -> str | None:
        """A question to put to the person, if the entry ends a low and may be a slip."""
        self._check_clock_and_alarms()
        before = describing.words(self.alarms)
        self._redating.note_entry(row)
        self._replace_rows([], [row])
        if self.alarms.has_worse_news:  # values first
            self.alarms.check()
            self._woken.set()
            return None
        self.refresh()
        return before.query(row.value, self.alarms.evidence) if row.kind is Kind.FINGERSTICK else None

    def undo(self, row: Row) -> None:
        self._redating.forget(row)
        self._replace_rows([row], [])
        self.refresh()

    async def saved(self) -> bool:
        """Whether all that was logged is on the disk. If not, it counts all the same, and is saved when it can be."""
        is_stored = await self.journal.work(self.journal.commit)
        await self.settle()
        return is_stored

    def snooze(self, seen: Alarm, minutes: float, by: str | None = None) -> None:
        with self._answering():
            self.alarms.snooze(seen, minutes, by)

    def acknowledge(self, seen: Alarm, by: str | None = None) -> None:
        with self._answering():
            self.alarms.acknowledge(seen, by)

    def snooze_briefly(self, seen: Alarm, by: str | None) -> None:
        """The shortest snooze, unless that level is silent already, or over."""
        with self._answering():
            self.alarms.snooze_briefly(seen, by)

    def end_silence(self) -> None:
        with self._answering():
            self.alarms.end_silence()

    def snooze_episode(self, key: str, age: float = 0.0) -> bool:
        """By a push's key, `age` seconds ago. It is of one episode and level, so an old push silences nothing new."""
        if not self.alarms.opened_by(key):
            return False
        with self._answering():
            opened = self.alarms.opened_by(key)  # its episode may have ended this moment
            return opened is not None and self.alarms.snooze_briefly(*opened, age)

    def set_aside(self, sensor: str, is_aside: bool = True) -> None:
        with self._answering():
            self.alarms.set_aside(sensor, is_aside)

    async def test_alert(self, name: str | None = None) -> None:
        """Try every output, or the one named, as loud as for a real low. Its `error` tells how that went."""
        message = "This is a test. Alerts will arrive this way."
        await self.dispatcher.test(Notification(TEST, "Test", message, None, self.time.now(), Alarm.LOW), name)

    async def reload(self) -> None:
        """Take up the config file as it now is."""
        await self.apply(await self.time.in_thread(partial(load_and_keep, self.config.path, not self.config.sources)))

    async def apply(self, config: Config) -> None:
        """The alarm in force goes on. The store's folder and the page's address change only with a restart."""
        old = self.config
        config = replace(config, folder=old.folder, web=replace(config.web, host=old.web.host, port=old.web.port))
        self.clock = await self.time.in_thread(lambda: config.clock)
        if not self._has_given_outputs:
            unchanged = unchanged_outputs(old, config)
            self.dispatcher.replace_outputs(configured_outputs(config), unchanged)
            self.alarms.outputs_replaced(it.name for it in self.dispatcher.outputs if it.name not in unchanged)
        self.config = self.alarms.config = self.engines.config = config
        self.dispatcher.person = config.person_name
        self.button.follow(config.button)
        if config != old:
            self.engines.reload()
        self.refresh()
        await self.devices.follow(config.sources, config.clock.zone)

    def problems(self) -> dict[str, str]:
        """What needs the person's attention, by subject."""
        found = find_problems(self.alarms, self.time, self.journal, self.engine, self.bundles, self.dispatcher)
        return found | ({"button": self.button.problem} if self.button.problem else {}) | self.outside_problems

    def notices(self) -> dict[str, str]:
        """What the person should know, although the alarms work, by subject."""
        return find_notices(self.latest.lag, self.devices.running, self.config)

    def _build_source(self, source: SourceConfig) -> Source:
        return source.type.build(source.name, source.settings, self.time)

    def _press(self) -> None:
        if self.alarm:
            self.snooze_briefly(self.alarm.alarm, BY_BUTTON)

    def _check_clock_and_alarms(self) -> None:
        with _contained("the step of the clock could not be followed"):
            self._follow_the_clock()
        self.alarms.check()

    @contextmanager
    def _answering(self) -> Iterator[None]:
        self.refresh()
        yield
        self.refresh()

    def _deliver(self, batch: Batch) -> None:
        with _contained("the step of the clock could not be followed"):
            self._follow_the_clock()
        self.alarms.take((Row(*event, batch.source) for event in batch.in_doubt), is_in_doubt=True)
        removed, added = ([Row(*event, batch.source) for event in some] for some in (batch.withdrawn, batch.events))
        added = self._replace_rows(removed, added)
        if batch.by_this_clock:
            self._redating.note(added)
        # History waits for the next tick, so a backfill is judged whole, by its newest reading.
        if batch.in_doubt or (not batch.backfill and any(row.kind not in WEARABLE_KINDS for row in added)):
            self._woken.set()

    def _replace_rows(self, removed: Sequence[Row], added: Sequence[Row]) -> list[Row]:
        """The alarms hear first. Returns the added rows as they are stored."""
        self.alarms.withdraw(removed)
        known = {row for row in added if row.kind is Kind.CGM and self.engine.readings.holds(row)}
        arrived = [row for row in added if row not in known]
        self.alarms.take(arrived, stuck={row for row in arrived if self.engine.goes_on_stuck(row)})
        if known:
            self._take_stored_reading(max(known))
        aside = {source for source in {row.source for row in added} if self.alarms.is_set_aside(source)}
        added = [
            row._replace(source=_SET_ASIDE.format(row.source))
            if row.kind is Kind.CGM and row.source in aside and row not in known
            else row
            for row in added
        ]
        self._store(removed, added)
        return added

    def _store(self, removed: Sequence[Row], added: Sequence[Row]) -> None:
        for row in removed:
            self.journal.remove(row)
            self._tests_removed += row.kind is Kind.FINGERSTICK
        self.journal.add(added)
        self.engines.note(removed, added)

    def _follow_the_clock(self) -> None:
        if step := self._steps.take():
            log.warning("the clock stepped by %+.0f s", step)
            removed, added = self._redating.after_step()
            self.alarms.redate(dict(zip(removed, added, strict=True)))
            self._store(removed, added)
            self.engines.reload()

    def _take_stored(self) -> None:
        """The store may hold what the record does not: it was lost, or `glucast log` ran while the service was down."""
        engine = self.engine
        sensor = engine.sensor or ""
        if engine.newest and not (sensor.startswith(_SET_ASIDE.format("")) or sensor.endswith(WRONG_CLOCK)):
            self._take_stored_reading(Row(*engine.newest, sensor))
        self._taking_stored.request()

    def _take_stored_reading(self, row: Row) -> None:
        # A record that could not be read at the start might have told of a power cut.
        is_clock_believed = self.time.is_synchronised() or not self.journal.reopenings
        self.alarms.take_stored_reading(row, is_age_known=is_clock_believed and not self.engine.has_later_readings)

    async def _take_stored_fingersticks(self) -> None:
        journal, now = self.journal, self.time.now()
        start, end, removed = now - OLDEST_LOW, now + FUTURE_TOLERANCE, self._tests_removed
        # Before the read, which lacks any that is typed while it goes on.
        typed = [row_of(it) for it in self.alarms.evidence.values if it.source == MANUAL and start < it.time <= end]
        rows = await journal.work(lambda: list(journal.rows(start, end, [Kind.FINGERSTICK])))
        if self._tests_removed != removed:  # one of them may have been undone meanwhile
            self._taking_stored.request()
            return
        if not (journal.write_error or journal.damaged):
            self.alarms.withdraw(row for row in typed if row not in rows)
        self.alarms.take(rows)
        self.refresh()

    def _announce(self) -> None:
        problems = self.problems()
        self._faults.tell(problems)
        statuses = [(device.source.status.state, device.source.status.notice) for device in self.devices.running]
        contacts = [(it.name, it.contact) for it in self.alarms.evidence.sensors]
        shown = (self.result, self.alarm, self.journal.revision, problems, statuses, contacts, self.config)
        if shown != self._shown:
            self._shown, self.version = shown, self.version + 1
            self._changed.set()
            self._changed = asyncio.Event()

    async def _watch(self, heartbeat: Callable[[], object]) -> None:
        while True:
            timer = self.time.call_later(self._tick, self._woken.set)
            try:
                await self._woken.wait()
            finally:
                timer.cancel()
            self._woken.clear()
            try:
                if self.alarms.has_worse_news:  # values first: the engine's answer can only add
                    self.alarms.check()
                await self.dispatcher.head_start()
                self.refresh()
                self.engines.look_for_changes()
            except Exception:
                log.exception("the alarms could not be checked")  # with no heartbeat, systemd restarts the service
            else:
                heartbeat()

    async def _save(self) -> None:
        journal = self.journal
        await journal.work(journal.commit_if_due)
        if journal.damaged:
            await journal.work(journal.forget_moved_stores)
        if journal.unrecovered and journal.write_error is None and self._recovering.task is None:
            self._recovering.request()
        self._announce()

    async def _recover(self) -> None:
        if await self.journal.recover():
            self.engines.reload()

    async def _tidy_daily(self) -> None:
        await self.time.sleep(_FIRST_TIDY)
        while True:
            with _contained("the store's upkeep failed"):
                await self.journal.tidy(self.config.wearable_days)
                release_memory()  # or the gaps in the heap add 2 MB a year
                # The engine forgets old events only as readings come, and a wearable may stream without them.
                if self.engine.newest is None or self.time.now() - self.engine.newest.time > DAY:
                    self.engines.reload()
            await self.time.sleep(DAY)


@contextmanager
def _contained(what: str) -> Iterator[None]:
    """No fault in there may keep an alarm from sounding."""
    try:
        yield
    except Exception:
        log.exception(what)
