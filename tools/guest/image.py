"""A Debian guest for the system tests: systemd, BlueZ and virtual Bluetooth controllers, cached under build/."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
CACHE = PROJECT / "build" / "guest"

_SUITE = "bookworm"
_PACKAGES = """
    linux-image-amd64 systemd-sysv udev kmod mount dbus passwd sudo bluez bluez-test-tools python3 python3-venv
    libstdc++6 alsa-utils
"""
# At each boot the guest mounts a folder of the host's at /job, runs /job/run.sh and powers off.
_JOB_UNIT = """\
[Unit]
After=dbus.service
SuccessAction=poweroff
FailureAction=poweroff

[Service]
ExecStartPre=mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 job /job
ExecStart=sh -c 'sh -e /job/run.sh >/job/output 2>&1; echo $$? >/job/exit-code'

[Install]
WantedBy=multi-user.target
"""


def require(packages: dict[str, str]) -> None:
    """Install the Debian package of each program that this machine lacks."""
    missing = [package for program, package in packages.items() if not shutil.which(program)]
    if missing:
        apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
        subprocess.run([*apt, "update", "-q"], check=True)
        subprocess.run([*apt, "install", "-qy", "--no-install-recommends", *missing], check=True)


def cached(name: str, recipe: object, build: Callable[[Path], None]) -> Path:
    """The folder that `build` filled. It is built again when `recipe` changes, and never left half built."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:10]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = CACHE / f"{name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder


def bootstrap(root: Path, packages: str, *options: str, suite: str = _SUITE) -> None:
    """Make a Debian root, from this machine's own apt sources if it runs Debian 12."""
    require({"mmdebstrap": "mmdebstrap"})
    candidates = (Path("/etc/apt/sources.list.d/debian.sources"), Path("/etc/apt/sources.list"))
    own = next((path for path in candidates if path.is_file() and _SUITE in path.read_text()), None)
    include = "--include=" + ",".join(packages.split())
    with tempfile.TemporaryDirectory() as scratch:
        sources = [Path(scratch, own.name)] if own else []
        if own:
            sources[0].write_text(own.read_text().replace(_SUITE, suite))
        subprocess.run(["mmdebstrap", "--quiet", include, *options, suite, root, *sources], check=True)


def pack(root: Path, size: str) -> None:
    """Turn a root into `disk.img`, `vmlinuz` and `initrd.img` beside it."""
    require({"mke2fs": "e2fsprogs"})
    for name in ("vmlinuz", "initrd.img"):
        shutil.move(next((root / "boot").glob(f"{name}-*")), root.with_name(name))
    subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, root.with_name("disk.img"), size], check=True)
    shutil.rmtree(root)


def guest_image() -> Path:
    """A folder with `disk.img`, `vmlinuz` and `initrd.img`."""
    return cached("image", (_SUITE, _PACKAGES, _JOB_UNIT), _build_image)


def _build_image(folder: Path) -> None:
    root = folder / "root"
    bootstrap(root, _PACKAGES, "--variant=apt", "--architectures=amd64")
    (root / "job").mkdir()
    (root / "etc/hostname").write_text("guest\n")
    (root / "etc/systemd/system/job.service").write_text(_JOB_UNIT)
    (root / "etc/systemd/system/multi-user.target.wants/job.service").symlink_to("../job.service")
    pack(root, "3G")
