"""A real, throw-away Apache Kafka for tests, benchmarks and `make kafka`."""
