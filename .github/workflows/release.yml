# This workflow has been checked with actionlint, but has never been run.
#
# It builds the wheels, the command and the DuckDB extension for each system, tries each on the sample
# flights, and keeps them as the run's artifacts. It publishes nothing.
name: Release builds

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  wheels:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        build: [light, full]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          manylinux: 2_28
          args: >-
            --release --locked --manifest-path python/Cargo.toml --out wheels
            ${{ matrix.build == 'light' && '--no-default-features' || '' }}
      - run: pip install wheels/*.whl
      - name: Write and read the sample
        shell: python
        run: |
          import pcof, pyarrow.parquet
          flights = pyarrow.parquet.read_table("examples/data/flights.parquet")
          pcof.write_table(flights, "flights.pcof")
          assert pcof.read_table("flights.pcof") == flights
      # The two builds have the same file name, so each is an artifact of its own.
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.build }}-${{ matrix.system }}
          path: wheels
          if-no-files-found: error

  source-distribution:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --manifest-path python/Cargo.toml --out source
      - uses: actions/upload-artifact@v4
        with:
          name: source-distribution
          path: source
          if-no-files-found: error

  command-and-extension:
    strategy:
      fail-fast: false
      matrix:
        # An older Linux, so that the files also run with an older C library.
        system: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: cargo install --locked --path . --root built
      - run: python duckdb/build built/duckdb
      - run: pip install "duckdb-cli==$(python duckdb/build --duckdb-version)"
      - name: Convert the sample and query it
        run: |
          built/bin/pcof convert examples/data/flights.parquet flights.pcof
          built/bin/pcof verify flights.pcof
          duckdb -unsigned -bail -c "LOAD './built/duckdb/pcof.duckdb_extension'; SELECT count(*) FROM 'flights.pcof'"
      - uses: actions/upload-artifact@v4
        with:
          name: command-and-extension-${{ matrix.system }}
          path: |
            built/bin
            built/duckdb
          if-no-files-found: error
