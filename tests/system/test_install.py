"""tools/install-pi.sh on Debian with systemd, in a QEMU guest, across a reboot."""

import json
import re

import pytest

from tools.guest.machine import Guest, copy_project, guest_packages, guest_wheels

pytestmark = pytest.mark.system

SCRIPT = """
cd /opt/project
sh -e tests/system/guest/controllers.sh 2
# The guest has no network, so pip gets its wheels from a folder. Compiling them would triple the time under emulation.
printf '[global]\\nno-index = yes\\nfind-links = /opt/wheels\\ncompile = no\\n' >/etc/pip.conf
python3 -c 'import runpy, sys
sys.path += ["/opt/packages", "firmware_bridge"]
runpy.run_module("tests.system.guest.installed", run_name="__main__")' {}
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    project = copy_project(folder / "project")
    guest = Guest(folder, project=project, wheels=guest_wheels("hatchling"), packages=guest_packages("bumble"))
    try:
        for boot in ("first-boot", "second-boot"):
            guest.boot(SCRIPT.format(boot), timeout=2400)
    finally:
        guest.discard()
    return json.loads((guest.job / "seen.json").read_text())


def printed(step):
    assert step["code"] == 0, step
    return step["out"]


def test_without_root_it_says_so(seen):
    assert seen["install without root"]["err"] == "install-pi: this needs root; run it with sudo\n"


def test_one_command_starts_a_service_without_privileges(seen):
    assert "Glucast is running" in printed(seen["install"])
    assert {"ActiveState=active", "Type=notify", "User=glucast"} <= set(printed(seen["installed"]).split())
    status = dict(line.split()[:2] for line in printed(seen["privileges"]).splitlines())
    assert int(status.pop("Uid:")) > 0
    net_raw = f"{1 << 13:016x}"
    assert status == {"CapEff:": net_raw, "NoNewPrivs:": "1", "Seccomp:": "2"}
    assert float(re.search(r"\d+\.\d", printed(seen["exposure"])).group()) < 3


def test_a_new_install_opens_the_page_to_the_network_and_ends_with_its_link(seen):
    (link,) = re.findall(r"http://\S+:8470/setup#token=[0-9a-f]{32}", printed(seen["install"]))
    assert link in printed(seen["link"])
    assert " 00000000:2116 " in printed(seen["listening"])
    assert printed(seen["follower"]).endswith("\nwatch\n")


def test_the_owner_pairs_a_sensor_and_the_confined_service_reads_it(seen):
    assert "The running service now reads it" in printed(seen["pair"])
    assert seen["reading"]["reading"]["glucose"] == 123


def test_files_pass_between_the_owners_home_and_the_service(seen):
    assert "now uses it" in printed(seen["bundle"])
    assert printed(seen["export"]).startswith("owner\ntime,kind,value")


def test_the_service_and_the_serial_port_return_after_a_reboot(seen):
    assert {"ActiveState=active", "NRestarts=0"} <= set(printed(seen["rebooted"]).split())
    assert "C8:3E:99:01:02:03" in printed(seen["port"])
    assert "ID_MM_DEVICE_IGNORE=1" in printed(seen["port"])


def test_the_watchdog_replaces_a_frozen_service(seen):
    assert "Started" in printed(seen["watchdog"]).partition("Watchdog timeout")[2]
    assert "Glucast crashed at" in printed(seen["told"])


def test_a_failed_upgrade_leaves_the_running_service_alone(seen):
    assert "nothing was changed" in seen["bad upgrade"]["err"]
    assert printed(seen["after"]) == printed(seen["before"])


@pytest.mark.parametrize("step", ["after the dud", "after the cut", "rolled back"])
def test_the_first_release_runs_again_after_a_dud_a_power_cut_or_a_rollback(seen, step):
    current, *others = printed(seen[step]).split()
    assert current == printed(seen["before"]).split()[0]
    assert "ActiveState=active" in others and sum(name.startswith("release-") for name in others) == 1


def test_each_of_those_says_what_happened(seen):
    assert "the previous one is running again" in seen["dud"]["err"] and "a dud" in seen["dud"]["err"]
    assert "no previous release" in seen["nothing to go back to"]["err"]
    assert "The previous release is running" in printed(seen["rollback"])


def test_running_it_again_upgrades_and_keeps_the_data(seen):
    printed(seen["upgrade"])
    assert printed(seen["config after"]) == printed(seen["config before"])
    upgraded = printed(seen["upgraded"])
    assert ("99.0" in upgraded, "ActiveState=active" in upgraded, upgraded.count("release-")) == (True, True, 2)
    assert ",cgm,123" in printed(seen["export"])
    assert "bluetooth-cgm" in seen["doctor"]["out"]
    modes = printed(seen["data"]).splitlines()
    assert modes[:3] == [". glucast 700", "config.toml glucast 600", "glucast.db glucast 600"]


def test_with_a_typo_in_the_config_it_starts_on_the_last_good_one(seen):
    printed(seen["typo"])
    assert "last good" in printed(seen["status with a typo"]).lower()
