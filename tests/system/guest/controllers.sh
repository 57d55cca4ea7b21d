# Makes $1 virtual Bluetooth controllers that hear each other. BlueZ keeps hci0; the others are left to Bumble.
modprobe -a hci_vhci ecdh_generic cmac ecb algif_hash algif_skcipher
systemctl start bluetooth
# A virtual link is up in no time, where a radio takes tens of milliseconds. If bluetoothd then sees its socket open
# before the kernel's event, it never announces the connection, and bleak gives it up.
chrt --fifo --pid 1 "$(systemctl show --value -p MainPID bluetooth)"
udevadm settle
all_are_up() {
    for _ in $(seq 20); do
        [ "$(hciconfig | grep -c 'UP RUNNING')" = "$1" ] && return
        sleep 1
    done
    return 1
}
# The kernel gives a new controller two seconds to answer, which a busy host can miss.
for attempt in 1 2 3 4 5; do
    nice -n -20 btvirt -L -l"$1" >/dev/null &
    sleep 5
    all_are_up "$1" && break
    kill $!
    sleep 5
    [ "$attempt" != 5 ]
done
for number in $(seq 1 $(($1 - 1))); do hciconfig "hci$number" down; done
