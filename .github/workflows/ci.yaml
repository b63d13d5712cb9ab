name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with:
          # The last runs the tests. The install is checked on both.
          python-version: |
            3.14
            3.11
      # Without Docker the tests would fall back on the launcher, and pass without a container.
      - run: docker info
      - run: .ci/run

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    env:
      COMPOSE_FILE: docker/compose.yaml
    steps:
      - uses: actions/checkout@v6
        with: {persist-credentials: false}
      - run: docker build --file docker/Dockerfile --tag fxladder .
      - name: Run the demo on a read-only root, compiling nothing
        run: >
          docker run --rm --interactive --read-only --network none --entrypoint python fxladder -
          < tests/deployment/smoke.py
      - run: docker compose up --wait --wait-timeout 300
      - name: Deal through the published port, before and after each engine is killed
        run: |
          deal() {
            docker run --rm --interactive --network host --entrypoint python fxladder - \
              127.0.0.1:9092 g10 EURUSD corporate buy 1000000 --wait-s 60 < examples/client_gateway.py
          }
          deal
          for engine in engine-a engine-b; do
            docker compose kill "$engine"
            deal
            docker compose up --wait --no-deps "$engine"
          done
          docker compose exec -T solver fxladder status /desks/g10.toml
          curl --fail --silent --show-error --output /dev/null http://127.0.0.1:8080/
      - if: failure()
        run: docker compose logs
