name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  # These do not fit into the twenty minutes of .ci/run.
  further-tests:
    strategy:
      fail-fast: false
      matrix:
        target: [test-oldest, test-oldest-jax, test-long-examples]
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make ${{ matrix.target }}

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install --editable ".[test]"
      - run: tdt inverse sample_data/shotgather.segy -o corrected.segy
      # The other tests use a POSIX shell, signals or /proc.
      - run: >-
          python -m pytest -n auto -m "not extras"
          tests/test_other_systems.py tests/transforms/test_transforms.py tests/transforms/test_timing.py
