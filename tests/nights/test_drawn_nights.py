"""To see one night again: python -m tests.nights --timelines SEED."""

from collections import Counter

import pytest

from tests.nights.checker import report
from tests.nights.draw import draw
from tests.nights.plan import CLOUDS, FEEDS
from tests.nights.share import low_minutes

_QUICK = range(40)
# The first 40 hold under half an hour of unanswered lows on Dexcom Share. These are the next with it, and no answers.
_MORE_OF_SHARE = (42, 107, 118, 132)
_low_minutes = {}  # by seed, so that no process plays a night twice


@pytest.mark.parametrize("seed", [*_QUICK, *(pytest.param(it, marks=pytest.mark.system) for it in range(40, 1040))])
async def test_a_drawn_night(play, seed):
    record = await play(draw(seed))
    if seed in _QUICK:
        _low_minutes[seed] = low_minutes(record)
    if found := report(record):
        pytest.fail(found, pytrace=False)


async def test_an_alarm_is_demanded_in_nine_of_ten_unsilenced_low_minutes(play):
    counts = [_low_minutes.get(seed) or low_minutes(await play(draw(seed))) for seed in (*_QUICK, *_MORE_OF_SHARE)]
    low, demanded = (sum(each, Counter()) for each in zip(*counts, strict=True))
    sensors = {
        *FEEDS,
        *CLOUDS,
        "bluetooth-cgm",
        "dexcom-receiver",
        "linx",
        "every 1 min",
        "every 5 min",
        "every 15 min",
    }
    recipients = {"every alarm, at once", "every alarm, after a delay", "lows, at once", "lows, after a delay"}
    assert low.keys() >= sensors | recipients
    assert {kind: share for kind in low if (share := demanded[kind] / low[kind]) < 0.9} == {}
