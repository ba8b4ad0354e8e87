#!/usr/bin/env bash
# Installs or upgrades v2vd from this checkout, on 64-bit Raspberry Pi OS or Debian. It is safe to repeat.
# If it fails or is interrupted, it puts back all that it has changed.
set -euo pipefail
umask 022

source=$(cd "$(dirname "$0")/.." && pwd)
venv=/opt/v2vd

usage() {
  cat <<USAGE
Usage: sudo $0 [--config FILE] [--chrony FILE]

  --config FILE   the configuration, such as car-1.toml or witness.toml in deploy/examples
  --chrony FILE   where the time comes from: pps.conf, lead.conf or follow.conf in deploy/chrony

Without an option, the file already installed stays. One that is replaced is kept as a numbered backup.
USAGE
}
fail() { echo "install.sh: $*" >&2; exit 2; }
booted() { [ -d /run/systemd/system ]; }
running() { booted && systemctl is-active --quiet "$1"; }
packages() { dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u; }
apt_install() { DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"; }

# Each change first names the command that takes it back. Unless the end is reached, those run, last first.
undoing=()
undo() { undoing=("$(printf '%q ' "$@")" "${undoing[@]}"); }
put_back() {
  trap '' HUP INT PIPE TERM
  set +e
  [ ${#undoing[@]} -gt 0 ] || return
  local step outcome="everything is as it was"
  for step in "${undoing[@]}"; do
    eval "$step" || { echo "install.sh: this failed: $step" >&2; outcome="not all could be put back"; }
  done
  fail "nothing was installed, and $outcome"
}

# apt removes what conflicts with a new package, as systemd-timesyncd does with chrony.
restore_packages() {
  local changes
  mapfile -t changes < <(comm -23 <(echo "$1") <(packages) && comm -13 <(echo "$1") <(packages) | sed 's/$/-/')
  [ ${#changes[@]} = 0 ] || apt_install --purge "${changes[@]}"
}

make_directory() {
  [ -d "$1" ] || undo rm -rf "$1"
  install -d "$@"
}

set_aside() {
  local number=1
  while [ -e "$1.~$number~" ]; do number=$((number + 1)); done
  if [ -f "$1" ]; then
    cp --archive "$1" "$1.~$number~"
    undo mv --force "$1.~$number~" "$1"
  elif [ ! -e "$1" ]; then
    undo rm -f "$1"
  fi
}

link() {
  if [ -L "$2" ]; then undo ln -sfnT "$(readlink "$2")" "$2"; else set_aside "$2"; fi
  ln -sfnT "$1" "$2"
}

replace() {
  if cmp -s "$1" "$2"; then return; fi
  set_aside "$2"
  install -T --mode=644 "$1" "$2" || fail "cannot write $2"
  echo "Wrote $2"
}

# The first word is enable or disable.
at_boot() {
  if systemctl is-enabled --quiet "$2"; then
    undo systemctl enable --quiet "$2"
  else
    undo systemctl disable --quiet "$2"
  fi
  systemctl "$1" --quiet "$2"
}

# For a unit that ran before. A few failed starts would make systemd refuse the next.
revive() {
  systemctl reset-failed "$1"
  systemctl restart "$1"
}

start() {
  systemctl restart "$1" && return
  journalctl --unit "$1" --lines 8 --no-pager --output cat >&2 || true
  fail "$1 does not start"
}

config='' chrony=''
while [ $# -gt 0 ]; do
  case $1 in
    --config | --chrony)
      [ $# -gt 1 ] || fail "$1 needs a file"
      [ -f "$2" ] || fail "$1: there is no file $2"
      if [ "$1" = --config ]; then config=$2; else chrony=$2; fi
      shift 2
      ;;
    -h | --help) usage; exit ;;
    *) usage >&2; fail "unknown option $1" ;;
  esac
done

[ "$(id -u)" = 0 ] || fail "run it with sudo"
[ "$(getconf LONG_BIT)" = 64 ] || fail "this system is 32-bit, and uvloop has no wheel for it; use a 64-bit one"
[ -n "$config" ] || [ -f /etc/v2vd/v2vd.toml ] || fail "the first install needs --config FILE"
# Only where chronyd is about to start: an image that is being prepared has no devices yet.
if [ -n "$chrony" ] && booted; then
  while read -r device; do
    [ -e "$device" ] || fail "--chrony: $chrony needs $device, which is not there; see docs/raspberry-pi.md"
  done < <(sed -En 's|^\s*refclock\s+\S+\s+(/dev/[^:[:space:]]+).*|\1|p' "$chrony")
fi

trap put_back EXIT
trap 'exit 2' HUP INT PIPE TERM

missing=()
for package in python3-venv iw ${chrony:+chrony}; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
done
if [ ${#missing[@]} -gt 0 ]; then
  apt-get update -qq
  undo restore_packages "$(packages)"
  apt_install "${missing[@]}"
fi
/usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
  fail "v2vd needs Python 3.11 or later, which comes with Bookworm"
if [ -n "$chrony" ]; then
  # Debian's AppArmor profile lets chronyd read a configuration only here.
  trial=$(mktemp /etc/chrony/trial-XXXXXX)
  undo rm -f "$trial"
  install --mode=644 "$chrony" "$trial"
  chronyd -p -f "$trial" >/dev/null || fail "--chrony: chronyd refuses $chrony"
  rm "$trial"
fi

# The new version is built and tried beside the old one, so that a failure leaves a working car as it was.
make_directory "$venv.d"
fresh=$(mktemp -d "$venv.d/XXXXXX")
undo rm -rf "$fresh"
chmod 755 "$fresh"
echo "Installing v2vd in $venv"
[ ! -d "$source/wheelhouse" ] || export PIP_NO_INDEX=1 PIP_FIND_LINKS=$source/wheelhouse
/usr/bin/python3 -m venv "$fresh"
"$fresh/bin/pip" install --quiet --no-cache-dir --disable-pip-version-check "${source}[metrics]"
"$fresh/bin/python" -I - "${config:-/etc/v2vd/v2vd.toml}" <<'PYTHON'
import sys
from pathlib import Path

from v2vd.config.daemon import load_config
from v2vd.errors import UsageError

path = Path(sys.argv[1])
try:
    state_dir = load_config(path, {}).state_dir
except UsageError as error:
    sys.exit(str(error))
if not Path(state_dir).is_relative_to("/var/lib/v2vd"):
    sys.exit(f'{path}: state_dir: must be "/var/lib/v2vd", the one place where the service may write')
PYTHON

# The time comes first, so that a chrony which does not start never costs the daemon a slot.
if [ -n "$chrony" ]; then
  # chrony-wait holds back time-sync.target until chrony has a source. A leader has none to wait for.
  if grep -q '^local\b' "$chrony"; then wait=disable; else wait=enable; fi
  at_boot "$wait" chrony-wait.service
  if ! cmp -s "$chrony" /etc/chrony/chrony.conf; then
    if running chrony.service; then
      undo revive chrony.service
    elif booted; then
      undo systemctl stop chrony.service
    fi
    replace "$chrony" /etc/chrony/chrony.conf
    if booted; then start chrony.service; fi
  fi
fi

was_running=''
if running v2vd.service; then
  was_running=yes
  undo revive v2vd.service
  systemctl stop v2vd.service
fi
if booted; then undo systemctl daemon-reload; fi
link "$fresh" "$venv"
link "$venv/bin/v2vd" /usr/local/bin/v2vd

if ! getent passwd v2vd >/dev/null; then
  useradd --system --user-group --home-dir /var/lib/v2vd --shell /usr/sbin/nologin v2vd
  undo userdel v2vd
fi
make_directory /var/lib/v2vd --owner=v2vd --group=v2vd --mode=750
if [ -n "$config" ]; then
  [ -d /etc/v2vd ] || make_directory /etc/v2vd
  replace "$config" /etc/v2vd/v2vd.toml
fi
units=(v2vd.service)
if packages | grep -x chrony >/dev/null; then units+=(v2vd-save-clock.service); fi
for unit in "${units[@]}"; do
  replace "$source/deploy/$unit" "/etc/systemd/system/$unit"
  at_boot enable "$unit"
done
if booted; then systemctl daemon-reload; fi
if [ -n "$was_running" ]; then
  undo systemctl stop v2vd.service
  start v2vd.service
fi
if booted && [ ${#units[@]} = 2 ]; then start v2vd-save-clock.service; fi

trap - EXIT
find "$venv.d" -mindepth 1 -maxdepth 1 ! -path "$fresh" -exec rm -rf {} +
if [ -n "$was_running" ]; then
  echo "Installed $("$venv/bin/v2vd" --version), and restarted it."
else
  echo "Installed $("$venv/bin/v2vd" --version). It starts at boot, or now with: sudo systemctl start v2vd"
fi
