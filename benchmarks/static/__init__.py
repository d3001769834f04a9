"""Benchmarks of `solve` and `value_curve`, for docs/static.md."""
