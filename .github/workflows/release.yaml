# A tag such as v0.2.0 publishes the image and the chart to this repository's packages, and the wheel with its release.
name: release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: write
  packages: write

defaults:
  run:
    shell: bash

jobs:
  publish:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: azure/setup-helm@v4
        with:
          version: v3.14.4
      - uses: helm/kind-action@v1
        with:
          install_only: true

      - name: Check that the tag is the project's version
        run: |
          make version
          git diff --exit-code
          if ! grep -qxF "version = \"${GITHUB_REF_NAME#v}\"" pyproject.toml; then
            echo "::error::The tag $GITHUB_REF_NAME is not the version in pyproject.toml"
            exit 1
          fi
          echo "VERSION=${GITHUB_REF_NAME#v}" >> "$GITHUB_ENV"
          echo "IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"

      - name: Build the image, and run it in kind
        run: make e2e-kind

      - name: Build the wheel, and a chart that names the published image
        run: |
          python -m pip wheel --no-deps --wheel-dir dist .
          sed -i -e "s|^  repository: .*|  repository: $IMAGE|" -e "s|^  tag: .*|  tag: \"$VERSION\"|" \
            manifests/chart/values.yaml
          helm package manifests/chart --destination dist

      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          docker tag submgr-operator "$IMAGE:$VERSION"
          docker push "$IMAGE:$VERSION"
          helm push "dist/submgr-operator-$VERSION.tgz" "oci://ghcr.io/${GITHUB_REPOSITORY_OWNER,,}/charts"
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes dist/*
