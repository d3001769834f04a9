"""A generated day in a compute cluster, played through the processor."""
