"""This release plays the older one: the settings that it does not know are made up."""

import subprocess
import sys
import tomllib

import pytest

from tools.guest.image import PROJECT
from tools.guest.machine import released
from tools.pi.fit_config import main

KNOWN = """\
[alerts]
low = "80 mg/dL"  # the nurse's advice

[[source]]
type = "xdrip"
url = "http://phone"

[[recipient]]
type = "sound"

[[recipient]]
type = "ntfy"
url = "https://push.example/topic"
"""
NEWER = (
    KNOWN.replace("[alerts]\n", "[alerts]\nmood = 1\n").replace('"ntfy"\n', '"ntfy"\ncolour = "red"\nsize = 2\n')
    + '\n[lamp]\nroom = "hall"\n\n[[pet]]\nname = "a"\n'
)


@pytest.fixture
def config(tmp_path):
    return tmp_path / "config.toml"


def save(config, text):
    for path in (config, config.with_name("config.toml.last-good")):
        path.write_text(text)


def test_only_what_the_older_release_refuses_is_left_out(config, capsys):
    save(config, NEWER)
    assert main("fit", config) == 0
    assert config.read_text().strip() == KNOWN.strip() == config.with_name("config.toml.last-good").read_text().strip()
    assert "alerts.mood, recipient.colour, recipient.size, lamp, pet" in capsys.readouterr().out
    assert config.with_name("config.toml.newer").read_text() == NEWER
    assert {path.stat().st_mode & 0o777 for path in config.parent.iterdir()} == {0o600}


def test_a_config_that_it_reads_is_not_touched(config):
    config.write_text(KNOWN)
    assert main("fit", config) == 0 == main("restore", config) and list(config.parent.iterdir()) == [config]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"xdrip"', '"implant"', "source 'implant'"),
        ('"sound"', '"siren"\nname = "Hall"', "recipient 'Hall'"),
        ("80 mg/dL", "0.8 g/L", "'alerts'"),
    ],
)
def test_it_refuses_to_lose_a_sensor_a_recipient_or_a_level(config, capsys, old, new, words):
    save(config, text := NEWER.replace(old, new))
    assert main("fit", config) == 1 and words in capsys.readouterr().out
    assert {path.read_text() for path in config.parent.iterdir()} == {text}


def test_a_mistyped_level_is_not_taken_for_a_newer_setting(config):
    save(config, NEWER)
    config.write_text(mistyped := NEWER.replace("low =", "lwo ="))
    assert main("fit", config) == 0 and tomllib.loads(config.read_text())["alerts"] == {"low": "80 mg/dL"}
    assert config.with_name("config.toml.newer").read_text() == mistyped


@pytest.mark.parametrize("is_changed", [False, True])
def test_an_upgrade_puts_the_settings_back_unless_they_were_changed_meanwhile(config, is_changed):
    whole, changed = f'{KNOWN}[person]\nname = "A"\n', KNOWN.replace("80", "75")
    config.with_name("config.toml.newer").write_text(whole)
    config.with_name("config.toml.fitted").write_text(KNOWN)
    config.write_text(changed if is_changed else KNOWN)
    assert main("restore", config) == 0
    assert config.read_text() == (changed if is_changed else whole)
    assert config.with_name("config.toml.newer").exists() == is_changed


@pytest.mark.system
def test_901af4d_reads_what_is_left_of_this_releases_settings(config, tmp_path):
    old = released("901af4d", tmp_path / "old")
    duty = 'reply_url = "https://push.example/reply"\nfrom = "22:00"\nuntil = "07:00"\nwarn_at_night = false\n'
    tables = '[person]\nname = "A"\nage = 9\n[button]\ndevice = "a"\nkey = 1\n'
    tables += f'[[phone]]\nname = "a"\ntoken_hash = "{"0" * 64}"\n'
    save(config, KNOWN + duty + tables)
    command = [sys.executable, PROJECT / "tools/pi/fit_config.py", "fit", config]
    subprocess.run(command, env={"PYTHONPATH": f"{old}/edge:{old}/firmware_bridge"}, check=True)
    assert tomllib.loads(config.read_text()) == tomllib.loads(KNOWN) | {"person": {"age": 9}}
    assert main("restore", config) == 0 and config.read_text() == KNOWN + duty + tables
