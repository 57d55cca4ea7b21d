"""Reading a device while this machine's clock is not set. Nothing can be stored, but a low must still be heard."""

from collections.abc import Callable, Iterable

from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import EARLIEST_SET_TIME, Timebase, Timer

# Late enough for a device's memory to fit behind it, and so early that a true stamp lies ahead and is in doubt.
_PROVISIONAL_START = EARLIEST_SET_TIME + 180 * 86_400


class ProvisionalTime(Timebase):
    """Runs with the host's clock from a made-up date, by which a device's values can be put in order and aged."""

    def __init__(self, host: Timebase) -> None:
        self._host, self._offset = host, _PROVISIONAL_START - host.monotonic()

    def now(self) -> float:
        return self._offset + self._host.monotonic()

    def monotonic(self) -> float:
        return self._host.monotonic()

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return self._host.call_later(seconds, callback)


class NewestGlucose:
    """Of each kind, each once. It is taken a moment after it is noted, so history is judged with what follows it."""

    def __init__(self) -> None:
        self._newest: dict[Kind, Event] = {}
        self._untold: set[Kind] = set()

    def note(self, events: Iterable[Event]) -> None:
        for event in events:
            known = self._newest.get(event.kind)
            is_news = known is None or (event.time, -event.value) > (known.time, -known.value)
            if is_news and event.kind in (Kind.CGM, Kind.FINGERSTICK):
                self._newest[event.kind] = event
                self._untold.add(event.kind)

    def take(self) -> list[Event]:
        untold, self._untold = self._untold, set()
        return [self._newest[kind] for kind in sorted(untold)]
