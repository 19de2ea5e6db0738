#!/bin/bash
# Builds the image of each chip, and their checksums, into firmware/images. Needs ESP-IDF.
set -euo pipefail
cd "$(dirname "$0")"

mkdir -p images
for chip in ${*:-esp32 esp32s3 esp32c3 esp32c5 esp32c6}; do
    # Each chip has an sdkconfig of its own, so that no menu setting or password gets into an image.
    idf.py -B "build-$chip" -D "SDKCONFIG=$PWD/build-$chip/sdkconfig" -D "IDF_TARGET=$chip" \
        build merge-bin -o "$PWD/images/wibreath-$chip.bin"
done
cd images
sha256sum wibreath-*.bin >SHA256SUMS
