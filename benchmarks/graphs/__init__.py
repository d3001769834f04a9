"""Source location, partitioning and necklace alignment, beside solving from nothing."""
