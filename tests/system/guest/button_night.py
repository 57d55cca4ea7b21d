"""A USB button, made with uinput, beside the service under the Pi's own systemd unit. Runs in the guest."""

import asyncio
import fcntl
import os
import shutil
import struct

import aiohttp

from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.system.guest.linx_night import start
from tests.system.guest.notes import INSTALLED_CONFIG, authorisation, note, shows, state_when

# From linux/uinput.h and linux/input-event-codes.h.
UI_SET_EVBIT, UI_SET_KEYBIT, UI_DEV_SETUP, UI_DEV_CREATE = 0x40045564, 0x40045565, 0x405C5503, 0x5501
EV_SYN, EV_KEY, EV_REP, KEY_B, BUS_USB = 0, 1, 0x14, 48, 3


def plug_in():
    handle = os.open("/dev/uinput", os.O_WRONLY)
    for request, value in ((UI_SET_EVBIT, EV_KEY), (UI_SET_EVBIT, EV_REP), (UI_SET_KEYBIT, KEY_B)):
        fcntl.ioctl(handle, request, value)
    fcntl.ioctl(handle, UI_DEV_SETUP, struct.pack("4H80sI", BUS_USB, 1, 1, 1, b"Foot Switch", 0))
    fcntl.ioctl(handle, UI_DEV_CREATE)
    return handle


def move(handle, *values):
    for value in values:
        os.write(handle, struct.pack("llHHi", 0, 0, EV_KEY, KEY_B, value) + struct.pack("llHHi", 0, 0, EV_SYN, 0, 0))


async def choose(handle):
    async def ask():
        url = "http://127.0.0.1:8470/api/setup/button"
        async with aiohttp.ClientSession(headers=authorisation()) as session, session.post(url, json={}) as reply:
            return await reply.json()

    asking = asyncio.create_task(ask())
    while not (await asyncio.wait([asking], timeout=4))[0]:
        move(handle, 1, 0)
    note("chosen", asking.result())


def alert_is(name, state):
    return lambda it: it["alert"] and (it["alert"]["name"], it["alert"]["state"]) == (name, state)


async def main():
    async with (phone := XdripEmulator(Timebase())).serve() as url:
        INSTALLED_CONFIG.write_text(
            f'[web]\ntoken = "only-for-this-guest"\n[[source]]\ntype = "xdrip"\nurl = "{url}"\n'
        )
        shutil.chown(INSTALLED_CONFIG, "glucast")
        phone.feed(Kind.CGM, 62, ago=300)
        handle = plug_in()
        await start("start")
        await state_when("low", shows(62))
        await choose(handle)

        os.close(handle)
        await state_when("unplugged", lambda state: "button" in state["problems"])
        handle = plug_in()
        await state_when("plugged in again", lambda state: "button" not in state["problems"])
        await asyncio.sleep(3)
        move(handle, 1)  # and it stays down, so the kernel repeats it
        await state_when("pressed", alert_is("low", "snoozed"))
        phone.feed(Kind.CGM, 48)
        await state_when("stuck", lambda state: shows(48)(state) and "button" in state["problems"])


if __name__ == "__main__":
    asyncio.run(main())
