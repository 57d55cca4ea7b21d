"""Uses an installed Glucast as the Pi's owner, who is not root. Runs in the guest; `first-boot` or `second-boot`."""

import asyncio
import sys
import zipfile
from pathlib import Path

from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.system.guest.notes import note, run, shows, state_when
from tests.system.guest.peripheral import PASSKEY, Peripheral

INSTALL = "/opt/project/tools/install-pi.sh"
CONFIG = "/var/lib/glucast/config.toml"
DUD = "/tmp/glucast-98-py3-none-any.whl"
SHOW = "systemctl show glucast -p ActiveState -p Type -p User -p NRestarts -p MainPID"


async def shell(step, line):
    await run(step, "bash", "-c", line)


async def as_owner(step, line):
    await run(step, "runuser", "-l", "owner", "-c", line)


def add_recipient():
    command = '["sh", "-c", "echo $GLUCAST_MESSAGE >>/var/lib/glucast/told"]'
    with Path(CONFIG).open("a") as config:
        config.write(f'\n[[recipient]]\ntype = "command"\ncommand = {command}\n')


def write_dud():
    """A release that passes the installer's checks and then does not start."""
    members = {
        "glucast/__init__.py": "Engine = load_bundle = lambda *arguments: None",
        "glucast/cli/runner.py": "def main(): raise SystemExit('a dud')",
        "glucast_bridge/pairing.py": "",
        "glucast-98.dist-info/METADATA": "Metadata-Version: 2.1\nName: glucast\nVersion: 98\n",
        "glucast-98.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "glucast-98.dist-info/entry_points.txt": "[console_scripts]\nglucast = glucast.cli.runner:main\n",
        "glucast-98.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(DUD, "w") as wheel:
        for name, text in members.items():
            wheel.writestr(name, text)


async def first_boot():
    await shell(
        "owner", "useradd -m -K HOME_MODE=0700 owner; echo 'owner ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/owner"
    )
    await as_owner("install without root", INSTALL)
    await shell("install", f"{INSTALL} --bioharness c8:3e:99:01:02:03")
    await shell("installed", SHOW)
    await as_owner("link", "glucast link")
    await shell("listening", "grep -i ':2116 .* 0A ' /proc/net/tcp")  # port 8470
    await as_owner("follower", "glucast follower add watch && glucast follower list")

    sensor = CgmEmulator(Timebase())
    sensor.feed(Kind.CGM, 123)
    address = (await Peripheral(sensor).start(1)).address
    await as_owner("pair", f"glucast pair {address} --passkey {PASSKEY}")
    await state_when("reading", shows(123))
    await as_owner("bundle", "cp /opt/project/edge/glucast/starter.zip mine.zip && glucast install mine.zip")
    await shell(
        "privileges", "grep -E '^(Uid|CapEff|NoNewPrivs|Seccomp):' /proc/$(systemctl show glucast -P MainPID)/status"
    )
    await shell("exposure", "systemd-analyze security glucast | tail -1")


async def second_boot():
    await state_when("after the reboot", shows(123))
    await shell("rebooted", SHOW)
    await shell(
        "port", "rfcomm; udevadm info /dev/rfcomm0; runuser -u glucast -- test -r /dev/rfcomm0 -a -w /dev/rfcomm0"
    )

    await asyncio.to_thread(add_recipient)
    await shell("recipient", "systemctl restart glucast")
    await shell("freeze", "kill -STOP $(systemctl show glucast -P MainPID)")
    wait = "until [ $(systemctl show glucast -P NRestarts) != 0 ] && systemctl -q is-active glucast; do sleep 10; done"
    await shell("watchdog", f"timeout 600 bash -c '{wait}'; journalctl -b -u glucast -o cat")
    await shell("told", "cat /var/lib/glucast/told")

    await shell("config before", f"sha256sum {CONFIG}")
    await shell("before", f"readlink /opt/glucast/current; {SHOW}")
    await shell("bad upgrade", f"mkdir /tmp/empty; {INSTALL} /tmp/empty")
    await shell("after", f"readlink /opt/glucast/current; {SHOW}")
    await shell("nothing to go back to", f"{INSTALL} --rollback")
    await asyncio.to_thread(write_dud)
    await shell("dud", f"{INSTALL} {DUD}")
    await shell("after the dud", f"readlink /opt/glucast/current; ls /opt/glucast; {SHOW}")
    # What a power cut leaves just after the switch to a release that will not start.
    cut_off = "cd /opt/glucast; mv current fallback; mkdir release-cut; touch release-cut/unproven"
    await shell("cut off", f"systemctl stop glucast; {cut_off}; ln -s $PWD/release-cut current")
    await shell("next run", f"{INSTALL} --rollback")
    await shell("after the cut", f"readlink /opt/glucast/current; ls /opt/glucast; {SHOW}")
    await shell("upgrade", f"sed -i 's/^version = .*/version = \"99.0\"/' /opt/project/pyproject.toml; {INSTALL}")
    await shell("upgraded", f"glucast --version; ls /opt/glucast; {SHOW}")
    await shell("config after", f"sha256sum {CONFIG}")
    await as_owner("export", "glucast export -o events.csv.gz && stat -c %U events.csv.gz && zcat events.csv.gz")
    await as_owner("doctor", "glucast doctor")
    await shell("data", "cd /var/lib/glucast; stat -c '%n %U %a' . config.toml glucast.db bundle.zip")

    await shell("rollback", "/usr/local/lib/glucast/install-pi.sh --rollback")
    await shell("rolled back", f"readlink /opt/glucast/current; ls /opt/glucast; {SHOW}")

    await shell("typo", f"echo oops >>{CONFIG}; systemctl restart glucast")
    await as_owner("status with a typo", "glucast status")


if __name__ == "__main__":
    note("boot", sys.argv[1])
    asyncio.run(first_boot() if sys.argv[1] == "first-boot" else second_boot())
