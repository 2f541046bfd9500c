name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - name: Check the types as macOS and Windows see them
        run: |
          .venv/bin/mypy --platform darwin
          .venv/bin/mypy --platform win32

  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
        include:
          # The oldest Python gets the pinned versions. The newest gets the latest versions, as a user does.
          - python: "3.11"
            pins: --constraint constraints.txt
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install as a user does
        run: python -m pip install --no-cache-dir ${{ matrix.pins }} .
      - name: Run the demo outside the checkout
        working-directory: ${{ runner.temp }}
        run: eegsweep demo
      - name: Install the development tools
        run: python -m pip install --no-cache-dir ${{ matrix.pins }} --editable ".[dev]"
      - name: Run the tests
        run: python -m pytest --numprocesses 2 --dist loadgroup
        env:
          # The tests write their text files in the default encoding. The demo has run without this setting.
          PYTHONUTF8: "1"
