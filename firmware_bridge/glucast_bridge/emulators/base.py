"""What every emulator can be told to do."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from glucast_bridge.catalogue import source_type
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import Timebase


class HandOver(NamedTuple):
    """A value left the device for the host. Both times are true ones, whatever the value's stamp said."""

    time: float
    kind: Kind
    value: float
    measured: float
    uploader: str = ""


class Emulator(ABC):
    """A device that speaks its real protocol. It has its own steady clock, which steps of the host's do not move."""

    TYPE: ClassVar[str]
    KINDS: ClassVar[frozenset[Kind]]

    def __init__(self, time: Timebase) -> None:
        self.battery = 80
        self.is_reachable = True
        self.is_hung = False
        self.hand_overs: list[HandOver] | None = None  # give it a list to have them recorded
        self._time = time
        self._clock_offset = time.now() - time.monotonic()

    def now(self) -> float:
        return self._clock_offset + self._time.monotonic()

    def source(self, name: str | None = None) -> Source:
        """The real source, on an in-process link to this emulator."""
        return source_type(self.TYPE).on_link(name or self.TYPE, self.link(), self._time)

    def feed(self, kind: Kind, value: float, *, ago: float = 0.0) -> None:
        """The device measures `value` now, or did so `ago` seconds back (feed oldest first).

        A wearable streams the value until the next. Kinds that the device does not measure are ignored.
        """
        if kind in self.KINDS:
            self._measure(kind, value, self.now() - ago)

    def handed_over(self, kind: Kind, value: float, measured: float, uploader: str = "") -> None:
        """Call it for each glucose value in an intact frame or reply that reaches the host, also for a repeat."""
        if self.hand_overs is not None:
            self.hand_overs.append(HandOver(self.now(), kind, value, measured, uploader))

    def drop_out(self) -> None:
        """Go out of range. A device with a memory keeps what it is fed, for backfill."""
        self.is_reachable = False

    def hang(self) -> None:
        """Stay connected, but send and answer nothing."""
        self.is_hung = True

    def come_back(self) -> None:
        self.is_reachable, self.is_hung = True, False

    @abstractmethod
    def send_noise(self) -> None:
        """Send one damaged frame, or damage the next reply."""

    @abstractmethod
    def link(self) -> object: ...

    @abstractmethod
    def _measure(self, kind: Kind, value: float, time: float) -> None: ...
