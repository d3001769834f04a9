"""Streams knapsack updates through the engine and publishes what changed."""
