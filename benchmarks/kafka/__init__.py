"""The worker on a real broker, beside its baselines. Run it as `python -m benchmarks.kafka`."""
