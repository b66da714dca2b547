# This workflow has been checked with actionlint, but has never been run.
#
# It runs the tests that need no data from outside the repository. `.ci/run` has those that do.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  CARGO_INCREMENTAL: 0
  CARGO_PROFILE_DEV_DEBUG: 0
  # Without keys, object_store would ask the cloud's metadata address for some.
  AWS_ACCESS_KEY_ID: dummy
  AWS_SECRET_ACCESS_KEY: dummy
  AWS_ENDPOINT_URL: http://127.0.0.1:9
  AWS_METADATA_ENDPOINT: http://127.0.0.1:9

defaults:
  run:
    shell: bash

jobs:
  lints:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: Swatinem/rust-cache@v2
      - run: pip install -r python/requirements.txt -r format-spec/requirements.txt
      - run: cargo fmt --all --check && ruff check . && ruff format --check . && mypy
      - run: cargo clippy --locked --workspace --all-targets -- -D warnings

  rust:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v5
      # The oldest Rust that pcof supports.
      - run: rustup default 1.94
      - uses: Swatinem/rust-cache@v2
      - run: cargo test --locked

  python:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: Swatinem/rust-cache@v2
      - run: pip install -r python/requirements.txt
      - run: maturin build --locked --profile dev --no-default-features --manifest-path python/Cargo.toml --out wheels
      - run: pip install --no-deps wheels/*.whl
      - run: pytest python/tests -m "not full_build"
