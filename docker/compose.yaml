# A whole desk on one machine, with a simulated market. See docs/operator/deployment.md.
#   docker compose --file docker/compose.yaml up --wait
name: fxladder

x-fxladder: &fxladder
  image: fxladder
  pull_policy: never  # `topics` builds it for all.
  environment:
    FXLADDER_BOOTSTRAP: kafka:29092
  volumes: ["../ops:/desks:ro"]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: on-failure
  depends_on:
    topics: {condition: service_completed_successfully}

x-probe: &probe
  interval: 5s
  timeout: 5s
  start_period: 60s

x-monitored: &monitored
  <<: *fxladder
  healthcheck:
    <<: *probe
    test:
      - CMD
      - python
      - -c
      - from urllib.request import urlopen; urlopen("http://127.0.0.1:9100/readyz")

services:
  kafka:
    image: apache/kafka:4.2.2
    env_file: ../ops/kafka/broker.env
    environment:
      # PLAINTEXT is for the other containers, and HOST for programs on this machine.
      KAFKA_LISTENERS: PLAINTEXT://0.0.0.0:29092,HOST://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:29092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    ports: ["127.0.0.1:9092:9092"]
    restart: on-failure
    healthcheck:
      <<: *probe
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/29092"]

  topics:
    <<: *fxladder
    build: {context: .., dockerfile: docker/Dockerfile}
    pull_policy: build
    command: [topics, /desks/g10.toml, --simulation]
    restart: "no"
    depends_on:
      kafka: {condition: service_healthy}

  engine-a:
    <<: *monitored
    command: [engine, /desks/g10.toml, --name=engine-a, --host=0.0.0.0, --port=9100]
    ports: ["127.0.0.1:9101:9100"]

  engine-b:
    <<: *monitored
    command: [engine, /desks/g10.toml, --name=engine-b, --host=0.0.0.0, --port=9100]
    ports: ["127.0.0.1:9102:9100"]

  solver:
    <<: *fxladder
    command: [solver, /desks/g10.toml]

  market:
    <<: *fxladder
    command: [market, /desks/g10.toml]

  dashboard:
    <<: *fxladder
    command: [dashboard, /desks/g10.toml, --host=0.0.0.0, --port=8080]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *probe
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8080/healthz")

  archive:
    <<: *monitored
    command: [archive, /desks/g10.toml, /opt/archive, --host=0.0.0.0, --port=9100]
    volumes: ["../ops:/desks:ro", "archive:/opt/archive"]
    ports: ["127.0.0.1:9106:9100"]

  # Only when asked for, since it needs a password:
  #   ACME_PASSWORD=... docker compose --file docker/compose.yaml --profile fix up --wait
  gateway:
    <<: *monitored
    profiles: [fix]
    command:
      - gateway
      - /desks/g10.toml
      - /desks/clients.toml
      - --name=gateway
      - --host=0.0.0.0
      - --port=9880
      - --metrics-host=0.0.0.0
      - --metrics-port=9100
      - --allow-plaintext  # The port is published on loopback only.
    environment:
      FXLADDER_BOOTSTRAP: kafka:29092
      # Not `:?`, which would stop every service for someone who has set none.
      ACME_PASSWORD: ${ACME_PASSWORD:-}
    ports: ["127.0.0.1:9880:9880", "127.0.0.1:9103:9100"]

volumes:
  kafka:
  archive:
