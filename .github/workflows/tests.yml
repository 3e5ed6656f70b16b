name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  everything:
    name: Debian, with every tool and no skips
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: python:3.11-bookworm
      options: --privileged --init # tests mount small disks, and orphans must be reaped
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  systems:
    name: ${{ matrix.system }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04-arm, macos-15, macos-15-intel, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install, as the README says
        run: python -m pip install --prefer-binary .
      - name: Run the main job
        run: mprk run examples/paper.yaml
      - run: python -m pip install --prefer-binary --editable ".[test]"
      # Only the tests themselves read files as UTF-8. The programs that they start do not.
      - run: python -X utf8 -m pytest -q
        env:
          MPRK_TESTS_MAY_SKIP: "1" # those that need Linux's tools, root or POSIX, with the reason
