"""The boot partition of a card, as Raspberry Pi Imager 2.0 leaves it for Raspberry Pi OS Trixie."""

WIFI_NAME, WIFI_PASSWORD = "Home", "the-wifi-password"

USER_DATA = """\
#cloud-config
manage_resolv_conf: false
hostname: Bedside
manage_etc_hosts: true
packages:
- avahi-daemon
apt:
  preserve_sources_list: true
  conf: |
    Acquire {
      Check-Date "false";
    };
timezone: Europe/Berlin
keyboard:
  model: pc105
  layout: "de"
users:
- name: owner
  groups: users,adm,dialout,audio,netdev,video,plugdev,cdrom,games,input,gpio,spi,i2c,render,sudo
  shell: /bin/bash
  lock_passwd: false
  passwd: "$y$j9T$0123456789abcdef$0123456789abcdef0123456789abcdef0123456789a"
runcmd:
  - [ sh, -c, "echo ran >>/var/lib/imager-runcmd" ]
"""
NETWORK_CONFIG = f"""\
network:
  version: 2
  ethernets:
    eth0:
      dhcp4: true
      dhcp6: true
      optional: true
  wifis:
    wlan0:
      dhcp4: true
      regulatory-domain: "DE"
      access-points:
        "{WIFI_NAME}":
          password: "{WIFI_PASSWORD}"
      optional: true
"""
FILES = {
    "user-data": USER_DATA,
    "network-config": NETWORK_CONFIG,
    "meta-data": "instance-id: rpi-imager-1790000000000\n",
    "cmdline.txt": "console=serial0,115200 console=tty1 root=PARTUUID=0a1b2c3d-02 rootfstype=ext4 fsck.repair=yes "
    "rootwait resize cfg80211.ieee80211_regdom=DE ds=nocloud;i=rpi-imager-1790000000000\n",
    "config.txt": "dtparam=audio=on\narm_64bit=1\n",
    "kernel8.img": "",
}


def write_card(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder
