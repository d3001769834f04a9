import re

import pytest

from tests.support.paths import ROOT

# From the bottom up. A module may import those before it, and none after it.
ORDERS = {
    "files": (
        "listing instance limits disk updates tables json_text replaying documents published_rules published reading "
        "graphs output"
    ),
    "files/tables": (
        "columns units numbers rows unread rules shifts headers totals amounts records plans items workbooks"
    ),
    "files/tables/plans": "subject cells draft links knapsacks places caps figures link_sheets sheets sizes roles",
    "files/graphs": "contents metis edge_lists reading",
    "files/output": "spreadsheets result packings graphs plot",
    "cli": "output progress options commands",
    "cli/options": "common destination broker http tables graphs logs looking_back sync",
}


@pytest.mark.parametrize("folder", ORDERS)
def test_imports_within_a_folder_point_one_way(folder):
    order, root = ORDERS[folder].split(), ROOT / "stream/knapstream" / folder
    inner = re.compile(rf"from knapstream\.{folder.replace('/', '.')}(?:\.(\w+)| import ([\w, ]+))")
    for path in root.rglob("[!_]*.py"):
        own = path.relative_to(root).with_suffix("").parts[0]
        imported = {name for found in inner.findall(path.read_text()) for name in "".join(found).split(", ")}
        assert imported <= set(order[: order.index(own) + 1]), path
