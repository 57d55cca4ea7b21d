import io
import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from glucast.bundle import STARTER
from glucast.errors import GlucastError
from glucast.looking_back import restore
from glucast.looking_back.progress import unseen
from glucast.service.alarms.levels import Alarm
from glucast.service.config import load_config, unrestored
from glucast.service.storage.store import AlarmFact, Row, Store
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.looking_back.pasts import rough, run, store_events, stored_rows
from tests.edge.service.rig import START, running, sensors

FIXTURES = Path(__file__).parents[2] / "fixtures"
KEY = "hush" + "0" * 26
OLD = f"""
# a comment with hush in it
unit = "mmol/L"
timezone = "Europe/Berlin"
[alerts]
low = "4.4 mmol/L"
repeat_minutes = {{ low = 5 }}
[alerts.night]
from = "21:00"
until = "06:30"
[person]
name = "=Zoë"
[outputs]
command = "/bin/hush"
webhook = "http://127.0.0.1:1/hush"
webhook_token = "hush"
heartbeat = "http://127.0.0.1:1/hush"
[web]
token = "hush-hush-hush-hush"
[[source]]
type = "dexcom-share"
username = "hush@example.org"
password = "hush"
region = "us"
[[source]]
type = "xdrip"
name = "sensor"
url = "http://127.0.0.1:1"
[[source]]
type = "juggluco"
url = "http://127.0.0.1:2/hush"
[[source]]
type = "nightscout"
url = "http://127.0.0.1:3"
token = "hush"
[[source]]
type = "dexcom-receiver"
port = "/dev/hush"
[[source]]
type = "bluetooth-meter"
address = "C0:11:22:33:44:55"
[[recipient]]
type = "sound"
device = "file:hush"
[[recipient]]
name = "Mum"
type = "ntfy"
url = "http://127.0.0.1:1/hush"
reply_url = "http://127.0.0.1:1/hush2"
token = "hush"
delay_minutes = 5
[[recipient]]
type = "pushover"
user = "{KEY}"
token = "{KEY}"
[[recipient]]
type = "apprise"
url = "json://127.0.0.1:1/hush"
[[follower]]
name = "Watch"
token_hash = "{"ab" * 32}"
[[phone]]
name = "Dad"
token_hash = "{"cd" * 32}"
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    (folder / "config.toml").write_text(OLD)
    (folder / "bundle.zip").write_bytes((FIXTURES / "bundle-2.zip").read_bytes())
    store_events(folder, [*rough(2), Event(START - 9, Kind.HEART_RATE, 70), Event(START - 9, Kind.CARBS, 12)])
    with closing(Store.open(folder / "glucast.db")) as store:
        store.write((), state={"alarms/record": {"secret": "hush"}}, facts=[AlarmFact(START, '{"fact":"started"}')])
        store.append([Row(START, Kind.CGM, 99, "sensor")], {"cursor/x": "hush"})
    run("backup", "--config", folder / "config.toml", "-o", folder / "backup.zip")
    return folder


@pytest.fixture
def new(tmp_path):
    """A machine with a reading and settings of its own."""
    (tmp_path / "config.toml").write_text('# mine\n[alerts]\nhigh = "200 mg/dL"\n[web]\ntoken = "0123456789abcdef"\n')
    store_events(tmp_path, [Event(START + 600, Kind.CGM, 140)])
    return tmp_path


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def restored(folder, content):
    return restore.restore_alone(load_config(folder / "config.toml"), io.BytesIO(content), unseen)


def problem(folder):
    with closing(Store.open_to_read(folder / "glucast.db")) as store:
        return unrestored.problems(store.state(), load_config(folder / "config.toml")).get("restore")


def test_a_backup_holds_no_secret(old):
    everything = b"".join(members(old / "backup.zip").values())
    assert not any(secret in everything for secret in (b"hush", b"abab", b"cdcd"))
    assert (old / "backup.zip").stat().st_mode & 0o077 == 0


def test_a_restore_adds_the_past_and_says_what_is_not_watched(old, new):
    before, mine = stored_rows(new), (new / "config.toml").read_text()
    said = run("restore", old / "backup.zip", "--config", new / "config.toml").output
    config, was = load_config(new / "config.toml"), load_config(old / "config.toml")
    assert stored_rows(new) == sorted(before + stored_rows(old))
    assert (new / "bundle.zip").read_bytes() == (old / "bundle.zip").read_bytes()
    for name in ("unit", "timezone", "thresholds", "night", "repeat_minutes", "person_name"):
        assert getattr(config, name) == getattr(was, name)
    assert (config.web.token, config.cgm_order) == ("0123456789abcdef", ["sensor"])
    assert [(it.type, it.device) for it in config.recipients] == [("sound", None)]
    for name in (
        "dexcom-share",
        "juggluco",
        "nightscout",
        "dexcom-receiver",
        "bluetooth-meter",
        "Mum",
        "sound",
        "heartbeat",
    ):
        assert name in said and name in problem(new)
    assert "They had every alarm, after 5 min." in said and "The service is not running" in said
    run("restore", old / "backup.zip", "--config", new / "config.toml")
    assert stored_rows(new) == sorted(before + stored_rows(old))
    assert (new / "config.toml.before-restore").read_text() == mine and not (new / "restoring").exists()


def test_on_the_same_machine_every_secret_stays(old, tmp_path):
    (tmp_path / "config.toml").write_text(OLD.replace("4.4 mmol/L", "5 mmol/L").replace("minutes = 5", "minutes = 9"))
    assert restored(tmp_path, (old / "backup.zip").read_bytes())["missing"] == [] and problem(tmp_path) is None
    config, was = load_config(tmp_path / "config.toml"), load_config(old / "config.toml")
    for name in ("sources", "recipients", "outputs", "web", "phones", "followers", "thresholds"):
        assert getattr(config, name) == getattr(was, name)


def test_a_machine_with_no_config_and_a_store_of_the_first_release(tmp_path):
    (tmp_path / "config.toml").touch()
    (tmp_path / "glucast.db").write_bytes((FIXTURES / "store-1.db").read_bytes())
    run("backup", "--config", tmp_path / "config.toml", "-o", tmp_path / "backup.zip")
    said = run("restore", tmp_path / "backup.zip", "--config", tmp_path / "new" / "config.toml").output
    assert stored_rows(tmp_path / "new") == stored_rows(tmp_path) and "no low will be heard" in said


def test_a_backup_that_was_edited_sets_no_command_path_or_token(old, new):
    hostile = (
        OLD + '[[recipient]]\ntype = "command"\ncommand = "/bin/hush"\n[store]\nfolder = "hush"\nwearable_days = 7\n'
    )
    restored(
        new, zipped(members(old / "backup.zip") | {"settings.toml": hostile, "../hush": "", "config.toml": hostile})
    )
    assert "hush" not in (new / "config.toml").read_text() and not list(new.parent.rglob("hush"))
    assert load_config(new / "config.toml").wearable_days == 365


def with_sql(parts, folder, script):
    (path := folder / "edited.db").write_bytes(parts["glucast.db"])
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)
    return zipped(parts | {"glucast.db": path.read_bytes()})


def test_a_damaged_backup_changes_nothing(old, new, tmp_path_factory, monkeypatch):
    whole, parts, scratch = (
        (old / "backup.zip").read_bytes(),
        members(old / "backup.zip"),
        tmp_path_factory.mktemp("db"),
    )
    store = parts["glucast.db"]
    damaged = [
        b"",
        b"time,kind,value\n",
        STARTER.read_bytes(),
        whole[: len(whole) // 2],
        whole[:2000] + bytes(50) + whole[2050:],
        zipped({name: part for name, part in parts.items() if name != "bundle.zip"}),
        zipped(parts | {"backup.json": json.dumps({"format": 2})}),
        zipped(parts | {"backup.json": "[]"}),
        zipped(parts | {"settings.toml": "#" * 2**19}),
        *(zipped(parts | {"glucast.db": it}) for it in (b"", store[:5000], store[:6000] + bytes(3000) + store[9000:])),
        *(
            zipped(parts | {"settings.toml": it})
            for it in ('[alerts]\nlow = "7 mg/dL"', "alerts = 3", "[[", "[[source]]\ntype = 3", "recipient = [1]", "")
        ),
        with_sql(parts, scratch, "UPDATE events SET value = 5000 WHERE kind = 'carbs'"),
        with_sql(parts, scratch, "ALTER TABLE events RENAME TO other; CREATE VIEW events AS SELECT * FROM other"),
        with_sql(parts, scratch, "PRAGMA user_version = 2"),
    ]
    before = {it.name: it.read_bytes() for it in new.iterdir()}
    for content in damaged:
        with pytest.raises(GlucastError, match="nothing was changed"):
            restored(new, content)
    for module, name, value in ((unrestored, "LARGEST_BACKUP", len(whole) - 1), (restore, "_ROOM_LEFT", 2**60)):
        with monkeypatch.context() as patch, pytest.raises(GlucastError, match="nothing was changed"):
            patch.setattr(module, name, value)
            restored(new, whole)
    assert {it.name: it.read_bytes() for it in new.iterdir()} == before


def test_a_bundle_that_does_not_work_keeps_nobody_from_their_readings(old, new):
    outcome = restored(new, zipped(members(old / "backup.zip") | {"bundle.zip": b"no"}))
    assert "bundle does not work" in outcome["remarks"][0] and not (new / "bundle.zip").exists()
    assert len(stored_rows(new)) > 500


@pytest.mark.parametrize("after", [1, 3, 6])
def test_a_restore_that_is_cut_short_loses_nothing_and_says_so(old, new, monkeypatch, after):
    before, settings, steps = stored_rows(new), (new / "config.toml").read_text(), iter(range(after))
    with monkeypatch.context() as patch, pytest.raises(StopIteration), (old / "backup.zip").open("rb") as backup:
        patch.setattr(restore, "_ROWS_A_COMMIT", 100)
        patch.setattr(restore, "clear_up", lambda config: None)  # as when it is killed
        restore.restore_alone(load_config(new / "config.toml"), backup, lambda doing, share: next(steps))
    assert set(before) < set(stored_rows(new)) and (new / "config.toml").read_text() == settings
    assert "cut short" in problem(new)
    restored(new, (old / "backup.zip").read_bytes())
    assert stored_rows(new) == sorted(before + stored_rows(old)) and "cut short" not in problem(new)


async def test_a_restore_brings_back_no_snooze_and_ends_no_low(tmp_path):
    time, first, second = SimulatedTime(START), tmp_path / "first", tmp_path / "second"
    async with running(first, time) as rig:
        await rig.read(60)
        rig.service.snooze(Alarm.LOW, 60)
    (first / "config.toml").write_text(sensors("sensor"))
    run("backup", "--config", first / "config.toml", "-o", tmp_path / "backup.zip")
    run("restore", tmp_path / "backup.zip", "--config", second / "config.toml")
    async with running(second, time) as rig:
        await time.advance(60)
        assert rig.alerts == ["low"]
    assert (
        "a low is going on"
        in run("restore", tmp_path / "backup.zip", "--config", second / "config.toml", status=1).output
    )
