"""The HTTP API and dashboard: one set of routes over the embedded log (`serve`) or Kafka (`replica`)."""
