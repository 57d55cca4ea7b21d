import hashlib
import json
import re
import subprocess
import sys
import zipfile

import pytest
import yaml
from click.testing import CliRunner

from glucast.cli import main
from glucast.cli.card import boot_folder, job
from glucast.cli.card.package import wheel
from glucast.cli.card.user_data import UserData
from tests.edge.service.test_link import scanned
from tests.imager import FILES, USER_DATA, write_card

WHEEL = wheel()


@pytest.fixture
def card(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "wheel", lambda: WHEEL)
    return write_card(tmp_path / "bootfs")


def run(*arguments):
    return CliRunner().invoke(main, ["card", *map(str, arguments)], catch_exceptions=False)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def the_job(card):
    return json.loads((card / "glucast/job.json").read_text())


def put_to_use(card):
    (card / "glucast").mkdir()
    (card / "glucast/installed.txt").write_text("nursery\n")


def test_a_new_card_gets_glucast_and_a_token_and_the_code_holds_its_link(card):
    output = run(card).output
    token = (card / "glucast/token.txt").read_text().strip()
    assert scanned(output) == f"http://bedside.local/setup#token={token}" and scanned(output) in output
    files = contents(card / "glucast")
    assert all(hashlib.sha256(files[name]).hexdigest() == digest for name, digest in the_job(card)["files"].items())
    (hook,) = yaml.safe_load((card / "user-data").read_text())["bootcmd"]
    assert hook[-1].removeprefix("/boot/firmware/glucast/") in files
    with zipfile.ZipFile(card / "glucast" / the_job(card)["package"]) as archive:
        assert {"glucast/starter.zip", "glucast_installer/constraints.txt"} <= set(archive.namelist())
    assert "Wi-Fi" not in output and "started before" not in output


def test_it_keeps_all_that_imager_wrote_and_a_second_run_changes_nothing(card):
    first, written = run(card).output, contents(card)
    assert all(written[name] == text.encode() for name, text in FILES.items() if name != "user-data")
    assert re.sub(r"bootcmd:\n.*\n", "", written["user-data"].decode()) == USER_DATA
    assert run(card).output == first and contents(card) == written
    assert wheel() == WHEEL


@pytest.mark.parametrize(
    "text",
    [
        "#cloud-config\n\n# only comments\n#hostname: other\n",
        "#cloud-config",
        "#cloud-config\n---\nhostname: a\n...\n",
        "#cloud-config\nbootcmd:\n- echo one\n# a comment\nhostname: a\n",
        "#cloud-config\nhostname: a\nbootcmd:\n  - [echo, one]\n  - |\n    echo two\n",
        "#cloud-config\nbootcmd:\n  - echo one",
        "#cloud-config\nbootcmd: [one, [echo, two]]\n",
        "#cloud-config\nbootcmd: []\nhostname: a\n",
        "#cloud-config\nbootcmd:\nhostname: a\n",
        "#cloud-config\n  hostname: a\n  final_message: |\n    Grüße 😀",
        "#cloud-config\n# Grüße 😀\nbootcmd:\n- echo one\nhostname: a\n",
        USER_DATA.replace("\n", "\r\n"),
    ],
)
def test_any_layout_of_user_data_gains_one_command_and_loses_nothing(card, text):
    (card / "user-data").write_bytes(text.encode())
    after = UserData(card / "user-data").with_hook()
    before, values = yaml.safe_load(text) or {}, yaml.safe_load(after)
    assert values["bootcmd"].pop()[0] == "systemd-run"
    assert values == before | {"bootcmd": before.get("bootcmd") or []}
    assert re.findall("#.*", after.replace("\r", "")) == re.findall("#.*", text.replace("\r", ""))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_what_notepad_saved_becomes_what_cloud_init_reads(card, encoding):
    (card / "user-data").write_text(USER_DATA, encoding)
    assert "bedside.local" in run(card).output
    assert (card / "user-data").read_bytes().startswith(b"#cloud-config\nbootcmd:")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("cmdline.txt", None, "is not the boot partition"),
        ("user-data", None, "older than Trixie"),
        ("kernel7.img", "", "32-bit"),
        ("user-data", "#cloud-config\nhostname: a\n\tusers: b\n", "line 3: is not YAML"),
        ("user-data", "#!/bin/sh\necho: hello\n", "#cloud-config"),
        ("user-data", "#cloud-config\n- a list\n", "#cloud-config"),
        ("user-data", "#cloud-config\nhostname: my pi/\n", "the hostname may hold only"),
        ("user-data", "#cloud-config\nbootcmd: one\n", "nothing can be added"),
        ("user-data", "#cloud-config\n{hostname: a}\n", "nothing can be added"),
    ],
)
def test_what_is_not_such_a_card_is_refused_and_left_alone(card, name, text, words):
    (card / name).unlink() if text is None else (card / name).write_text(text)
    before, result = contents(card), run(card)
    assert result.exit_code == 1 and words in result.stderr
    assert contents(card) == before


def test_a_card_that_cannot_be_written_is_left_with_no_job(card):
    run(card)
    (card / "glucast/constraints.txt").unlink()
    (card / "glucast/constraints.txt").mkdir()
    assert "cannot be written" in run(card).stderr and not (card / "glucast/job.json").exists()


def test_without_imagers_settings_it_has_the_stock_name_and_needs_a_cable(card):
    (card / "user-data").write_text("#cloud-config\n#hostname: other\n")
    (card / "network-config").write_text("#network:\n#  wifis:\n")
    output = run(card).output
    assert "http://raspberrypi.local/" in output and "no Wi-Fi" in output


def test_it_finds_the_card_if_there_is_only_one(card, tmp_path, monkeypatch):
    drives = [tmp_path, tmp_path / "an empty drive"]
    monkeypatch.setattr(boot_folder, "_drives", lambda: drives)
    assert "take it out and put it back" in run().stderr
    drives.append(card)
    assert str(card) in run().stdout
    drives.append(write_card(tmp_path / "bootfs 1"))
    assert "several cards" in run().stderr and not (tmp_path / "bootfs 1/glucast").exists()


def test_a_card_that_has_been_started_has_cloud_init_read_it_again(card):
    line = FILES["cmdline.txt"].replace(" resize", "")
    (card / "cmdline.txt").write_text(line)
    for _ in range(2):
        assert "started before" in run(card).output
        assert (card / "cmdline.txt").read_text() == line.replace("\n", " ds=nocloud\n")


def test_a_card_in_use_keeps_its_token_unless_a_new_one_is_asked_for(card):
    put_to_use(card)
    (card / "user-data").unlink()  # Bookworm
    (card / "glucast-problem.txt").write_text("Glucast's upgrade failed. The card is full.\nDetails")
    output = run(card).output
    assert scanned(output) == "http://nursery.local/" and "The card is full." in output
    assert not (card / "glucast/token.txt").exists() and not (card / "glucast-problem.txt").exists()
    link = scanned(run(card, "--new-token").output)
    assert link == f"http://nursery.local/#token={(card / 'glucast/token.txt').read_text().strip()}"
    assert scanned(run(card).output) == link and the_job(card)["replace_token"]


def test_only_a_card_in_use_can_be_rolled_back(card):
    assert "none to undo" in run(card, "--rollback").stderr
    put_to_use(card)
    assert "previous release" in run(card, "--rollback").stdout and the_job(card)["rollback"]


def test_it_runs_without_what_windows_lacks_and_the_other_commands_say_so(card):
    missing = ["fcntl", "termios", "pwd", "grp", "resource", "numpy", "aiohttp"]
    script = f"import sys; sys.modules.update(dict.fromkeys({missing})); from glucast.cli import main; main()"

    def glucast(*words):
        environment = {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, env=environment)

    assert "http://bedside.local/setup#token=" in glucast("card", card).stdout
    assert "Add Glucast to a card" in glucast("--help").stdout
    assert glucast("link", "--open").stderr.startswith("glucast: `link` needs the module")
