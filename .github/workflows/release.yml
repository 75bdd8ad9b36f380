# A tag such as v0.1.0 compiles each executable on its own system, checks it there, and then publishes them all.
name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - { os: ubuntu-24.04, file: curbside-linux-x64 }
          - { os: ubuntu-24.04-arm, file: curbside-linux-arm64 }
          # The checks that are left out start their servers with the tools of Linux.
          - {
              os: macos-15,
              file: curbside-macos-arm64,
              checks: files parquet stdin container map dashboard http eventhubs,
            }
          - {
              os: macos-15-intel,
              file: curbside-macos-x64,
              checks: files parquet stdin container map dashboard http eventhubs,
            }
          - {
              os: windows-2025,
              file: curbside-windows-x64.exe,
              checks: files parquet stdin container map dashboard http eventhubs,
            }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run: { shell: bash }
    env:
      FILE: build/${{ matrix.file }}
      CHECKS: ${{ matrix.checks }}
    steps:
      - uses: actions/checkout@v7
        with: { persist-credentials: false }
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - uses: actions/setup-java@v5
        if: runner.os == 'Linux'
        with: { distribution: temurin, java-version: "17" }
      - run: deno task compile --output "$FILE"
      - run: test "$("$FILE" --version)" = "curbside ${GITHUB_REF_NAME#v}"
      - run: xargs deno task smoke <<<"$FILE $CHECKS"
      - uses: actions/upload-artifact@v7
        with: { name: "${{ matrix.file }}", path: "${{ env.FILE }}", if-no-files-found: error }

  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
        with: { persist-credentials: false }
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - uses: actions/download-artifact@v8
        with: { path: build, merge-multiple: true }
      - run: npm pack --pack-destination build && cp dist/THIRD-PARTY-NOTICES.txt build
      - run: sha256sum -- * >../SHA256SUMS
        working-directory: build
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes build/* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
