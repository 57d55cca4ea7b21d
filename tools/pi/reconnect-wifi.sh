#!/bin/sh
# Brings the Wi-Fi back. NetworkManager before 1.58 takes one broken handshake for a wrong password, and then waits for
# a person. Only asking for the connection by name ends that.
export LC_ALL=C

# Not one that is still connecting, or whose radio is off.
dropped_devices() { nmcli --terse --fields DEVICE,TYPE,STATE device | sed -n 's/:wifi:disconnected$//p'; }

# The one that was last in use comes first.
networks() {
    nmcli --terse --fields TIMESTAMP,UUID,TYPE,AUTOCONNECT connection |
        sed -n 's/:802-11-wireless:yes$//p' | sort -rn | cut -d: -f2
}

while sleep 30; do
    for device in $(dropped_devices 2>/dev/null); do
        for network in $(networks); do
            if nmcli --wait 60 connection up uuid "$network" ifname "$device" >/dev/null 2>&1; then
                echo "$device had dropped, and is connected again"
                break
            fi
        done
    done
done
