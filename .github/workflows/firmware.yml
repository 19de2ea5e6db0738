name: Firmware

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
    paths: ["firmware/**", ".github/workflows/firmware.yml"]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: firmware-${{ github.ref }}
  cancel-in-progress: true

jobs:
  images:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # The container's entry point sets up ESP-IDF, and a job's `container` would bypass it.
      - run: docker run --rm -v "$PWD/firmware:/firmware" espressif/idf:v5.5.5 /firmware/build-images.sh
      - uses: actions/upload-artifact@v4
        with:
          name: firmware
          path: firmware/images/
          if-no-files-found: error

  release:
    if: github.ref_type == 'tag'
    needs: images
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: firmware
          path: images
      - run: |
          gh release view "$GITHUB_REF_NAME" || gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes ""
          gh release upload "$GITHUB_REF_NAME" images/* --clobber
