import csv
from pathlib import Path

import pytest

from glucast.alerts import Thresholds
from glucast.bundle import load_bundle
from glucast.clock import DAY, HOUR, Clock
from glucast.engine import AlertsEngine, Engine, replay
from glucast.looking_back import soundings
from glucast.looking_back.progress import unseen
from glucast.looking_back.settings_trial import try_settings
from glucast.recording import Recording
from glucast.service.config import parse_config
from glucast.signals.therapy import Therapy
from glucast_bridge.events import Event, Kind
from tests.edge.looking_back.pasts import as_file, nightly_dips, rough, run
from tests.people import START, life, readings
from tools.compare_soundings import lived, replayed

NIGHT = '[alerts.night]\nfrom = "22:02"\nuntil = "07:00"\nlow = "90 mg/dL"\nhigh = "300 mg/dL"\n'
SPEAKER = '[[recipient]]\ntype = "sound"\n'
HOUSEHOLD = f"""
[alerts]
high_minutes = 20
{NIGHT}
{SPEAKER}
alarms = ["low", "high"]
[[recipient]]
type = "ntfy"
url = "http://127.0.0.1:1/topic"
delay_minutes = 10
warn_at_night = false
"""


def settings(text=""):
    return parse_config(f'timezone = "UTC"\n{text}', Path("config.toml"))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.system)


def with_entries(events):
    entries = [(5.02, Kind.FINGERSTICK, 50), (9, Kind.BOLUS, 6), (15.1, Kind.CARBS, 20), (20.3, Kind.FINGERSTICK, 140)]
    return sorted([*events, *(Event(START + round(hour * 60) * 60, kind, value) for hour, kind, value in entries)])


@pytest.mark.parametrize(
    ("text", "minutes", "days"), [(HOUSEHOLD, 5, 1.2), slow("", 5, 3), slow(NIGHT, 15, 3)], ids=range(3)
)
async def test_a_replay_sounds_as_the_service_does(text, minutes, days):
    events = with_entries([it for it in rough(days, minutes, seed=3) if not 11 * HOUR < it.time - START < 12.5 * HOUR])
    heard = await lived(settings(text), events)
    assert replayed(settings(text), events) == heard
    assert {alarm for _, alarm, _ in heard} >= {"low", "urgent_low", "no_data", "high"}


@pytest.mark.parametrize(
    ("text", "minutes", "days"), [("", 5, 2), slow(HOUSEHOLD, 5, 7), slow(NIGHT, 1, 2)], ids=range(3)
)
def test_passing_over_settled_readings_changes_nothing(monkeypatch, text, minutes, days):
    events = with_entries(rough(days, minutes, seed=5))
    quickly = replayed(settings(text), events)
    monkeypatch.setattr(soundings._Player, "_can_pass", lambda self, reading: False)
    assert quickly == replayed(settings(text), events) and len(quickly) > 5


def test_one_engine_gives_the_alerts_of_several():
    events = sorted([*rough(2), *(it for it in life(2) if it.kind is not Kind.CGM)])
    levels, bundle = [Thresholds(), Thresholds(60, 95, 180), Thresholds(45, 95, 300)], load_bundle()
    list(replay(engine := AlertsEngine(bundle, Clock(), levels, Therapy()), events))
    alerts = [[it.alert for it in engine.alerts[each].values()] for each in levels]
    assert alerts == [[it.alert for it in replay(Engine(bundle, Clock(), each), events)] for each in levels]
    assert len(set(map(tuple, alerts))) == 3


def rows(tmp_path, events, *options):
    run("replay", as_file(tmp_path / "in.csv", events), "--alarms", tmp_path / "out.csv", *options)
    return [tuple(row) for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())]


def test_the_command_writes_each_sounding(tmp_path):
    events = [*readings([60] * 8), *readings([150] * 3, start=START + 10 * HOUR)]
    assert rows(tmp_path, events)[:4] == [
        ("time", "alarm", "glucose"),
        ("2024-03-04T00:00:00", "low", "60"),
        ("2024-03-04T00:30:00", "low", "60"),
        ("2024-03-04T00:55:00", "no_data", ""),
    ]


def test_the_command_takes_a_config_and_the_night_is_by_the_files_own_clock(tmp_path):
    (config := tmp_path / "config.toml").write_text(f'timezone = "Asia/Tokyo"\n{SPEAKER}warn_at_night = false\n')
    events = nightly_dips(1, 62)
    assert [alarm for _, alarm, _ in rows(tmp_path, events)[1:3]] == ["low_soon", "low"]
    assert {alarm for _, alarm, _ in rows(tmp_path, events, "--config", config)[1:]} == {"low"}


def test_the_command_refuses_what_would_lose_a_file(tmp_path):
    path, out = as_file(tmp_path / "in.csv", readings([100] * 3)), tmp_path / "out.csv"
    run("replay", path, status=2)
    run("replay", path, "-o", out, "--alarms", out, status=2)
    assert "also an input" in run("replay", path, "--alarms", path, status=1).output
    assert (
        "missing.toml" in run("replay", path, "--alarms", out, "--config", tmp_path / "missing.toml", status=1).output
    )
    assert not out.exists()


def trial(present, proposed, events):
    return try_settings(settings(present), settings(proposed), Recording(events), None, START - DAY, unseen)


def test_a_trial_shows_what_turning_the_warning_off_at_night_gains_and_costs():
    found = trial(SPEAKER, f"{SPEAKER}warn_at_night = false\n", nightly_dips(4, 50)[: -3 * 12])
    present, proposed = found["present"], found["proposed"]
    assert (found["nights"], found["lows"], found["night_lows"], found["falls_under_54"]) == (4, 4, 4, 4)
    assert (present["by_cause"]["low_soon"], present["wake_ups_a_week"], present["lows_warned"]) == (7, 7, 4)
    assert (proposed["by_cause"]["low_soon"], proposed["by_cause"]["low"], proposed["lows_warned"]) == (0, 7, 0)
    # The first reading under 70 is at 02:30, and the first under 54 at 02:55.
    assert proposed["median_notice_minutes"] == 25 and present["median_notice_minutes"] >= 35


def test_a_trial_shows_wake_ups_with_no_low_and_that_nobody_would_hear():
    found = trial(SPEAKER, NIGHT + SPEAKER, nightly_dips(4, 88)[: -3 * 12])
    assert (found["lows"], found["present"]["wake_ups_a_week"], found["proposed"]["wake_ups_a_week"]) == (0, 0, 7)
    alone = trial(SPEAKER, "", nightly_dips(3, 50))["proposed"]
    assert (alone["wake_ups_a_week"], alone["lows_warned"], alone["falls_with_short_notice"]) == (0, 0, 3)


def test_a_trial_needs_some_nights():
    assert list(trial("", NIGHT, nightly_dips(1, 50))) == ["reason"]
