"""Benchmarks for several knapsacks."""
