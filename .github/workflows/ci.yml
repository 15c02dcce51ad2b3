name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container:
      image: rust:1.95-bookworm
      # Some tests make network and mount namespaces of their own.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 20 }
      - run: rustup component add clippy rustfmt
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        with: { name: loadline, path: target/release/loadline, retention-days: 1 }

  cluster:
    needs: checks
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      matrix:
        kubernetes: ["1.31", "1.34"]
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/download-artifact@v5
        with: { name: loadline }
      - uses: mamba-org/setup-micromamba@v2
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends prometheus promtool
      - run: chmod +x loadline && sudo env "PATH=$PATH" KUBERNETES=${{ matrix.kubernetes }} .ci/cluster loadline
