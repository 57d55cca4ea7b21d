"""A LinX beside a neighbour's and two other devices, read under the Pi's own systemd unit. Runs in the guest."""

import asyncio
import shutil
import sys
from pathlib import Path

from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.emulators.wearables import HeartRateEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.system.guest.bluetooth_night import device
from tests.system.guest.notes import INSTALLED_CONFIG, note, run, shows, state_when
from tests.system.guest.peripheral import PASSKEY, Peripheral

TOLD = INSTALLED_CONFIG.with_name("told")
UNITS = Path("/etc/systemd/system")
CONFIG = f"""
version = 1
[web]
token = "only-for-this-guest"
[[recipient]]
type = "command"
command = ["sh", "-c", "echo $(date +%s) $(grep CapEff /proc/self/status) $GLUCAST_MESSAGE >>{TOLD}"]
[[source]]
name = "absent"
type = "heart-rate"
address = "C0:00:00:00:00:09"
"""
FROM_SOURCE = f"""
[Service]
ExecStart=
ExecStart={sys.executable} -m glucast run
Environment=PYTHONPATH=/opt/packages:/opt/project/edge:/opt/project/firmware_bridge
"""


async def glucast(step, *arguments):
    await run(step, "runuser", "-u", "glucast", "--", sys.executable, "-m", "glucast", *arguments)


async def start(step, more=""):
    shutil.copy("tools/pi/glucast.service", UNITS)
    (UNITS / "glucast.service.d").mkdir(exist_ok=True)
    (UNITS / "glucast.service.d/from-source.conf").write_text(FROM_SOURCE + more)
    await run(step, "sh", "-c", "systemctl daemon-reload && systemctl restart glucast")


def tick_after(sensor):
    """When the sensor's next minute begins."""
    return sensor.started + (sensor.minute + 1) * 60


async def main():
    time = Timebase()
    sensor, neighbour, strap = LinxEmulator(time), LinxEmulator(time), HeartRateEmulator(time)
    neighbour.name = "AiDEX X-22222OTHER"
    sensor.feed(Kind.CGM, 110, ago=600)
    neighbour.feed(Kind.CGM, 41, ago=600)
    strap.feed(Kind.HEART_RATE, 72)
    on_air = [await Peripheral(it).start(number) for number, it in enumerate((sensor, neighbour, strap), 1)]
    address = on_air[0].address
    note("addresses", [it.address for it in on_air])
    INSTALLED_CONFIG.write_text(CONFIG)
    shutil.chown(INSTALLED_CONFIG, "glucast")
    await glucast("scan", "scan", "--json")
    await glucast("pair", "pair", address, "--name", "sensor")
    await glucast("pair the strap", "pair", on_air[2].address, "--name", "strap")

    await start("start without the capability", "AmbientCapabilities=\n")
    # With no frame to be heard, the sensor's scan never rests, so the strap has to connect beside it.
    await state_when("strap read", lambda state: device(state, "strap")["last_event_time"])
    await state_when("hidden", lambda state: "CAP_NET_RAW" in str(device(state, "sensor")))
    await start("start")
    await state_when("heard", shows(110))
    await state_when("strap beside it", lambda state: device(state, "strap")["state"] == "connected")
    strap.drop_out()

    await run("BlueZ restarts", "systemctl", "restart", "bluetooth")
    note("low measured", tick_after(sensor))
    sensor.feed(Kind.CGM, 48)
    await state_when("alarm", lambda state: state["alert"] and state["alert"]["name"] == "urgent_low")
    await state_when("low shown", shows(48))
    await run("told", "cat", TOLD)
    note("connections while listening", on_air[0].connections + on_air[1].connections)
    await run("stop", "sh", "-c", "systemctl stop glucast; journalctl -u glucast -o cat")
    await glucast("export", "export", "-o", TOLD.with_name("events.csv"))
    shutil.copy(TOLD.with_name("events.csv"), "/job")

    sensor.feed(Kind.CGM, 120)
    # As in controllers.sh, for the new bluetoothd.
    await run("priority", "sh", "-c", "chrt --fifo --pid 1 $(systemctl show -P MainPID bluetooth)")
    await glucast("bond", "pair", address, "--name", "sensor", "--type", "bluetooth-cgm", "--passkey", str(PASSKEY))
    await start("start connected")
    await state_when("through the service", shows(120))


if __name__ == "__main__":
    asyncio.run(main())
