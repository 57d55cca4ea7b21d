"""What the wearables share: a packet a second becomes one event of each kind a minute."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable
from statistics import fmean

from glucast_bridge.errors import LinkError
from glucast_bridge.events import Event, Kind, is_plausible
from glucast_bridge.protocols.zephyr_vitals import Vitals
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import StepWatch, Timebase

PATIENCE = 90.0  # seconds without a good packet before the link counts as dead

_SUMMARIES: dict[Kind, Callable[[list[float]], float]] = {Kind.PEAK_ACCELERATION: max, Kind.STEPS: sum}


class WearableSource(Source):
    """A minute's event is stamped at its end, when it is known. Wearables keep nothing, so there is no backfill."""

    _dates_by_this_clock = True

    def __init__(self, name: str, time: Timebase) -> None:
        super().__init__(name, time)
        self._minute_end = 0.0
        self._clock_steps = StepWatch(time)
        self._samples: defaultdict[Kind, list[float]] = defaultdict(list)
        self._step_total: int | None = None
        self._deadline = 0.0

    async def _session(self) -> None:
        self._close_minute()
        self._step_total = None
        await self._stream()

    @abstractmethod
    async def _stream(self) -> None: ...

    def _feed_watchdog(self) -> None:
        self._deadline = self._time.monotonic() + PATIENCE

    def _time_left(self) -> float:
        """Seconds until the watchdog fires; LinkError once it has."""
        left = self._deadline - self._time.monotonic()
        if left <= 0:
            raise LinkError(f"no data for {PATIENCE:.0f} seconds")
        return left

    def _take(self, vitals: Vitals, absent: str = "not worn") -> None:
        self._feed_watchdog()
        self._working()
        self._close_minute()
        battery = self.status.battery if vitals.battery is None else vitals.battery
        self._report(notice=None if vitals.is_worn else absent, battery=battery)
        for kind, value in vitals.values.items():
            if is_plausible(kind, value):
                self._samples[kind].append(value)
            else:
                self._drop("implausible")
        previous, self._step_total = self._step_total, vitals.step_total
        if vitals.is_worn and previous is not None and vitals.step_total is not None and vitals.step_total >= previous:
            self._samples[Kind.STEPS].append(vitals.step_total - previous)

    def _close_minute(self) -> None:
        if step := self._clock_steps.take():
            self._minute_end += round(step / 60) * 60  # the minute in hand was dated by the earlier clock
        minute_end = (self._time.now() // 60 + 1) * 60
        if minute_end == self._minute_end:
            return
        ended, self._minute_end = self._minute_end, minute_end
        samples, self._samples = self._samples, defaultdict(list)
        if ended < minute_end:  # else the clock stepped back, and that minute has no place
            self._publish(
                Event(ended, kind, round(float(_SUMMARIES.get(kind, fmean)(values)), 3))
                for kind, values in samples.items()
            )
