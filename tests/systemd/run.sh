#!/bin/bash
# Test `wibreath setup` under a real systemd, in a container that has only loopback.
# Needs root, debootstrap and systemd-container.
#
#     tests/systemd/run.sh [WHEEL]        without a wheel for Python 3.13, it builds the checkout
set -euo pipefail
project=$(realpath "$(dirname "$0")/../..")
root=${WIBREATH_SYSTEMD:-$HOME/.cache/wibreath/systemd}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

export SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1
contain() {
    systemd-nspawn -q -D "$root" --register=no --keep-unit --link-journal=no --console=pipe \
        --timezone=off --bind="$work:/work" --bind-ro="$project:/project" "$@" </dev/null
}

# Debian 13, which the current Pi OS is made from.
[[ -x $root/usr/bin/python3 ]] ||
    debootstrap --variant=minbase --include=systemd,dbus,python3-venv,tzdata,sudo trixie "$root"

if (($#)); then
    cp "$1" "$work" && package=/work/${1##*/} compilers=
else
    mkdir "$work/source"
    git -C "$project" ls-files -z | tar -C "$project" --null -T - -c | tar -C "$work/source" -x
    package=/work/source compilers="g++ python3-dev"
fi

# Into a home folder that only its user may enter, which is the hardest place for a service.
contain --bind-ro=/etc/ssl/certs -E DEBIAN_FRONTEND=noninteractive \
    -E PIP_CERT=/etc/ssl/certs/ca-certificates.crt bash -ec "
    apt-get update -qq && apt-get install -y -qq --no-install-recommends mosquitto $compilers >/dev/null
    id pi &>/dev/null || useradd --create-home pi
    chmod 700 /home/pi
    python3 -m venv '/home/pi/my env'
    pip=('/home/pi/my env/bin/python' -m pip -q)
    \"\${pip[@]}\" uninstall -y wibreath
    \"\${pip[@]}\" install '${package}[pi]' pytest"

cat >"$work/run" <<'RUN'
#!/bin/sh
systemctl start multi-user.target
'/home/pi/my env/bin/python' -m pytest -v -rP -x --noconftest -p no:cacheprovider \
    /project/tests/systemd/checks.py >/work/log 2>&1 && touch /work/passed
RUN
chmod +x "$work/run"
contain --private-network --volatile=overlay --boot systemd.run=/work/run || true
cat "$work/log"
[[ -e $work/passed ]]
