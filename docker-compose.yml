# One Kafka node, two workers and a replica, for one machine. Every published port is on loopback.
# Kafka is on 127.0.0.1:9092, and the HTTP API and dashboard on http://127.0.0.1:8080.
x-knapstream: &knapstream
  build: .
  init: true
  restart: unless-stopped
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz', timeout=4)"]
    interval: 5s
    timeout: 5s
    retries: 12
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports:
      - "127.0.0.1:${KAFKA_PORT:-9092}:9092"
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${KAFKA_PORT:-9092},CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 8
      start_period: 30s

  worker:
    <<: *knapstream
    command: [worker]
    deploy:
      replicas: 2
    stop_grace_period: 30s
    environment:
      KNAPSTREAM_BROKER: kafka:19092
      KNAPSTREAM_METRICS_PORT: 8080
    depends_on:
      kafka:
        condition: service_healthy

  replica:
    <<: *knapstream
    command: [replica]
    ports:
      - "127.0.0.1:${KNAPSTREAM_PORT:-8080}:8080"
    environment:
      KNAPSTREAM_BROKER: kafka:19092
      KNAPSTREAM_HOST: 0.0.0.0
      KNAPSTREAM_PORT: 8080
      # Only this machine and these containers can reach the port. Set KNAPSTREAM_TOKEN to ask for a token all the same.
      KNAPSTREAM_ALLOW_ANONYMOUS: "true"
      KNAPSTREAM_TOKEN: ${KNAPSTREAM_TOKEN:-}
    depends_on:
      worker:
        condition: service_healthy

volumes:
  kafka:
