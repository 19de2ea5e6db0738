name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  names:
    runs-on: ubuntu-24.04
    outputs:
      version: ${{ steps.names.outputs.version }}
      image: ${{ steps.names.outputs.image }}
      url: ${{ steps.names.outputs.url }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - id: names
        run: |
          version=${GITHUB_REF_NAME#v}
          if ! grep -qxF "__version__ = \"$version\"" src/wibreath/__init__.py; then
            echo "::error::The tag $GITHUB_REF_NAME is not the version in src/wibreath/__init__.py"
            exit 1
          fi
          {
            echo "version=$version"
            echo "image=ghcr.io/${GITHUB_REPOSITORY,,}"
            echo "url=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/releases/download/$GITHUB_REF_NAME"
          } >>"$GITHUB_OUTPUT"

  firmware:
    needs: names
    uses: ./.github/workflows/firmware.yml

  wheels:
    needs: names
    uses: ./.github/workflows/wheels.yml
    with:
      release-url: ${{ needs.names.outputs.url }}

  container:
    needs: names
    runs-on: ${{ matrix.runner }}
    strategy:
      matrix:
        include:
          - { arch: amd64, runner: ubuntu-24.04 }
          - { arch: arm64, runner: ubuntu-24.04-arm }
    permissions:
      contents: read
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
      TAG: ${{ needs.names.outputs.image }}:${{ needs.names.outputs.version }}-${{ matrix.arch }}
      WIBREATH_RELEASE_URL: ${{ needs.names.outputs.url }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: |
          docker build -f deploy/Containerfile --build-arg WIBREATH_RELEASE_URL -t "$TAG" .
          docker run --rm "$TAG" demo
          docker login ghcr.io -u "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker push "$TAG"

  publish:
    needs: [names, firmware, wheels, container]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
      IMAGE: ${{ needs.names.outputs.image }}
      VERSION: ${{ needs.names.outputs.version }}
      URL: ${{ needs.names.outputs.url }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v8
        with:
          path: files
          merge-multiple: true
      - name: One container for both kinds of machine
        run: |
          docker login ghcr.io -u "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker buildx imagetools create -t "$IMAGE:$VERSION" "$IMAGE:$VERSION"-{amd64,arm64}
      # It is a draft only until all its files are there. A draft's URLs give 404.
      - name: The release
        run: |
          tools/release_files.sh files "$URL" "$IMAGE:$VERSION" >notes.md
          gh release view "$GITHUB_REF_NAME" || gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes ""
          gh release upload "$GITHUB_REF_NAME" files/* --clobber
          gh release edit "$GITHUB_REF_NAME" --title "wibreath $VERSION" --notes-file notes.md --draft=false
      - name: The add-on, on a branch that holds nothing else
        run: |
          deploy/home-assistant/assemble.sh "$IMAGE" "$VERSION" "$RUNNER_TEMP/add-on"
          gh auth setup-git
          cd "$RUNNER_TEMP/add-on"
          git init -q && git add .
          git -c user.name="$GITHUB_ACTOR" -c user.email="$GITHUB_ACTOR@users.noreply.github.com" commit -qm "wibreath $VERSION"
          git push --force "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" HEAD:refs/heads/home-assistant
