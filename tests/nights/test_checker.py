"""The checker can fail: each fault of version 0.1.0 is put back, and must be caught."""

import ast
from pathlib import Path

import pytest
from glucast.service.alarms.arrivals import Arrivals
from glucast.service.alarms.policy import AlarmPolicy

from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms import arrivals
from glucast.service.core import Service
from glucast_bridge.sources.dating import Dating
from tests.nights import checker
from tests.nights.field import NIGHTS


def only_a_current_reading_alerts(patch):
    called_for = AlarmPolicy._called_for

    def if_current(self, rules, now, is_lost):
        found = called_for(self, rules, now, is_lost)
        return [(alarm, it) for alarm, it in found if alarm == "no_data" or now - it.measured <= 12 * 60]

    patch.setattr(AlarmPolicy, "_called_for", if_current)


def the_disk_is_asked_first(patch):
    check = AlarmKeeper.check
    patch.setattr(AlarmKeeper, "check", lambda self, *answer: (self._journal.path.exists(), check(self, *answer)))
    patch.setattr(Service, "refresh", Service._save_and_announce)  # or the page's own request would raise


def every_change_of_level_is_news(patch):
    patch.setattr(arrivals, "_still_counts", lambda *_: False)
    continue_episode = AlarmPolicy._continue_episode

    def anew(self, alarm, glucose, now):
        if any(episode.worst is not alarm for episode in self.episodes.values()):
            self.episodes.clear()
        continue_episode(self, alarm, glucose, now)

    patch.setattr(AlarmPolicy, "_continue_episode", anew)


def a_fingerstick_only_calibrates(patch):
    patch.setattr(Arrivals, "by_meter", lambda *_: None)


def stamps_are_believed(patch):
    patch.setattr(Dating, "_run_into_the_future", lambda self, new, now: [])
    patch.setattr(Dating, "_unseen", lambda self, entries: sorted(it for it in entries if it.stamp <= self.polled_at))
    date_newest = Dating.date_newest

    def when_their_time_comes(self, entries, now, is_watched):
        self.polled_at = now
        return date_newest(self, entries, now, is_watched)

    patch.setattr(Dating, "date_newest", when_their_time_comes)


@pytest.mark.parametrize(
    ("fault", "night", "promise"),
    [
        (only_a_current_reading_alerts, "13 minutes late", 1),
        (only_a_current_reading_alerts, "LO, then silence", 3),
        (the_disk_is_asked_first, "the disk fails", 1),
        (every_change_of_level_is_news, "a wobble at 54", 4),
        (a_fingerstick_only_calibrates, "a low fingerstick", 1),
        (stamps_are_believed, "an uploader an hour ahead, then mended", 2),
        (stamps_are_believed, "an uploader an hour ahead, then mended", 6),
    ],
)
async def test_a_fault_that_is_put_back_is_caught(play, monkeypatch, fault, night, promise):
    fault(monkeypatch)
    assert promise in {breach.promise for breach in checker.breaches(await play(NIGHTS[night]))}


@pytest.mark.parametrize("name", ["checker", "facts", "plan", "record"])
def test_the_checker_imports_none_of_the_product(name):
    tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text())
    imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports and not any("glucast" in line or "world" in line for line in imports)
