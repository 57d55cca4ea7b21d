"""Where a phone reaches the page. The kernel and Avahi are asked: nothing is sent, and no name looked up."""

import fcntl
import re
import socket
import struct
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from glucast.service.config.settings import WebConfig, is_loopback
from glucast.service.outputs.program import child_environment

_SIOCGIFADDR = 0x8915
_VIRTUAL = ("docker", "br-", "veth", "virbr", "tun", "wg", "tailscale")  # not the network that a phone at home is on
_ASK_AVAHI = (
    *("busctl", "--system", "--auto-start=no", "call"),
    *("org.freedesktop.Avahi", "/", "org.freedesktop.Avahi.Server", "GetHostNameFqdn"),
)


def phone_url(web: WebConfig) -> str | None:
    """With no final slash. None if the page is closed to other machines, or this one is on no network."""
    if web.url:
        return web.url
    if is_loopback(web.host):
        return None
    host = lan_address() if web.host in ("0.0.0.0", "::") else web.host
    return replace(web, host=host).local_url if host else None


def named_url(web: WebConfig) -> str | None:
    """The same by this machine's `.local` name, which outlasts an address, but which not every phone can find.

    It waits for another program, so it is not for the event loop.
    """
    name = local_name() if not web.url and web.host in ("0.0.0.0", "::") else None
    return replace(web, host=name).local_url if name else None


def local_name() -> str | None:
    """None if Avahi does not run. Only it knows the name: if another machine has ours, it takes `NAME-2`."""
    with suppress(OSError, subprocess.TimeoutExpired):
        reply = subprocess.run(_ASK_AVAHI, capture_output=True, text=True, timeout=5, env=child_environment()).stdout
        if match := re.fullmatch(r's "([\w.-]+)"\s*', reply):
            return match[1].lower()
    return None


def lan_address() -> str | None:
    """The IPv4 address of a real interface, and for choice of the one that leads to the router."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        routed = _default_interfaces()
        names = [name for _, name in socket.if_nameindex()]
        for name in sorted(dict.fromkeys([*routed, *names]), key=lambda name: name.startswith(_VIRTUAL)):
            with suppress(OSError):
                request = struct.pack("256s", name.encode())
                address = socket.inet_ntoa(fcntl.ioctl(handle, _SIOCGIFADDR, request)[20:24])
                if not is_loopback(address):
                    return address
    return None


def _default_interfaces() -> list[str]:
    try:
        rows = [line.split() for line in Path("/proc/net/route").read_text().splitlines()[1:]]
    except OSError:
        return []
    return [row[0] for row in sorted(rows, key=lambda row: int(row[6])) if row[1] == "00000000"]  # by metric
