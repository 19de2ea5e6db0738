#!/bin/bash
# Writes the checksums of a release's files, and prints its notes. Fails if a kind is missing.
#
#   tools/release_files.sh FOLDER URL CONTAINER        URL is where the files will be served
set -euo pipefail
shopt -s failglob
cd "$1"
url=$2 container=$3

sha256sum wibreath-*.whl wibreath-*.tar.gz wibreath-*.bin >SHA256SUMS
pi_wheels=(wibreath-*-cp313-*_aarch64.whl)

cat <<NOTES
On a Raspberry Pi with 64-bit Pi OS 13, run \`flash\` once for each board:

    sudo apt install pipx && sudo pipx install --global 'wibreath[pi] @ $url/${pi_wheels[0]}'
    wibreath flash
    sudo wibreath setup

For other systems, take another wheel from below, as docs/wheels.md explains.

- The container is \`$container\`.
- On Home Assistant OS, add the repository \`${url%/releases/*}#home-assistant\` in the add-on store.

This is not a medical device.
NOTES
