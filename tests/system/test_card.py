"""From a card to the set-up page, and upgrades from a card, in a QEMU guest with real cloud-init and NetworkManager."""

import json
import re
import shutil
import subprocess
import sys
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

import pytest

from tests import imager
from tools.guest.machine import CONSTRAINTS, guest_wheels, released
from tools.guest.pi import Pi, WheelServer

pytestmark = pytest.mark.system

CONFIG = "/var/lib/glucast/config.toml"
OLD_DEPENDENCIES = ("pydexcom>=0.5.1", "pylibrelinkup>=0.11.2")  # what 901af4d needs, and this release does not
OLD_SETTINGS = """
[alerts.repeat_minutes]
urgent_low = 1

[[source]]  # a comment of the family's
type = "xdrip"
url = "http://127.0.0.1:1"

[[recipient]]
type = "command"
command = ["sh", "-c", "echo $GLUCAST_ALERT >>/var/lib/glucast/told"]
"""
NEW_SETTINGS = 'warn_at_night = false\n\n[button]\ndevice = "A keyboard"\nkey = 28\n'

# A second radio, in a network of its own, is the router. With a wrong password it breaks the handshake.
ROUTER = f"""
router() {{ ip netns exec router "$@"; }}
serve() {{
    if [ -e /run/router.pid ]; then kill "$(cat /run/router.pid)"; sleep 3; fi
    printf '%s\\n' interface=wlan1 ssid={imager.WIFI_NAME} channel=1 wpa=2 rsn_pairwise=CCMP >/run/router
    echo "wpa_passphrase=$1" >>/run/router
    router /usr/sbin/hostapd -B -P /run/router.pid /run/router >/dev/null 2>&1
}}
state() {{ nmcli -g GENERAL.STATE device show wlan0; }}
await() {{ for _ in $(seq 100); do if eval "$1"; then return; fi; sleep 3; done; nmcli device; false; }}
"""
WIFI = f"""{ROUTER}
systemctl stop glucast-wifi
modprobe mac80211_hwsim radios=2
rfkill=$(grep -lx wlan /sys/class/rfkill/*/type); for it in $rfkill; do echo 0 >${{it%type}}soft; done
nmcli radio wifi on
ip netns add router
iw phy "$(cat /sys/class/net/wlan1/phy80211/name)" set netns name router
nmcli connection modify --temporary netplan-wlan0-{imager.WIFI_NAME} ipv4.method manual ipv4.addresses 192.168.77.2/24
serve {imager.WIFI_PASSWORD}
await 'state | grep -q "^100"'
iw dev wlan0 get power_save
serve not-the-password
await 'journalctl -b -u NetworkManager | grep -q "no-secrets"'
serve {imager.WIFI_PASSWORD}
sleep 45
echo "left alone: $(state)"
systemctl start glucast-wifi
await 'state | grep -q "^100"'
echo "watched: $(state)"
"""


def ask(url, token=None, body=None):
    """The status, and the redirect's target or else the text."""
    parts = urlsplit(url)
    headers = {"Host": "bedside.local", "Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    connection = HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request("POST" if body else "GET", parts.path, body and json.dumps(body), headers)
        reply = connection.getresponse()
        return reply.status, reply.getheader("Location") or reply.read().decode()
    except HTTPException as error:
        raise ConnectionError from error
    finally:
        connection.close()


def api(pi, token, route, body=None):
    status, text = pi.until(lambda: ask(f"{pi.url(8470)}/api/{route}", token, body), route, 300)
    assert status < 300, text
    return json.loads(text)


def front_page_with(pi, words):
    return pi.until(lambda: words in (text := ask(f"{pi.url(80)}/setup")[1]) and text, words)


def glucast_card(folder, *options):
    return subprocess.check_output([sys.executable, "-m", "glucast", "card", folder, *options], text=True)


def finish_job(pi):
    pi.until(lambda: pi.on_card("glucast/job.json") is None, "the end of the job")


@pytest.fixture(scope="module")
def wheels():
    with WheelServer(guest_wheels(*OLD_DEPENDENCIES, python="3.13")) as server:
        yield server
        server.shutdown()


class TestANewCard:
    """The network is lost during the first try, and the power during the second."""

    @pytest.fixture(scope="class")
    @classmethod
    def pi(cls, tmp_path_factory, wheels):
        pi = Pi(tmp_path_factory.mktemp("new"), wheels)
        yield pi
        pi.discard()

    @pytest.fixture(scope="class")
    @classmethod
    def seen(cls, pi, wheels):
        def pull_the_cable(path):
            if "numpy" in path:
                wheels.on_request = lambda path: None
                pi.set_cable(False)

        with pi.card() as folder:
            seen = {"token": re.search(r"#token=(\w+)", glucast_card(imager.write_card(folder)))[1]}
        wheels.on_request = pull_the_cable
        pi.plug_in()
        seen["progress"] = front_page_with(pi, "Downloading")
        seen["on the card"] = pi.until(lambda: pi.on_card("glucast-problem.txt"), "the failure")
        pi.set_cable(True)
        seen["failure"] = front_page_with(pi, "no network")
        pi.run("until ls /opt/glucast/release-*/lib/*/site-packages/numpy; do sleep 2; done; ! ls /opt/glucast/current")
        pi.unplug()
        pi.plug_in()
        finish_job(pi)
        return seen

    def test_meanwhile_its_address_shows_the_progress_and_the_failure_which_is_also_on_the_card(self, seen):
        assert "Installing Glucast" in seen["progress"] and "No alarm will sound" in seen["progress"]
        assert "The Pi was on no network" in seen["failure"]
        assert "install failed. The Pi was on no network" in seen["on the card"]

    def test_then_it_leads_to_the_set_up_page_which_answers_to_the_token(self, pi, seen):
        assert ask(f"{pi.url(80)}/setup") == (302, "http://bedside.local:8470/setup")
        assert ask(f"{pi.url(8470)}/setup")[0] == 200
        assert api(pi, seen["token"], "setup")["settings"]["sources"] == []
        assert ask(f"{pi.url(8470)}/api/setup", "0" * 32)[0] == 401

    def test_the_token_and_the_failure_have_left_the_card_and_the_token_is_in_no_log(self, pi, seen):
        assert not pi.card_holds(seen["token"]) and pi.on_card("glucast-problem.txt") is None
        assert seen["token"] not in pi.run("journalctl -o cat; cat /var/log/cloud-init*.log")

    def test_what_imager_set_is_in_force_and_the_link_bears_the_name(self, pi, seen):
        assert "Europe/Berlin" in pi.run("id owner; readlink /etc/localtime")
        link = pi.run("glucast link")
        assert f"http://bedside.local:8470/setup#token={seen['token']}" in link
        assert f"http://10.0.2.15:8470/setup#token={seen['token']}" in link

    def test_one_release_is_there_in_the_tested_versions(self, pi, seen):
        assert pi.run("ls /opt/glucast").count("release-") == 1
        listed = pi.run("cd /opt/glucast/current/lib/*/site-packages; ls -d *.dist-info").lower().replace("_", "-")
        installed = {"==".join(name.removesuffix(".dist-info").rsplit("-", 1)) for name in listed.split()}
        pinned = {line.partition(";")[0] for line in CONSTRAINTS.read_text().splitlines()}
        assert {it.partition("==")[0] for it in installed - pinned} == {"pip", "glucast"}

    def test_the_watchdog_is_armed_and_the_log_outlasts_a_power_cut(self, pi, seen):
        assert pi.run("cat /sys/class/watchdog/watchdog0/state") == "active\n"
        assert "Downloading" in pi.run("journalctl -b -1 -u 'glucast-card*' -o cat")

    def test_bluetooth_is_unblocked_and_the_service_may_read_a_button(self, pi, seen):
        switch = "$(dirname $(grep -lx bluetooth /sys/class/rfkill/*/type))/soft"
        adapter = f"modprobe hci_vhci; exec 3<>/dev/vhci; sleep 5; udevadm settle; sleep 5; cat {switch}"
        assert pi.run(f"cat /sys/module/rfkill/parameters/default_state; {adapter}").split() == ["0", "0"]
        group = pi.run("stat -c %g /dev/input/event0").strip()
        assert group in pi.run("grep ^Groups /proc/$(systemctl show glucast -P MainPID)/status").split()

    def test_the_page_warns_of_a_muted_usb_speaker_and_sets_its_volume(self, pi, seen):
        token, mixer = seen["token"], "amixer -M -c 0"
        api(pi, token, "setup/recipient", {"type": "sound"})
        pi.run(f'{mixer} sset "$({mixer} scontrols | cut -d" " -f4-)" mute')
        assert "is muted" in pi.until(lambda: api(pi, token, "state")["problems"].get("speaker"), "the warning", 120)
        volume = api(pi, token, "setup/volume", {"device": "", "percent": 60})["volume"]
        assert volume == {"percent": pytest.approx(60, abs=2), "is_muted": False}
        assert re.search(rf"\[{volume['percent']}%\].*\[on\]", pi.run(mixer))
        assert "speaker" not in api(pi, token, "state")["problems"]

    def test_wifi_saves_no_power_and_returns_after_a_broken_handshake(self, pi, seen):
        printed = pi.run(WIFI)
        assert "Power save: off" in printed
        assert "left alone: 30 (disconnected)" in printed and "watched: 100 (connected)" in printed


class TestACardInUse:
    """901af4d, installed by hand on a Pi that cloud-init has set up already. Each test leaves the card for the next."""

    @pytest.fixture(scope="class")
    @classmethod
    def pi(cls, tmp_path_factory, wheels):
        folder = tmp_path_factory.mktemp("used")
        pi, old = Pi(folder, wheels), released("901af4d", folder / "old")
        with pi.card() as card:
            shutil.copytree(old / "tools", imager.write_card(card) / "old/tools")
            subprocess.run(
                [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", card / "old", old], check=True
            )
        pi.plug_in()
        try:
            pi.run(
                "cloud-init status --wait || true; bash /boot/firmware/old/tools/install-pi.sh /boot/firmware/old/*.whl"
            )
            pi.run(f"cat >>{CONFIG} <<'END'\n{OLD_SETTINGS}END\nsystemctl restart glucast; sync")
            yield pi
        finally:
            pi.discard()

    @pytest.fixture(scope="class")
    @classmethod
    def token(cls, pi):
        return re.search(r'token = "(\w+)"', pi.run(f"cat {CONFIG}"))[1]

    def through_the_card(self, pi, *options):
        pi.unplug()
        with pi.card() as folder:
            printed = glucast_card(folder, *options)
        pi.plug_in()
        finish_job(pi)
        assert pi.on_card("glucast-problem.txt") is None
        return printed

    def logged(self, pi, token):
        return {entry["value"] for entry in api(pi, token, "history")["logged"]}

    def is_new(self, pi):
        return "--token-file" in pi.run("glucast link --help")

    def test_an_upgrade_keeps_the_data_the_settings_and_the_token(self, pi, token):
        api(pi, token, "log", {"kind": "carbs", "value": 41})
        settings = pi.run(f"cat {CONFIG}")
        assert not self.is_new(pi)
        assert "go on using your old link" in self.through_the_card(pi)
        assert self.is_new(pi) and self.logged(pi, token) == {41}
        assert pi.run(f"cat {CONFIG}") == settings and pi.on_card("glucast/token.txt") is None
        assert pi.run("cloud-init status --wait >/dev/null || true; cat /var/lib/imager-runcmd") == "ran\n"

    def test_a_rollback_keeps_them_too_and_a_low_goes_on_sounding(self, pi, token):
        pi.run(f"cat >>{CONFIG} <<'END'\n{NEW_SETTINGS}END\nsync")
        api(pi, token, "reload", {"now": True})
        api(pi, token, "log", {"kind": "fingerstick", "value": 45, "unit": "mg/dL"})
        pi.run("until grep -s urgent_low /var/lib/glucast/told; do sleep 1; done")
        assert "#token" not in self.through_the_card(pi, "--rollback")
        assert not self.is_new(pi) and self.logged(pi, token) == {41, 45}
        assert "config" not in api(pi, token, "state")["problems"]
        assert "a comment of the family's" in pi.run(f"cat {CONFIG}")
        pi.run("cd /var/lib/glucast; rm told; until grep -s urgent_low told; do sleep 1; done", seconds=120)

    def test_the_next_upgrade_brings_back_the_settings_that_the_rollback_left_out(self, pi, token):
        assert "[button]" not in pi.run(f"cat {CONFIG}")
        assert "#token" not in self.through_the_card(pi)
        assert self.is_new(pi) and self.logged(pi, token) == {41, 45}
        assert pi.run(f"cat {CONFIG}").endswith(NEW_SETTINGS)
