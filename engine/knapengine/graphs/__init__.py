"""Source location, balanced partitioning and necklace alignment, kept up to date under updates."""

from knapengine.graphs.necklace import Alignment, Necklace
from knapengine.graphs.partition import Partition
from knapengine.graphs.source_location import InfeasibleError, SourceLocation

__all__ = ["Alignment", "InfeasibleError", "Necklace", "Partition", "SourceLocation"]
