"""The reference folder beside the checkout: public data sets and an independent checker. Tests pass without it."""

import importlib
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).absolute().parents[2]
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the reference data is not in ../shared")


def shared_tool(name):
    """Import `check`, `workload` or `instances`."""
    tools = str(SHARED / "tools")
    if tools not in sys.path:
        sys.path.append(tools)
    return importlib.import_module(name)
