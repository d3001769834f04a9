"""Solving a fixed set of items once: `solve`, `value_curve` and `subset_sum`."""
