# A tag such as v0.1.0 publishes the image and the chart under the repository's owner, and attaches the npm package.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: write
  packages: write

jobs:
  release:
    runs-on: ubuntu-24.04
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4

      - name: Check that the tag is the version
        run: |
          version="${GITHUB_REF_NAME#v}"
          test "$(node -p "require('./package.json').version")" = "$version"
          grep -qx "version: $version" charts/millrace/Chart.yaml
          grep -qx "appVersion: $version" charts/millrace/Chart.yaml
          echo "VERSION=$version" >> "$GITHUB_ENV"
          echo "REGISTRY=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}" >> "$GITHUB_ENV"

      - name: Build the package and the chart
        run: |
          npm pack
          mv "millrace-$VERSION.tgz" "$RUNNER_TEMP"
          sed -i "s|repository: localhost/millrace|repository: $REGISTRY/millrace|" charts/millrace/values.yaml
          helm package charts/millrace --destination "$RUNNER_TEMP/chart"

      - name: Try the image
        run: |
          docker buildx build --load --tag millrace .
          docker run --rm --interactive millrace validate - < examples/word-count/job.yaml

      - name: Publish
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          docker buildx build --platform linux/amd64,linux/arm64 --tag "$REGISTRY/millrace:$VERSION" --push .
          helm push "$RUNNER_TEMP/chart/millrace-$VERSION.tgz" "oci://$REGISTRY/charts"
          gh release create "$GITHUB_REF_NAME" --generate-notes "$RUNNER_TEMP/millrace-$VERSION.tgz"
