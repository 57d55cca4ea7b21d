import tomllib
from functools import partial

import pytest

from glucast.errors import GlucastError
from glucast.service.config import load_config, parse_config
from glucast.service.config.cautions import known_secrets, wakes_nobody
from glucast.service.config.writer import add_entry, edit, move_first, put, remove_entry, restore_last_good, save_source

COMMENTED = """\
# top
unit = "mg/dL"  # beside the unit

[[source]]
name = "a"
type = "xdrip"
url = "http://a"

# above the levels
[alerts]
low = "70 mg/dL"  # the clinic's advice

[alerts.night]
from = "22:00"
until = "07:00"

# above b
[[source]]
name = "b"
type = "xdrip"
url = "http://b"

# above the page
[web]
port = 1
"""
LAYOUTS = [
    COMMENTED,
    'alerts.low = "70 mg/dL"\nweb.port = 1\nsource = [{name = "a", type = "xdrip", url = "http://a"},\n'
    '{name = "b", type = "xdrip", url = "http://b"}]',
    'alerts = {low = "70 mg/dL"}\n[[source]]\nname = "a"\ntype = "xdrip"\nurl = "http://a"\n'
    '[[source]]\nname = "b"\ntype = "xdrip"\nurl = "http://b"',
    '[alerts]\nlow = "70 mg/dL"\n[[source]]\nname = "a"\ntype = "xdrip"\nurl = "http://a"\n[alerts.repeat_minutes]\n'
    'low = 5\n[[source]]\nname = "b"\ntype = "xdrip"\nurl = "http://b"\n',
]
NIGHT = {"from": "21:00", "until": "06:00", "low": "90 mg/dL"}


@pytest.mark.parametrize("text", LAYOUTS)
def test_every_kind_of_change_works_in_any_layout_and_keeps_the_comments(tmp_path, text):
    (path := tmp_path / "config.toml").write_text(text)
    config = edit(path, partial(put, values={"timezone": "UTC", "alerts": {"low": "75 mg/dL", "night": NIGHT}}))
    assert (config.timezone.key, config.thresholds.low, config.night.thresholds.low) == ("UTC", 75, 90)
    assert edit(path, partial(put, values={"alerts": {"night": None}})).night is None
    assert edit(path, partial(add_entry, kind="recipient", values={"type": "sound"})).recipients[0].name == "sound"
    assert save_source(path, "c", "xdrip", {"url": "http://c"}).cgm_order == ["a", "b", "c"]
    assert edit(path, partial(move_first, kind="source", name="b")).cgm_order == ["b", "a", "c"]
    for name in "abc":
        config = edit(path, partial(remove_entry, kind="source", name=name))
    assert config == load_config(path) and not config.sources
    for line in text.splitlines():
        assert "".join(line.partition("#")[1:]) in path.read_text()


def test_a_comment_stays_above_its_heading(tmp_path):
    (path := tmp_path / "config.toml").write_text(COMMENTED)
    edit(path, partial(remove_entry, kind="source", name="a"))
    save_source(path, "c", "xdrip", {"url": "http://c"})
    for kept in ("# above the levels\n[alerts]\n", '# above b\n[[source]]\nname = "b"', "# above the page\n[web]\n"):
        assert kept in path.read_text()


def test_a_change_that_would_not_load_is_not_written(tmp_path):
    (path := tmp_path / "config.toml").write_text(COMMENTED)
    with pytest.raises(GlucastError, match="check each one's unit"):
        edit(path, partial(put, values={"alerts": {"low": "4 mg/dL"}}))
    assert path.read_text() == COMMENTED


def test_text_stays_text(tmp_path):
    password = 'a"\n[outputs]\ncommand = ["x"]\\ \x1b\x7f\u201d'
    config = save_source(tmp_path / "config.toml", "a", "xdrip", {"url": "http://a", "secret": password})
    assert (config.sources[0].settings["secret"], config.outputs.command) == (password, ())


def test_a_vanished_file_is_made_again_from_the_last_good_one(tmp_path):
    save_source(path := tmp_path / "config.toml", "a", "xdrip", {"url": "http://a"})
    path.unlink()
    assert save_source(path, "b", "xdrip", {"url": "http://b"}).cgm_order == ["a", "b"]


def test_a_broken_file_is_not_changed_and_is_kept_when_the_last_good_one_returns(tmp_path):
    save_source(path := tmp_path / "config.toml", "a", "xdrip", {"url": "http://a"})
    path.write_text("oops")
    with pytest.raises(GlucastError, match="has a mistake already"):
        save_source(path, "b", "xdrip", {"url": "http://b"})
    assert restore_last_good(path).cgm_order == ["a"]
    assert tomllib.loads(path.read_text())["source"] and (tmp_path / "config.toml.broken").read_text() == "oops"
    path.write_text("# mended by hand\nversion = 1")
    assert restore_last_good(path).cgm_order == []


@pytest.mark.parametrize(
    ("recipients", "said"),
    [
        ([], "No speaker or phone is set up"),
        (['alarms = ["high", "no_data"]'], "\u201cUrgent low\u201d or \u201cLow\u201d would wake nobody"),
        (['alarms = ["low"]'], "\u201cNo data\u201d would wake nobody"),
        (["delay_minutes = 5"], "nobody for 5 min"),
        (['alarms = ["urgent_low"]', "delay_minutes = 30"], "A low would wake nobody for 30 min"),
        (['alarms = ["urgent_low"]', "delay_minutes = 5"], None),
    ],
)
def test_a_night_that_would_wake_nobody_is_pointed_out(tmp_path, recipients, said):
    text = "".join(f'[[recipient]]\ntype = "sound"\nname = "{n}"\n{more}\n' for n, more in enumerate(recipients))
    caution = wakes_nobody(parse_config(text, tmp_path / "config.toml"))
    assert said in caution if said else caution is None


def test_secrets_from_the_docs_still_load_and_are_warned_of(tmp_path):
    text = '[web]\ntoken = "the-output-of-openssl-rand"\n[outputs]\nwebhook = "https://a/a-topic-that-nobody-can-guess"'
    token, topic = known_secrets(parse_config(text, tmp_path / "config.toml"))
    assert "glucast link --new" in token and "in ntfy" in topic
