"""The nearest that Debian comes to Raspberry Pi OS Lite: Trixie with cloud-init, NetworkManager and Avahi."""

from pathlib import Path

from tools.guest.image import bootstrap, cached, pack

PACKAGE_SERVER = "10.0.2.100"  # inside QEMU's own network, which leads nowhere else

_SUITE = "trixie"
_PACKAGES = """
    linux-image-amd64 systemd-sysv udev kmod mount dbus passwd sudo e2fsprogs dosfstools iproute2 tzdata
    cloud-init netplan.io network-manager wpasupplicant iw avahi-daemon bluez alsa-utils python3-venv libstdc++6
    hostapd qemu-guest-agent
"""
_FILES = {
    # As pi-gen sets them.
    "etc/hostname": "raspberrypi\n",
    "etc/fstab": "/dev/vda / ext4 defaults,noatime 0 1\n/dev/vdb /boot/firmware vfat defaults 0 2\n",
    "etc/cloud/cloud.cfg.d/99_raspberry-pi.cfg": (
        "datasource_list: [NoCloud]\n"
        "datasource: {NoCloud: {seedfrom: 'file:///boot/firmware/'}}\n"
        "ssh_deletekeys: false\n"
        "ssh_genkeytypes: []\n"
    ),
    "usr/lib/netplan/00-network-manager-all.yaml": "network: {version: 2, renderer: NetworkManager}\n",
    "usr/lib/systemd/journald.conf.d/40-rpi-volatile-storage.conf": "[Journal]\nStorage=volatile\n",
    "etc/modprobe.d/rfkill_default.conf": "options rfkill default_state=0\n",
    # An emulated disk can appear after cloud-init has looked for it.
    "etc/systemd/system/cloud-init-local.service.d/card.conf": "[Unit]\nRequiresMountsFor=/boot/firmware\n",
    # Compiling the wheels would triple the time under emulation.
    "etc/pip.conf": (
        f"[global]\nno-index = yes\nfind-links = http://{PACKAGE_SERVER}/\ntrusted-host = {PACKAGE_SERVER}\n"
        "compile = no\n"
    ),
}


def pi_image() -> Path:
    """A folder with `disk.img`, `vmlinuz` and `initrd.img`."""
    return cached("pi-image", (_SUITE, _PACKAGES, _FILES), _build)


def _build(folder: Path) -> None:
    root = folder / "root"
    bootstrap(root, _PACKAGES, "--variant=apt", "--architectures=amd64", suite=_SUITE)
    (root / "boot/firmware").mkdir()
    for sources in (root / "etc/apt").glob("sources.list.d/*"):
        sources.unlink()
    for name, text in (_FILES | {"etc/apt/sources.list": ""}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    pack(root, "4G")
