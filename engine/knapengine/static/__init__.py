"""A fixed set of items and one knapsack: its best packing, its value curve, and subset sums."""
