name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions: {}

# One at a time, because each decides from the finished releases whether it is the latest.
concurrency: release

jobs:
  release:
    # It comes with buildah, gh, helm, jq and kubectl.
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write # the release, with install.yaml
      packages: write # the image and the chart
    steps:
      - uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - run: .ci/release
        env:
          REGISTRY: ghcr.io
          GH_TOKEN: ${{ github.token }}
