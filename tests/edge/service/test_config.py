import stat
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pytest

from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.config import load_config, parse_config
from glucast.service.config.last_good import load_or_last_good
from glucast.service.config.writer import name_for, save_source
from glucast.units import Unit


def test_an_empty_config_is_private_and_has_the_consensus_levels(tmp_path):
    config = parse_config("", tmp_path / "config.toml")
    assert (config.web.host, config.web.token, config.sources) == ("127.0.0.1", None, ())
    assert (config.thresholds.urgent_low, config.thresholds.low, config.thresholds.high) == (54, 70, 250)
    assert config.folder.store.parent == tmp_path


def test_a_threshold_is_read_in_its_own_unit_whatever_is_shown(tmp_path):
    text = 'unit = "mg/dl"\n[alerts]\nlow = "4,0 mmol/L"\nhigh = "200mg/dL"\nrepeat_minutes = { low = 3 }'
    config = parse_config(text, tmp_path / "config.toml")
    assert (config.unit, config.thresholds.high) == (Unit.MGDL, 200)
    assert config.thresholds.low == pytest.approx(72.06, abs=0.01)
    assert config.repeat_minutes[Alarm.LOW] == 3


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("[alerts]\nlow = 4.0", "with its unit"),
        ('[alerts]\nlow = "4.0"', "with its unit"),
        ('[alerts]\nlow = "4.0 mg/dL"', "check each one's unit"),
        ('[alerts]\nlow = "70 mmol/L"', "check each one's unit"),
        ('[alerts]\nurgnet_low = "54 mg/dL"', "did you mean 'urgent_low'"),
        ('[alert]\nlow = "70 mg/dL"', "did you mean 'alerts'"),
        ('low = "70 mg/dL"', "move it under [alerts]"),
        ('[web]\nunit = "mmol/L"', "top of the file"),
        ("[alerts]\nno_data_minutes = nan", "from 10 to 120"),
        ("[alerts]\nno_data_minutes = true", "from 10 to 120"),
        ("alerts = 3", "a table"),
        ('timezone = "Mars/Olympus"', "Europe/Berlin"),
        ('[web]\nhost = "0.0.0.0"', "needs a 'token'"),
        ('[web]\ntoken = "hunter2"', "16 or more"),
        ('[outputs]\nwebhook = "ftp://hunter2"', "http://"),
        ("[outputs]\ncommand = []", "a program"),
        ('[source]\ntype = "xdrip"', "two brackets"),
        ('[[source]]\ntype = "xdirp"', "did you mean 'xdrip'"),
        ('[[source]]\ntype = "xdrip"\nurl = "http://a"\nsecrte = "hunter2"', "did you mean 'secret'"),
        ('[[source]]\ntype = "xdrip"\nurl = "http://a"\n' * 2, "number 2: the name 'xdrip' is taken"),
        ("unit = mmol", "line 1"),
        ("version =\u00a01", "line 1: has an unusual or invisible space"),
        ("[web]\ntoken = \u201chunter2\u201d\n", "line 2: has curly quotes"),
        ('unit = "mmol/L\u201d', "line 1: has curly quotes"),
        ('unit = "mmol/L\u201d\nversion = 1', "line 1: has curly quotes"),
        ("unit = mmol  # Anna\u2019s", "write each setting once"),
        ('[alerts.night]\nlow = "80 mg/dL"', "'from' is missing"),
        ('[alerts.night]\nfrom = "10 pm"\nuntil = "07:00"', "24-hour clock"),
        ('[alerts.night]\nfrom = "24:00"\nuntil = "0:00"', "different times"),
        ('[alerts.night]\nfrom = "22:00"\nuntil = "7:00"\nlow = "50 mg/dL"', "[alerts.night]: the thresholds"),
        ('[person]\nsensitivity = "2.8 mg/dL"', "with its unit"),
        ('[[recipient]]\ntype = "ntfy"\nurl = "https://hunter2"', "ends in a topic"),
        ('[[recipient]]\ntype = "sound"\nurl = "https://hunter2"', "it takes device"),
        ('[[recipient]]\ntype = "sound"\nalarms = ["lows"]', '"urgent_low"'),
        ('[[recipient]]\ntype = "sound"\nalarms = []', "one or more"),
        ('[[recipient]]\ntype = "sound"\n' * 2, "[[recipient]] number 2: the name 'sound' is taken"),
        ('[[follower]]\nname = "watch"\ntoken_hash = "hunter2"', "glucast follower add"),
        ("version = 2\nfuture = 1", "upgrade Glucast"),
    ],
)
def test_a_mistake_is_named_with_its_cure_and_no_secret(tmp_path, text, cure):
    with pytest.raises(GlucastError) as refusal:
        parse_config(text, tmp_path / "config.toml")
    assert str(refusal.value).startswith(str(tmp_path / "config.toml"))
    assert cure in str(refusal.value) and "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_opens(tmp_path, encoding):
    (path := tmp_path / "config.toml").write_text('unit = "mmol/L"\r\n', encoding)
    assert load_config(path).unit is Unit.MMOL


def test_saving_a_source_keeps_comments_and_order_and_hides_the_file(tmp_path):
    path = tmp_path / "new" / "config.toml"
    save_source(path, "phone", "xdrip", {"url": "http://phone:17580", "secret": 'a "quoted" secret'})
    path.write_text(path.read_text() + "# mine\n")
    config = save_source(path, "cloud", "nightscout", {"url": "https://cloud.example"})
    assert config.sources[0].settings["secret"] == 'a "quoted" secret'
    assert name_for(config, "xdrip", {"url": "http://PHONE:17580"}) == "phone"

    config = save_source(path, "phone", "juggluco", {"url": "http://another:17580"})
    assert config == load_config(path)
    assert config.cgm_order == ["phone", "cloud"]
    assert config.sources[0].settings == {"url": "http://another:17580"}
    assert "# mine" in path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def at(text):
    return datetime.fromisoformat(text).timestamp()


def test_the_night_has_its_own_levels_by_the_persons_clock(tmp_path):
    text = 'timezone = "europe/berlin"\n[alerts]\nhigh = "200 mg/dL"\n'
    config = parse_config(f'{text}[alerts.night]\nfrom = "22:00"\nuntil = 06:30:00\nlow = "80 mg/dL"', tmp_path / "c")
    assert config.timezone.key == "Europe/Berlin"
    times = ["01-10T20:59Z", "01-10T21:00Z", "01-11T05:29Z", "01-11T05:30Z", "07-10T20:00Z", "07-11T04:30Z"]
    assert [config.thresholds_at(at(f"2026-{time}")).low for time in times] == [70, 80, 80, 70, 80, 70]
    assert config.night.thresholds.high == 200


def test_whoever_wants_a_low_gets_the_worse_ones_too(tmp_path):
    text = '[[recipient]]\ntype = "sound"\n[[recipient]]\ntype = "ntfy"\nurl = "https://a/b"\nalarms = ["low"]'
    sound, push = parse_config(text, tmp_path / "config.toml").recipients
    assert (sound.name, sound.alarms, sound.delay_minutes) == ("sound", set(Alarm), 0)
    assert push.alarms == {Alarm.LOW, Alarm.URGENT_LOW}


def test_sensitivity_is_read_in_its_own_unit(tmp_path):
    therapy = parse_config('[person]\nsensitivity = "2,5 mmol/L/U"\ncarb_ratio = 10', tmp_path / "c").therapy
    assert (therapy.sensitivity, therapy.carb_ratio) == (pytest.approx(45.04, abs=0.01), 10)


GOOD = '[alerts]\nlow = "80 mg/dL"\n[store]\nfolder = "data"\n'


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda path: path.write_text("[alerts]\nlwo = 1"), "did you mean 'low'"),
        (lambda path: path.write_bytes(b"\xff\0\0"), "UTF-8"),
        (lambda path: path.write_text(""), "is empty"),
        (lambda path: path.unlink(), "is missing"),
        (lambda path: path.write_text('[store]\nfolder = "config.toml/data"'), "cannot be opened or made"),
        (lambda path: (path.unlink(), path.mkdir()), "cannot be read"),
    ],
)
def test_a_broken_config_gives_way_to_the_last_good_one(tmp_path, damage, said):
    (path := tmp_path / "config.toml").write_text(GOOD)
    good = load_or_last_good(path, keep=True)
    damage(path)
    config = load_or_last_good(path, missing_ok=True, keep=True)
    assert said in config.problem and "last good" in config.problem
    assert replace(config, problem=None) == good and config.folder.path == tmp_path / "data"
    assert stat.S_IMODE((tmp_path / "config.toml.last-good").stat().st_mode) == 0o600


def test_the_last_good_config_is_kept_elsewhere_if_it_cannot_stand_beside_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    (path := tmp_path / "config.toml").write_text(GOOD)
    (tmp_path / "config.toml.last-good").mkdir()
    load_or_last_good(path, keep=True)
    path.write_text("oops")
    assert load_or_last_good(path).folder.path == tmp_path / "data"


def test_with_no_last_good_config_the_mistake_is_raised(tmp_path):
    (path := tmp_path / "config.toml").write_text(GOOD)
    load_or_last_good(path)
    path.write_text("oops")
    with pytest.raises(GlucastError, match="write each setting once"):
        load_or_last_good(path)


def test_the_example_in_the_docs_loads(tmp_path):
    text = (Path(__file__).parents[3] / "docs/reference/config.md").read_text().split("```toml")[1].split("```")[0]
    assert [each.name for each in parse_config(text, tmp_path / "config.toml").recipients] == ["Bedside", "Parent"]
