"""Algorithms for several knapsacks."""
