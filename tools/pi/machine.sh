# shellcheck shell=bash disable=SC2015,SC2154
# The part of install-pi.sh that belongs to no one release: it keeps the Pi reachable and alive. None of it needs a network.

library=/usr/local/lib/glucast
boot=/boot/firmware

# put MODE PATH: standard input becomes the file, whole or not at all. False if the file was so already.
put() {
    local scratch=$2.glucast-new
    mkdir -p "${2%/*}" && cat >"$scratch" && chmod "$1" "$scratch" || fail "$2 could not be written; check the card"
    if cmp -s "$scratch" "$2"; then
        rm "$scratch"
        return 1
    fi
    sync "$scratch" && mv -T "$scratch" "$2" || fail "$2 could not be written; check the card"
}

start_at_boot() { systemctl is-enabled --quiet "$1" || systemctl enable --quiet "$1"; }

install_system_files() {
    local file is_changed=''
    # With this copy, a Pi that has no checkout can roll back.
    put 755 "$library/install-pi.sh" <"$files/../install-pi.sh" || true
    for file in "$files"/*; do
        if [[ -f $file ]]; then put 644 "$library/pi/${file##*/}" <"$file" || true; fi
    done
    for file in "$files"/glucast-*.{service,socket}; do
        if put 644 "/etc/systemd/system/${file##*/}" <"$file"; then is_changed=yes; fi
    done
    put 755 /usr/local/bin/glucast <"$files/glucast" || true
    if put 644 /etc/udev/rules.d/70-glucast.rules <"$files/70-glucast.rules"; then
        udevadm control --reload
        udevadm trigger --subsystem-match=tty
    fi
    if arm_watchdog; then is_changed=yes; fi
    if [[ -n $is_changed ]]; then systemctl enable --quiet glucast-card.service glucast-wifi.service; fi # and reload
    start_at_boot glucast-card.service
    start_at_boot glucast-wifi.service
}

# Trixie arms it already. Bookworm's driver takes 15 seconds at most, and systemd leaves it off if asked for more.
arm_watchdog() {
    [[ $(systemctl show --property RuntimeWatchdogUSec --value) == 0 ]] &&
        put 644 /etc/systemd/system.conf.d/70-glucast.conf <<<$'[Manager]\nRuntimeWatchdogSec=15'
}

keep_wifi_up() {
    local device
    if put 644 /etc/NetworkManager/conf.d/70-glucast.conf <<<$'[connection-glucast]\nwifi.powersave=2'; then
        # That counts from the next connection. `iw` sees to the present one without dropping it.
        nmcli general reload conf &>/dev/null || true
        for device in /sys/class/net/*/wireless; do
            iw dev "$(basename "${device%/*}")" set power_save off &>/dev/null || true
        done
    fi
    systemctl restart --no-block glucast-wifi.service
}

# Trixie Lite starts with it blocked. The udev rule sees to adapters that come later, and systemd-rfkill must not undo that.
unblock_bluetooth() {
    local switch
    for switch in /var/lib/systemd/rfkill/*bluetooth; do
        if [[ -f $switch ]]; then echo 0 >"$switch"; fi
    done
    for switch in /sys/class/rfkill/*; do
        if grep -qsx bluetooth "$switch/type"; then echo 0 >"$switch/soft" || true; fi
    done
}

# The name sorts after that of Raspberry Pi OS's own file, which keeps the log in memory.
keep_log() {
    if put 644 /etc/systemd/journald.conf.d/70-glucast.conf <<<$'[Journal]\nStorage=persistent\nSystemMaxUse=32M'; then
        { systemctl restart systemd-journald.service && journalctl --flush; } || true
    fi
}

set_up_machine() {
    install_system_files
    keep_wifi_up
    unblock_bluetooth
    keep_log
    sync # also what cloud-init has just set up, which it would not do again after a power cut
}

open_front_page() {
    if ! systemctl is-enabled --quiet glucast-front.socket; then
        # A Pi that is in use may have a web server of its own, which must get port 80 first.
        if [[ -e $prefix/current ]]; then timeout 180 systemctl is-system-running --wait >/dev/null || true; fi
        systemctl start glucast-front.socket || return 0
        systemctl enable --quiet glucast-front.socket
    fi
}

# A Pi has no clock of its own, and with the wrong date every certificate is refused.
wait_for_network() {
    nm-online --quiet --timeout 60 2>/dev/null || return 0
    systemctl is-active --quiet systemd-timesyncd.service || return 0
    timeout 60 sh -c 'until [ -e /run/systemd/timesync/synchronized ]; do sleep 1; done' || true
}

# By this `glucast card` knows a card that is in use, and the Pi's name. A boot partition that is read-only is no fault.
note_on_card() {
    if [[ -f $boot/cmdline.txt ]] && ! grep -qsxF "$(uname -n)" "$boot/glucast/installed.txt"; then
        { mkdir -p "$boot/glucast" && uname -n >"$boot/glucast/installed.txt" && sync; } || true
    fi
}
