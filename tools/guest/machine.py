"""Booting the guest under QEMU, with one virtual CPU and no network."""

import shutil
import subprocess
import sys
import tarfile
import tomllib
from collections.abc import Iterable
from pathlib import Path

from tools.guest.image import PROJECT, cached, guest_image, require

CONSTRAINTS = PROJECT / "constraints.txt"
_GUEST_PLATFORMS = ("manylinux_2_34_x86_64", "manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux2014_x86_64")
_UNPACK = "if [ -e /job/contents.tar ]; then tar -xf /job/contents.tar -C /opt; rm /job/contents.tar; fi\n"


def dependencies() -> list[str]:
    """What the device's install needs."""
    return tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]


def pip_for(platforms: tuple[str, ...], *arguments: object, python: str = "3.11") -> None:
    """Run pip for another machine's Python. It reads environment markers as this machine's, whatever the platform."""
    options = [f"--platform={platform}" for platform in platforms] + [
        f"--python-version={python}",
        "--only-binary=:all:",
    ]
    subprocess.run([sys.executable, "-m", "pip", "-q", *map(str, arguments), *options], check=True)


def guest_wheels(*extra: str, python: str = "3.11") -> Path:
    """A folder with the wheels of the device's dependencies in their tested versions, and of the `extra` packages."""
    wanted = ["-c", CONSTRAINTS, *dependencies(), *extra]
    recipe = (wanted[2:], python, CONSTRAINTS.read_text())
    return cached("wheels", recipe, lambda to: pip_for(_GUEST_PLATFORMS, "download", "-d", to, *wanted, python=python))


def guest_packages(*extra: str) -> Path:
    """The same, installed into a folder for PYTHONPATH."""
    wanted = [*dependencies(), *extra]
    return cached("packages", wanted, lambda folder: pip_for(_GUEST_PLATFORMS, "install", "-t", folder, *wanted))


def copy_project(target: Path) -> Path:
    """The files that git tracks or would track, as they are now."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=PROJECT, text=True).split("\0"):
        if (PROJECT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(PROJECT / name, target / name)
    return target


def released(commit: str, target: Path) -> Path:
    """The files of an earlier release."""
    target.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=PROJECT)
    subprocess.run(["tar", "-x", "-C", target], input=archive, check=True)
    return target


def qemu_command(image: Path, console: Path, kernel_line: str, options: Iterable[tuple[str, str]]) -> list[str]:
    common = {
        "-accel": "tcg",  # KVM is often missing or broken on build machines
        "-cpu": "Nehalem",  # numpy needs more than QEMU's default, and emulated AVX is slow
        "-smp": 1,
        "-m": 1024,
        "-display": "none",
        "-serial": f"file:{console}",
        "-kernel": image / "vmlinuz",
        "-initrd": image / "initrd.img",
        "-append": f"{kernel_line} console=ttyS0 panic=-1 mitigations=off",
    }
    return ["qemu-system-x86_64", "-no-reboot", *(str(word) for pair in (*common.items(), *options) for word in pair)]


class Guest:
    """A machine with a disk of its own, which it keeps from one boot to the next. It sees `job` as /job."""

    def __init__(self, folder: Path, **contents: Path) -> None:
        """Each folder of `contents` appears in /opt under its keyword."""
        require({"qemu-system-x86_64": "qemu-system-x86"})
        self.job = folder / "job"
        self.job.mkdir(parents=True)
        self._image = guest_image()
        self._disk = folder / "disk.img"
        subprocess.run(["cp", "--sparse=always", "--reflink=auto", self._image / "disk.img", self._disk], check=True)
        with tarfile.open(self.job / "contents.tar", "w") as archive:
            for name, path in contents.items():
                archive.add(path, name)

    def boot(self, script: str, timeout: float) -> str:
        """Boot, run the shell script as root, shut down, and return what it printed."""
        (self.job / "run.sh").write_text(_UNPACK + script)
        exit_code, output, console = self.job / "exit-code", self.job / "output", self._disk.with_name("console.log")
        exit_code.unlink(missing_ok=True)
        options = [
            ("-nic", "none"),
            ("-drive", f"file={self._disk},format=raw,if=virtio,cache=unsafe"),
            ("-virtfs", f"local,path={self.job},mount_tag=job,security_model=none"),
        ]
        command = qemu_command(self._image, console, "root=/dev/vda rw quiet", options)
        try:
            subprocess.run(command, stdin=subprocess.DEVNULL, check=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            exit_code.write_text("timed out")
        printed = (output if output.exists() else console).read_text(errors="replace")
        if not exit_code.exists() or exit_code.read_text().strip() != "0":
            raise RuntimeError(f"the guest's script failed or timed out; it printed:\n{printed[-6000:]}")
        return printed

    def discard(self) -> None:
        self._disk.unlink()
