# Pushing a tag such as v0.1.0 makes a release. Each step is a script in deploy/release/ that also runs by hand.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  binaries:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - run: deploy/release/version "$GITHUB_REF_NAME"
      - name: Install the tools
        run: |
          sudo apt-get update
          sudo apt-get install --yes musl-tools
          rustup toolchain install 1.95 --profile minimal --target "$(uname -m)-unknown-linux-musl"
          rustup default 1.95
          cargo install cargo-deb --version 3.8.0 --locked
      - name: Build, try and pack
        run: |
          binary=$(deploy/release/build)
          "$binary" analyze tests/fixtures/eight-cores.csv --servers cpu=8
          deploy/release/pack "$binary" dist
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: dist/

  publish:
    needs: binaries
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/download-artifact@v5
        with: { path: dist, merge-multiple: true }
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - name: Push the image and the chart
        run: |
          image=ghcr.io/${GITHUB_REPOSITORY,,}
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          deploy/release/image "$image" dist --push --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          deploy/release/chart "$image" dist
          helm push dist/loadline-chart-*.tgz "oci://${image%/*}/charts"
      - name: Make the release
        run: |
          deploy/release/checksums dist
          gh release create "$GITHUB_REF_NAME" dist/* --verify-tag --generate-notes
