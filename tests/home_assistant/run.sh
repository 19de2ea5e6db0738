#!/bin/bash
# Test against a real Home Assistant. Needs root, debootstrap, iproute2 and Mosquitto.
#
#     tests/home_assistant/run.sh [PYTEST]
set -euo pipefail
here=$(dirname "$(realpath "$0")")
export WIBREATH_HOME_ASSISTANT=${WIBREATH_HOME_ASSISTANT:-$HOME/.cache/wibreath/home-assistant}
root=$WIBREATH_HOME_ASSISTANT

# It wants a newer Python than Debian stable has, so it gets a small Debian sid of its own.
if [[ ! -e $root/ready ]]; then
    [[ -x $root/usr/bin/python3 ]] ||
        debootstrap --variant=minbase --include=python3,tzdata sid "$root"
    version=$(chroot "$root" python3 -c 'import platform; print(platform.python_version())')
    python3 -m venv "$root/uv"
    "$root/uv/bin/pip" install -q uv
    "$root/uv/bin/uv" pip install -q --python-version "$version" --target "$root/packages" \
        homeassistant paho-mqtt aiohasupervisor mashumaro
    touch "$root/ready"
fi

# With only loopback, it can neither search the network nor call outside services.
exec unshare --net bash -c 'ip link set lo up && exec "$@"' - "${1:-pytest}" -q "$here/checks.py"
