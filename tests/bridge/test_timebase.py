import sys
import time

import pytest

from glucast_bridge.timebase import SimulatedTime, StepWatch, Timebase

START = 1_750_000_200.0


def test_each_watch_is_told_of_a_step_once():
    clocks = SimulatedTime(START)
    one, other = StepWatch(clocks), StepWatch(clocks)
    clocks.step_clock(-61)
    assert (one.peek(), one.take(), one.take(), other.take()) == (-61, -61, 0, -61)


def test_drift_does_not_add_up_to_a_step():
    clocks = SimulatedTime(START)
    watch = StepWatch(clocks)
    for _ in range(5):
        clocks.step_clock(60)
        assert watch.take() == 0


async def test_sleep_passes_on_both_clocks_and_fires_no_timer():
    clocks, fired = SimulatedTime(START), []
    watch = StepWatch(clocks)
    clocks.call_later(10, lambda: fired.append(clocks.monotonic()))
    clocks.suspend(3600)
    await clocks.advance(10)
    assert (fired, clocks.now(), watch.take()) == ([3610], START + 3610, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="each system has its own clock for this")
def test_the_hosts_monotonic_clock_counts_sleep(monkeypatch):
    monkeypatch.setattr(time, "clock_gettime", {time.CLOCK_MONOTONIC: 100.0, time.CLOCK_BOOTTIME: 28_900.0}.get)
    assert Timebase().monotonic() == 28_900
