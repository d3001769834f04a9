"""The default method for curves: a tree of rounded merges, over as few functions as it can."""

import math

from knapengine.static.curves.classes import by_classes
from knapengine.static.curves.kernels import undominated
from knapengine.static.curves.profiles import Part, Profile

ROUNDING_SHARE = 0.3
FEW_ITEMS = 2_000  # Up to here, one tree over all items beats a tree for each class and one over the classes.


def approximate(part: Part, loss: float) -> Profile:
    return item_by_item(part, loss) if len(part) <= FEW_ITEMS else by_classes(part, loss, narrow_values)


def item_by_item(part: Part, loss: float) -> Profile:
    """Merge single items. At no loss this is the exact curve."""
    return part.merge([part.prefixes(part.items[at : at + 1]) for at in range(len(part))], loss)


def narrow_values(part: Part, loss: float) -> Profile:
    """Take near-equal values as equal, drop the items that enough others beat, and merge the uniform functions."""
    levels = part.levels(loss * ROUNDING_SHARE)
    most_packed = min(math.ceil(part.cap / part.least) + 1, part.prefixes(part.items).function.witness(-1)[0])
    kept = undominated(levels, most_packed)
    uniform = part.only(part.items[kept]).split(levels[kept])
    return part.merge([part.prefixes(members.items) for members in uniform], loss * (1 - ROUNDING_SHARE))
