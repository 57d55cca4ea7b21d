"""The machine that the service runs on: clocks that can be wrong and start again, and a disk that can be slow."""

from contextlib import contextmanager

from glucast_bridge.timebase import SimulatedTime, Timebase

START = 1_750_032_000.0  # midnight, UTC
_BOOT_TAKES = 25.0


class Host(SimulatedTime):
    def __init__(self):
        super().__init__(START)
        self.clock_error = 0.0
        self._booted = -9 * 86_400.0
        self._owed = None  # seconds that the work now in a thread has waited for the disk
        self._is_hurried = False

    @property
    def true(self):
        """Seconds since the night began."""
        return super().monotonic()

    def monotonic(self):
        return self.true - self._booted

    def boot(self):
        self.boots += 1
        self._booted = self.true - _BOOT_TAKES

    def step_clock(self, seconds):
        super().step_clock(seconds)
        self.clock_error += seconds
        self.has_time_server = not self.clock_error

    async def in_thread(self, function, *arguments):
        self._owed = 0.0
        try:
            return await super().in_thread(function, *arguments)
        finally:
            owed, self._owed = self._owed, None
            if owed and not self._is_hurried:
                await self.sleep(owed)

    @contextmanager
    def in_no_time(self):
        """For a service that is ending, while nobody moves the clock."""
        self._is_hurried = True
        yield
        self._is_hurried = False

    def wait_in_thread(self, seconds):
        """False if the caller is not in a thread, so that its wait would hold up the event loop."""
        if self._owed is not None:
            self._owed += seconds
        return self._owed is not None


class TrueTime(Timebase):
    """The devices' time, which nothing that befalls the host disturbs."""

    def __init__(self, host):
        self._host = host

    def now(self):
        return START + self._host.true

    def monotonic(self):
        return self._host.true

    def call_later(self, seconds, callback):
        return self._host.call_later(seconds, callback)
