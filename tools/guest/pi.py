"""A stand-in for a Pi under QEMU: a card whose boot partition the host can write, a plug, and a network cable.

Its network leads only to a server of wheels on the host. QEMU's guest agent is how a test looks inside.
"""

import json
import re
import shutil
import socket
import subprocess
import threading
import time
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar

from tools.guest.image import require
from tools.guest.machine import qemu_command
from tools.guest.pi_image import PACKAGE_SERVER, pi_image

T = TypeVar("T")

_PORTS = ("80", "8470", "agent", "monitor")
_DEVICES = (
    "virtio-net-pci,netdev=lan,romfile=",
    "virtio-serial",
    "virtserialport,chardev=agent,name=org.qemu.guest_agent.0",
    "i6300esb",  # a hardware watchdog
    "qemu-xhci",
    "usb-audio,audiodev=silence",
    "usb-kbd",
)


class WheelServer(ThreadingHTTPServer):
    """`on_request` is called with each path before it is answered."""

    def __init__(self, wheels: Path) -> None:
        super().__init__(("127.0.0.1", 0), partial(_WheelHandler, directory=str(wheels)))
        self.on_request: Callable[[str], object] = lambda path: None
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """The guest loses power and its network in the middle of downloads."""


class _WheelHandler(SimpleHTTPRequestHandler):
    server: WheelServer

    def do_GET(self) -> None:
        self.server.on_request(self.path)
        super().do_GET()

    def log_message(self, format: str, *args: object) -> None:
        pass


class Pi:
    def __init__(self, folder: Path, wheels: WheelServer) -> None:
        require(
            {"qemu-system-x86_64": "qemu-system-x86", "mcopy": "mtools", "mkfs.vfat": "dosfstools", "socat": "socat"}
        )
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._wheels, self._image = folder, wheels, pi_image()
        self._root, self._boot = folder / "root.img", folder / "boot.img"
        subprocess.run(["cp", "--sparse=always", "--reflink=auto", self._image / "disk.img", self._root], check=True)
        self._qemu: subprocess.Popen[bytes] | None = None
        self._ports: dict[str, int] = {}

    def url(self, port: int) -> str:
        """Where the host reaches the guest's port 80 or 8470."""
        return f"http://127.0.0.1:{self._ports[str(port)]}"

    @contextmanager
    def card(self) -> Iterator[Path]:
        """The boot partition as a folder, as the family's computer shows it. The Pi must be off."""
        folder = self._folder / "bootfs"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        if self._boot.exists():
            subprocess.run(["mcopy", "-s", "-i", self._boot, "::*", folder], check=True)
        yield folder
        self._boot.unlink(missing_ok=True)
        subprocess.run(
            ["mkfs.vfat", "-F32", "-n", "bootfs", "-C", self._boot, "65536"], check=True, capture_output=True
        )
        subprocess.run(["mcopy", "-s", "-i", self._boot, *folder.iterdir(), "::"], check=True)

    def on_card(self, name: str) -> str | None:
        """A file of the boot partition, as far as it has reached the card."""
        done = subprocess.run(["mtype", "-i", self._boot, f"::{name}"], capture_output=True, text=True)
        return None if done.returncode else done.stdout

    def card_holds(self, text: str) -> bool:
        """Anywhere on the boot partition, deleted files included."""
        return text.encode() in self._boot.read_bytes()

    def plug_in(self) -> None:
        """As the firmware does, this gives the kernel cmdline.txt. As the first boot does, it takes `resize` out."""
        line = (self.on_card("cmdline.txt") or "").strip()
        without = re.sub(r" resize\b", "", line).encode() + b"\n"
        subprocess.run(["mcopy", "-o", "-i", self._boot, "-", "::cmdline.txt"], input=without, check=True)
        line = re.sub(r"root=\S+", "root=/dev/vda", re.sub(r"console=\S+ ", "", line))
        with ExitStack() as stack:
            probes = {it: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for it in _PORTS}
            self._ports = {name: probe.getsockname()[1] for name, probe in probes.items()}
        network = [
            "user,id=lan,restrict=on,ipv6=off",
            *(f"hostfwd=tcp:127.0.0.1:{self._ports[port]}-:{port}" for port in ("80", "8470")),
            f"guestfwd=tcp:{PACKAGE_SERVER}:80-cmd:socat - TCP:127.0.0.1:{self._wheels.server_port}",
        ]
        options = [
            *(("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe") for disk in (self._root, self._boot)),
            ("-netdev", ",".join(network)),
            ("-audiodev", "none,id=silence"),
            ("-chardev", f"socket,id=agent,host=127.0.0.1,port={self._ports['agent']},server=on,wait=off"),
            ("-qmp", f"tcp:127.0.0.1:{self._ports['monitor']},server=on,wait=off"),
            *(("-device", device) for device in _DEVICES),
        ]
        command = qemu_command(self._image, self._folder / "console.log", f"{line} net.ifnames=0", options)
        self._qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def unplug(self) -> None:
        """What the guest has not written to its card is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def set_cable(self, is_in: bool) -> None:
        self._ask("monitor", ("qmp_capabilities", {}), ("set_link", {"name": "lan", "up": is_in}))

    def run(self, script: str, seconds: float = 900) -> str:
        """What the script printed. It runs as root, and must succeed."""
        self.until(lambda: self._ask("agent", ("guest-ping", {})) == {}, "the guest's agent", 600)
        call = {"path": "/bin/bash", "arg": ["-ec", f"exec 2>&1\n{script}"], "capture-output": True}
        process = self._ask("agent", ("guest-exec", call))

        def outcome() -> Any:
            status = self._ask("agent", ("guest-exec-status", process))
            return status["exited"] and status

        status = self.until(outcome, script, seconds)
        printed = b64decode(status.get("out-data", "")).decode(errors="replace")
        if status.get("exitcode") != 0:
            raise RuntimeError(f"this failed in the guest:\n{script}\nIt printed:\n{printed[-6000:]}")
        return printed

    def until(self, condition: Callable[[], T | None], what: str, seconds: float = 1500) -> T:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and self._qemu and self._qemu.poll() is None:
            with suppress(OSError):
                if value := condition():
                    return value
            time.sleep(1)
        console = (self._folder / "console.log").read_text(errors="replace")
        raise TimeoutError(f"waited in vain for {what}; the console ends with:\n{console[-3000:]}")

    def discard(self) -> None:
        self.unplug()
        self._root.unlink()

    def _ask(self, channel: str, *commands: tuple[str, dict[str, Any]]) -> Any:
        """The answer to the last command. The agent may still owe answers to an earlier caller, hence the numbers."""
        with socket.create_connection(("127.0.0.1", self._ports[channel]), 30) as link, link.makefile("rb") as replies:
            for name, arguments in commands:
                number = time.monotonic_ns()
                link.sendall(json.dumps({"execute": name, "arguments": arguments, "id": number}).encode() + b"\n")
                reply = next((it for it in map(_parsed, replies) if it.get("id") == number), {})
                if "return" not in reply:
                    raise ConnectionError(f"{name}: {reply}")
            return reply["return"]


def _parsed(line: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        return json.loads(line)
    return {}
