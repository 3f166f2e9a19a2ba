# Checked with actionlint. It has not yet run on GitHub.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install -e ".[test,lint,docs]"
      - run: ruff check . && ruff format --check . && lint-imports && mypy
      - run: mkdocs build

  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      HIL_DATA: ${{ github.workspace }}/.recordings
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install the programs that the exports are tested with
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends device-tree-compiler ngspice octave \
            gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
      - run: python -m pip install -e ".[test]"
      - uses: actions/cache@v4
        with:
          path: .recordings
          key: recordings-${{ hashFiles('benchmarks/recordings.tsv') }}
          enableCrossOsArchive: true
      - run: python benchmarks/fetch_recordings.py .recordings
      - run: python -m pytest -n 3 --dist worksteal
      - if: runner.os == 'Linux'
        run: python -m pytest -m arm
