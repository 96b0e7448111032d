name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        command: [bash .ci/run, make verify, make floors]
    name: ${{ matrix.command }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: ${{ matrix.command }}

  newest:
    name: the newest releases
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: python -m pip install --upgrade --upgrade-strategy eager -e ".[dask,mesh,notebooks,test]"
      - run: python -m pytest -n 2 --dist loadfile --ignore-glob "*tooling*"
