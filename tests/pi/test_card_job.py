"""What the Pi does with a job on its card. A script stands in for the installer; tests/system has the real one."""

import json

import pytest

from glucast.cli.card import job as card_job
from glucast.cli.card.boot_folder import read_card
from tests.imager import write_card
from tools.pi.card_job import Job

# Each run ends as the next line of `outcomes` says.
INSTALLER = b"""cd "$(dirname "$0")/../../.."
echo "$*" >>runs
read -r status reason < <(sed -n "$(wc -l <runs)p" outcomes)
echo "== Downloading"
echo "a line of pip's"
[ -z "$reason" ] || echo "install-pi: $reason" >&2
exit "$status"
"""


class Pi:
    def __init__(self, folder):
        self.card, self.progress = write_card(folder / "bootfs"), folder / "progress.json"
        self.pauses, self.shown, self.written = [], [], []

    def prepare(self, **options):
        return card_job.leave_job(read_card(self.card), **{"new_token": False, "rollback": False} | options)

    def boot(self, *outcomes, is_installed=False, has_network=lambda: True):
        (self.card.parent / "outcomes").write_text("".join(f"{line}\n" for line in outcomes))
        Job(self.card / "glucast", self.progress, is_installed, self._sleep, has_network).run()
        runs = self.card.parent / "runs"
        return runs.read_text().splitlines() if runs.exists() else []

    def _sleep(self, seconds):
        self.pauses.append(seconds)
        self.shown.append(json.loads(self.progress.read_text()))
        self.written.append(self.problem)

    @property
    def problem(self):
        return "".join(path.read_text() for path in self.card.glob("glucast-problem.txt"))

    @property
    def left(self):
        return {path.name for path in self.card.glob("glucast/*")} & {"job.json", "token.txt"}


@pytest.fixture
def pi(tmp_path, monkeypatch):
    monkeypatch.setattr(card_job, "wheel", lambda: ("glucast.whl", b"a wheel"))
    monkeypatch.setattr(card_job, "installer_files", lambda: {"tools/install-pi.sh": INSTALLER})
    return Pi(tmp_path)


def test_a_first_install_is_tried_until_it_works_and_then_leaves_no_token(pi):
    token = pi.prepare()
    runs = pi.boot("75 no internet", "1 the service did not start", "137", "0")
    assert runs == [f"--unattended --token-file {pi.card}/glucast/token.txt {pi.card}/glucast/glucast.whl"] * 4
    assert pi.pauses == [15, 30, 60]
    assert [it["problem"] for it in pi.shown[:2]] == ["No internet.", "The service did not start."]
    assert pi.written[0].startswith("Glucast's install failed. No internet.") and "a line of pip's" in pi.written[0]
    assert token not in str([pi.shown, pi.written])
    assert not (pi.left or pi.problem or pi.progress.exists())


def test_with_no_network_it_says_so_and_tries_again_when_one_comes(pi):
    pi.prepare()
    assert len(pi.boot("75 no internet", "0", has_network=lambda: len(pi.pauses) >= 40)) == 2
    assert sum(pi.pauses) == 200 and "Wi-Fi's name or password" in pi.shown[0]["problem"]


def test_an_upgrade_that_does_not_start_is_not_tried_again_since_each_try_stops_the_alarms(pi):
    pi.prepare()
    assert len(pi.boot("75 no internet", "1 the new release did not start", "0", is_installed=True)) == 2
    shown = json.loads(pi.progress.read_text())
    assert (shown["task"], shown["state"], shown["details"]) == ("upgrade", "failed", "")
    assert "did not start.\nIt is not tried again" in pi.problem and not pi.left


@pytest.mark.parametrize(
    ("options", "word"), [({"rollback": True}, "--rollback"), ({"new_token": True}, "--replace-token")]
)
def test_the_commands_options_reach_the_installer(pi, options, word):
    (pi.card / "glucast").mkdir()
    (pi.card / "glucast/installed.txt").write_text("bedside\n")
    pi.prepare(**options)
    (run,) = pi.boot("0", is_installed=True)
    assert word in run.split() and not pi.left


@pytest.mark.parametrize("name", ["glucast.whl", "tools/install-pi.sh", "job.json", "token.txt"])
def test_nothing_is_run_from_a_card_that_was_pulled_out_too_soon(pi, name):
    pi.prepare()
    (pi.card / "glucast" / name).write_bytes(b"")
    assert pi.boot("0") == [] and "damaged" in pi.problem
