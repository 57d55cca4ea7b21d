#!/bin/bash
# Sets Glucast up as a service on Raspberry Pi OS or Debian. Running it again upgrades, and keeps the data.
set -euo pipefail
umask 022

usage="usage: sudo $0 [--bioharness ADDRESS] [--token-file FILE [--replace-token]] [--unattended] [PACKAGE]
       sudo $0 --rollback [--unattended]
  PACKAGE          what pip installs: a folder, a wheel or a git+ URL (default: this checkout)
  --bioharness     keep /dev/rfcomm0 bound to the BioHarness with this Bluetooth address
  --token-file     give a new install the token in this file
  --replace-token  give it to a config that is there already, too
  --unattended     as from a card: answer on port 80, wait for the network, and print no link
  --rollback       go back to the release that ran before the last upgrade"

files=$(dirname "$(readlink -f "$0")")/pi
package='' bioharness='' token_file='' replaces_token='' is_unattended='' is_rollback=''
prefix=/opt/glucast
data=/var/lib/glucast
release=
needed_mb=500
steady_seconds=15

# shellcheck source=pi/machine.sh
. "$files/machine.sh"

# card_job.py reads these three: the steps, the last failure, and status 75 for one that may pass by itself.
step() { echo "== $*"; }
fail() { echo "install-pi: $*" >&2 && exit 1; }
fail_for_now() { echo "install-pi: $*" >&2 && exit 75; }

read_arguments() {
    while (($#)); do
        case $1 in
        -h | --help) echo "$usage" && exit ;;
        --bioharness)
            [[ ${2-} =~ ^([0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}$ ]] || fail "--bioharness needs an address such as C8:3E:99:01:02:03"
            bioharness=${2^^}
            shift
            ;;
        --token-file)
            [[ -f ${2-} ]] || fail "--token-file needs a file that holds a token"
            token_file=$(readlink -e -- "$2")
            shift
            ;;
        --replace-token) replaces_token=yes ;;
        --unattended) is_unattended=yes ;;
        --rollback) is_rollback=yes ;;
        -*) fail "$1 is not an option; see $0 --help" ;;
        *://*) package=$1 ;;
        *) package=$(readlink -e -- "$1") || fail "$1: no such file or folder; give a checkout, a wheel or a git+ URL" ;;
        esac
        shift
    done
    [[ -z $replaces_token || -n $token_file ]] || fail "--replace-token needs --token-file"
    if [[ -n $is_rollback ]]; then
        [[ -z $package$bioharness$token_file ]] || fail "--rollback installs nothing; give it alone"
    elif [[ -z $package ]]; then
        package=$(readlink -f "$files/../..")
        [[ -f $package/pyproject.toml ]] || fail "this copy is not in a checkout; give a checkout, a wheel or a git+ URL"
    fi
}

check_system() {
    ((EUID == 0)) || fail "this needs root; run it with sudo"
    [[ -d /run/systemd/system && -x /usr/bin/apt-get ]] || fail "this needs Raspberry Pi OS or Debian, running systemd"
    exec 9>/run/glucast-install.lock
    flock -n 9 || fail_for_now "another install is running; wait for it"
}

is_32_bit() { [[ $(dpkg --print-architecture) == armhf ]]; }

check_room_and_python() {
    [[ $(uname -m) != armv6l ]] || fail "no TFLite interpreter runs on the first Pi or Pi Zero; use a Zero 2 or later"
    local free minor
    free=$(df --output=avail -m "$prefix" | tail -1)
    # Filling the card would stop the running service from saving.
    ((free >= needed_mb)) || fail "the card has $((free)) MB free and $needed_mb are needed, so nothing was changed"
    [[ -x /usr/bin/python3 ]] || apt_install python3 || fail_for_now "apt could not install Python; check the network"
    minor=$(/usr/bin/python3 -c 'import sys; print(sys.version_info.minor)')
    ((minor >= 11)) || fail "Python 3.$minor is too old; use Raspberry Pi OS Bookworm or later"
    ! is_32_bit || ((minor == 11)) || fail "32-bit systems have a TFLite interpreter on Bookworm only; use the 64-bit OS"
}

apt_install() {
    local name missing=()
    for name in "$@"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    local -x DEBIAN_FRONTEND=noninteractive
    dpkg --configure -a || true # after a power cut; at a first boot, cloud-init may hold the lock
    apt-get update -q && apt-get install -qy --no-install-recommends -o DPkg::Lock::Timeout=600 "${missing[@]}"
}

install_debian_packages() {
    local wanted=(python3-venv bluez alsa-utils)
    # PyPI has none of these for 32-bit ARM. Debian's Pillow is too old, but brings the libraries that piwheels' needs.
    if is_32_bit; then wanted+=(python3-numpy python3-yaml python3-pil); fi
    if [[ $package == git+* ]]; then wanted+=(git); fi
    apt_install "${wanted[@]}" || fail_for_now "apt could not install ${wanted[*]}; check the network"
    apt_install avahi-daemon || echo "Without avahi-daemon, phones reach this machine only by its address." >&2
}

release_pip() {
    local personality=()
    # A Pi 4 or 5 runs the 32-bit OS on a 64-bit kernel, and pip would choose by the kernel.
    if is_32_bit; then personality=(linux32); fi
    # /tmp can be in memory, which a Zero 2 has little of. SKIP_CYTHON spares dbus-fast a compiler where it has no wheel.
    TMPDIR=$release/scratch SKIP_CYTHON=1 "${personality[@]}" "$release/bin/pip" --quiet --no-cache-dir \
        --disable-pip-version-check "$@" ||
        fail_for_now "Glucast or its libraries could not be fetched, and nothing was changed; check the connection to the internet"
}

# Each release gets an environment of its own, so the running one is untouched until the new one is known to work.
# It bears the file `unproven` until it has started and gone on running.
build_release() {
    release=$(mktemp -d "$prefix/release-XXXXXX")
    chmod 755 "$release"
    touch "$release/unproven"
    mkdir "$release/scratch"
    local options=() wheel constraints
    if is_32_bit; then options=(--system-site-packages); fi
    /usr/bin/python3 -m venv "${options[@]}" "$release" || fail "Python could not make an environment; check the card"
    step "Downloading and installing the libraries. This is the long step"
    wheel=$package
    if [[ ! -f $package || $package != *.whl ]]; then
        release_pip wheel --no-deps --wheel-dir "$release/scratch" "$package"
        wheel=$(echo "$release"/scratch/*.whl)
    fi
    sha256sum <"$wheel" >"$release/package.sha256"
    # The versions that this very package was tested with. Releases that carry no list get what pip chooses.
    constraints=$release/constraints.txt
    /usr/bin/python3 -Ic 'import sys, zipfile
listed = zipfile.Path(sys.argv[1], "glucast_installer/constraints.txt")
print(listed.read_text("utf-8") if listed.exists() else "")' "$wheel" >"$constraints" ||
        fail "$package is not a wheel that can be read, and nothing was changed"
    release_pip install --prefer-binary --constraint "$constraints" "$wheel"
    rm -rf "$release/scratch"
    cp "$files/glucast.service" "$release/"
}

create_user() {
    getent group glucast >/dev/null || groupadd --system glucast
    id glucast &>/dev/null || useradd --system --gid glucast --home-dir "$data" --shell /usr/sbin/nologin glucast
    local group
    for group in bluetooth dialout audio gpio input; do
        if getent group "$group" >/dev/null; then usermod --append --groups "$group" glucast; fi
    done
}

as_service() { (cd / && runuser -u glucast -- env GLUCAST_CONFIG="$data/config.toml" "$@"); }

# check_libraries RELEASE MODULES
check_libraries() { "$1/bin/python" -I -c "import $2; glucast.Engine(glucast.load_bundle())"; }

check_release() {
    step "Checking the new release"
    check_libraries "$release" "glucast.cli.runner, glucast_bridge.pairing" ||
        fail "the new release cannot load its libraries or models, and nothing was changed"
    local reason
    if compgen -G "$release/lib/*/site-packages/glucast/cli/checks/loading.py" >/dev/null; then
        reason=$(as_service "$release/bin/python" -I -m glucast.cli.checks.loading "$data/config.toml") ||
            fail "the new release cannot use the settings, and nothing was changed: $reason"
    fi
}

open_page() {
    if [[ -n $token_file ]]; then
        as_service "$release/bin/glucast" link --open --token-file - <"$token_file"
    else
        as_service "$release/bin/glucast" link --open
    fi >/dev/null || fail "$data/config.toml could not be written; check the token and the free space"
}

# Only a new install is opened to the home network. With a last good config, the service has one already.
create_config() {
    if [[ -e $data/config.toml || -L $data/config.toml || -e $data/config.toml.last-good ]]; then return; fi
    install -d -m 700 -o glucast -g glucast "$data"
    open_page
}

bind_bioharness() {
    local unit
    for unit in /etc/systemd/system/multi-user.target.wants/glucast-rfcomm@*; do
        if [[ -L $unit ]]; then systemctl disable --quiet --now "${unit##*/}"; fi
    done
    systemctl enable --quiet --now "glucast-rfcomm@$bioharness.service"
}

# The script goes in by standard input, since the service's user may not be able to read the checkout.
fit_config() { as_service "$1/bin/python" -I - "$2" "$data/config.toml" <"$files/fit_config.py"; }

point() {
    sync # or a power cut could leave the link in place, and the files behind it empty
    ln -sfn "$2" "$prefix/next"
    mv -T "$prefix/next" "$prefix/$1"
    sync
}

# A release has its own unit, so that a fault in a new unit is undone with the release.
make_current() {
    point current "$1"
    if put 644 /etc/systemd/system/glucast.service <"$1/glucast.service"; then systemctl daemon-reload; fi
    start_at_boot glucast.service
    sync
}

restarts_and_stays_up() {
    local process
    systemctl restart glucast.service || return
    process=$(systemctl show glucast.service --property MainPID --value)
    sleep "$steady_seconds"
    [[ $process != 0 && $process == $(systemctl show glucast.service --property MainPID --value) ]]
}

# The release that is left may have put settings in the config that this one refuses.
return_to() {
    fit_config "$1" fit || true
    make_current "$1"
    if [[ $prefix/previous -ef $1 ]]; then rm "$prefix/previous"; fi
    restarts_and_stays_up
}

remove_other_releases() {
    local old
    for old in "$prefix"/release-*; do
        [[ $old -ef $prefix/current || $old -ef $prefix/previous || $old -ef $prefix/fallback ]] || rm -rf "$old"
    done
}

# `fallback` is the release that ran before, and is there only while a new one is on trial.
undo_trial() {
    local outcome=0
    return_to "$(readlink -e "$prefix/fallback")" || outcome=$?
    rm "$prefix/fallback"
    return "$outcome"
}

end_trial() {
    if [[ -e $prefix/fallback ]] && ! cmp -s "$prefix"/{fallback,current}/package.sha256; then
        mv -T "$prefix/fallback" "$prefix/previous"
    fi
    # Installing the same package again does not push out the release before it.
    rm -f "$prefix/fallback"
    sync
}

finish_what_was_cut_off() {
    mkdir -p "$prefix"
    if [[ -e $prefix/current && ! -e $prefix/current/glucast.service && -e /etc/systemd/system/glucast.service ]]; then
        put 644 "$prefix/current/glucast.service" </etc/systemd/system/glucast.service # from an earlier installer
    fi
    if [[ $prefix/fallback -ef $prefix/current ]]; then
        rm "$prefix/fallback"
    elif [[ -e $prefix/fallback && -e $prefix/current/unproven ]]; then
        undo_trial || true
    else
        end_trial
    fi
    remove_other_releases
}

start_release() {
    step "Starting Glucast"
    if [[ -e $prefix/current ]]; then point fallback "$(readlink -e "$prefix/current")"; fi
    make_current "$release"
    fit_config "$release" restore || true
    if ! restarts_and_stays_up; then
        journalctl --unit glucast --lines 15 --output cat --no-pager >&2 || true
        [[ -e $prefix/fallback ]] || fail "the service did not start; see 'journalctl -u glucast' and 'glucast doctor'"
        undo_trial || fail "neither release starts, so no alarm will sound; see 'journalctl -u glucast' and 'glucast doctor'"
        fail "the new release did not start, so the previous one is running again"
    fi
    rm "$release/unproven"
    end_trial
}

install_release() {
    step "Getting ready"
    [[ ! -d $package || -f $package/pyproject.toml ]] || fail "$package is not a checkout of Glucast, and nothing was changed"
    check_room_and_python
    if [[ -n $is_unattended ]]; then wait_for_network; fi
    install_debian_packages
    build_release
    create_user
    check_release
    create_config
    [[ -n $is_unattended ]] || set_up_machine
    start_at_boot bluetooth.service
    if [[ -n $bioharness ]]; then bind_bioharness; fi
    start_release
    if [[ -n $replaces_token ]]; then
        open_page
        systemctl restart glucast.service # the page may have been closed to the network
    fi
    note_on_card
    echo "Glucast is running, and starts at boot. 'glucast link' prints its link."
    # It says what is wrong, and the install itself has worked.
    [[ -n $is_unattended ]] || as_service "$release/bin/glucast" link || true
}

roll_back() {
    local newer older reason
    step "Going back to the previous release"
    newer=$(readlink -e "$prefix/current") || fail "Glucast is not installed, so there is nothing to go back to"
    older=$(readlink -e "$prefix/previous") || fail "there is no previous release to go back to, and nothing was changed"
    check_libraries "$older" glucast || fail "the previous release cannot load its libraries or models, and nothing was changed"
    reason=$(fit_config "$older" fit) || fail "nothing was changed, because $reason"
    [[ -z $reason ]] || echo "$reason"
    make_current "$older"
    if ! restarts_and_stays_up; then
        make_current "$newer"
        fit_config "$newer" restore || true
        restarts_and_stays_up || fail "neither release starts, so no alarm will sound; see 'journalctl -u glucast'"
        fail "the previous release did not start, so the newer one is running again"
    fi
    rm "$prefix/previous"
    echo "The previous release is running, with all the data."
}

read_arguments "$@"
check_system
finish_what_was_cut_off
trap remove_other_releases EXIT
if [[ -n $is_unattended ]]; then
    # First, so that the Wi-Fi is kept up and the progress can be seen during the download.
    set_up_machine
    open_front_page
fi
if [[ -n $is_rollback ]]; then roll_back; else install_release; fi
