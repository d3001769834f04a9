"""Knapsack algorithms, dynamic and static. Nothing here does I/O.

`__init__.pyi` lists the public names. Each is imported on first use, so that a program loads only what it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
