name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    # The commands of docs/tasks/install.md for a machine without make. Tests of peers that are absent skip.
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: python -m pip install --editable ".[test]"
      - run: oamflow run hello
      - run: python -m pytest --numprocesses auto --dist worksteal

  full:
    # Lint, every test and the manual's site. GNU Radio and Chromium come from Debian, and the tests of several hosts make namespaces.
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --privileged --init
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - run: .ci/run
