name: Firmware

on:
  push:
    branches: [main]
  pull_request:
    paths: ["firmware/**", ".github/workflows/firmware.yml"]
  workflow_dispatch:
  workflow_call:

permissions:
  contents: read

concurrency:
  group: firmware-${{ github.ref }}
  cancel-in-progress: true

jobs:
  images:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      # The container's entry point sets up ESP-IDF, and a job's `container` would bypass it.
      - run: docker run --rm -v "$PWD/firmware:/firmware" espressif/idf:v5.5.5 /firmware/build-images.sh
      - uses: actions/upload-artifact@v7
        with:
          name: firmware
          path: firmware/images/
          if-no-files-found: error
