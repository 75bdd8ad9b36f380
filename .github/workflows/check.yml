# Runs the checks and tests on each push. The real trip files are not in the repository, so their own tests are skipped.
name: Check
on: [push, pull_request]
permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      CURBSIDE_TEST_SIMULATED: "1"
      CHROMIUM: google-chrome
    steps:
      # With its history, from which the migration tests take the release that wrote format 1.
      - uses: actions/checkout@v7
        with: { persist-credentials: false, fetch-depth: 0 }
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - uses: actions/setup-java@v5
        with: { distribution: temurin, java-version: "17" }
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends prometheus python3-venv sqlite3
      - run: deno install --frozen
      - run: deno task check
      - run: deno task test
