# A demo: `docker compose up`, then open http://127.0.0.1:3000, or :9464. See docs/prometheus.md.
x-checked: &checked
  interval: 5s
  timeout: 20s
  retries: 12
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.2.2  # Later ones can leave a commit unfinished: see docs/kafka.md.
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      # Offsets and transactions ask for three brokers by default.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      <<: *checked
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s  # Each check starts a JVM.

  producer:
    build: .
    entrypoint: [python, /examples/demo_producer.py]
    command: ["kafka:19092", readings]
    volumes: ["./examples:/examples:ro"]
    init: true
    restart: on-failure
    depends_on:
      kafka: {condition: service_healthy}

  streamcpd:
    build: .
    command: [serve]
    ports: ["127.0.0.1:9464:9464"]
    environment:
      STREAMCPD_BROKERS: kafka:19092
      STREAMCPD_TOPIC: readings
      STREAMCPD_EVENTS_TOPIC: readings-changes
      STREAMCPD_INCIDENTS: "true"  # Each host is a group.
      STREAMCPD_EXTERNAL_URL: http://127.0.0.1:9464  # For the links in alerts.
      STREAMCPD_ARL: 1000000  # At five points a second, one false alarm a series in two days.
      STREAMCPD_STARTUP_TIMEOUT: 120  # The producer creates the topic.
      STREAMCPD_METRICS_HOST: 0.0.0.0  # Inside the container, so that Prometheus can reach it.
      STREAMCPD_METRICS_PORT: 9464
    restart: on-failure
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9464/readyz")

  prometheus:
    image: prom/prometheus:v3.16.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./connectors/prometheus:/etc/prometheus:ro"]
    depends_on:
      streamcpd: {condition: service_started}
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:13.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # There is no account, so there is no password. Visitors can look, and change nothing.
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamcpd.json
    volumes:
      - ./connectors/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./connectors/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
