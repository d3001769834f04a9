"""Benchmarks. Each module runs as `python -m benchmarks.NAME` and measures its baselines in the same run."""
