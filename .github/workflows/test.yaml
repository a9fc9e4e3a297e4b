name: Test

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # New releases of scanpy, anndata and pandas arrive without a commit here.
    - cron: "0 5 1,15 * *"

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run
        env:
          FDRSAFE_PYTHONS: ${{ matrix.python }}
