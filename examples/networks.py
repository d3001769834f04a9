"""A feeder network and a partitioned mesh under updates, drawn after each. Needs matplotlib.

Usage: python examples/networks.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from knapengine.graphs import Partition, SourceLocation

Place = tuple[int, int]  # A vertex is named by its place in the picture.
Edges = dict[tuple[Place, Place], int]

COLOURS = ["#56b4e9", "#e69f00", "#009e73"]
GREY, RED = "#8a8a8a", "#c1272d"


def feeder(folder: Path) -> None:
    """A trunk of 400 kW lines with branches of 150 kW. Generators must meet every load."""
    loads = {(x, y): 40 if y == 0 else 30 for x in range(8) for y in (range(-2, 3) if x % 2 else [0])}
    lines = {((x, 0), (x + 1, 0)): 400 for x in range(7)}
    lines |= {((x, y), (x, y + 1)): 150 for x in range(1, 8, 2) for y in range(-2, 2)}

    network = SourceLocation()
    for bus, load in loads.items():
        network.put_vertex(bus, demand=load)
    for (first, second), capacity in lines.items():
        network.put_edge(first, second, capacity)

    figure, panels = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")

    def show(panel: Axes, event: str) -> None:
        sources = network.sources()
        print(f"{event}: sources {sorted(sources)}, lower bound {network.lower_bound}")
        for ends, capacity in lines.items():
            panel.plot(*zip(*ends, strict=True), color=GREY, linewidth=capacity / 100, zorder=1)
        colours = [COLOURS[1] if bus in sources else "white" for bus in loads]
        panel.scatter(*zip(*loads, strict=True), s=400, c=colours, edgecolors="black", zorder=2)
        for bus, load in loads.items():
            panel.text(*bus, str(load), ha="center", va="center_baseline", fontsize=8)
        finish(panel, f"{event}\nsources: {len(sources)}, lower bound: {network.lower_bound}")

    show(panels[0, 0], "At first")

    loads[1, 2] = 200
    network.put_vertex((1, 2), demand=200)
    show(panels[0, 1], "A factory connects")

    del lines[(7, 0), (7, 1)]
    network.remove_edge((7, 0), (7, 1))
    show(panels[1, 0], "A line fails")

    for tie in ((5, 2), (7, 2)), ((1, 2), (3, 2)):
        lines[tie] = 150
        network.put_edge(*tie, capacity=150)
    show(panels[1, 1], "Two tie lines close")
    figure.savefig(folder / "feeder.svg", metadata={"Date": None})


def mesh(folder: Path) -> None:
    """Cells of a simulation, shared among three workers. An edge is traffic between two cells."""
    cells = [(x, y) for x in range(9) for y in range(4)]
    traffic: Edges = {((x, y), (x + 1, y)): 2 for x, y in cells if x < 8}
    traffic |= {((x, y), (x, y + 1)): 3 for x, y in cells if y < 3}

    split = Partition(parts=3, slack=0.1)
    for cell in cells:
        split.put_vertex(cell)
    for (first, second), capacity in traffic.items():
        split.put_edge(first, second, capacity)

    figure, panels = plt.subplots(2, 2, figsize=(9, 5), layout="constrained")
    earlier = split.assignment()

    def show(panel: Axes, event: str) -> None:
        parts = split.assignment()
        moved = [cell for cell in cells if earlier.get(cell, parts[cell]) != parts[cell]]
        earlier.update(parts)
        summary = f"cut {split.cut}, sizes {split.sizes}, {len(moved)} moved"
        print(f"{event}: {summary}")
        for (first, second), capacity in traffic.items():
            style = {"color": GREY} if parts[first] == parts[second] else {"color": RED, "linestyle": ":"}
            panel.plot(*zip(first, second, strict=True), linewidth=1.5 if capacity < 9 else 6, zorder=1, **style)
        colours, rings = [COLOURS[parts[cell]] for cell in cells], [3 * (cell in moved) for cell in cells]
        panel.scatter(*zip(*cells, strict=True), s=170, c=colours, edgecolors="black", linewidths=rings, zorder=2)
        finish(panel, f"{event}\n{summary}")
        panel.set(xlim=(-0.5, 10.5), ylim=(-0.5, 3.5))

    show(panels[0, 0], "At first")

    traffic[(0, 1), (1, 1)] = 30
    split.put_edge((0, 1), (1, 1), capacity=30)
    show(panels[0, 1], "Traffic grows inside a part")

    traffic[(2, 3), (3, 3)] = 30
    split.put_edge((2, 3), (3, 3), capacity=30)
    show(panels[1, 0], "Traffic grows across the cut")

    for x, y in [(x, y) for x in (9, 10) for y in range(4)]:
        cells.append((x, y))
        split.put_vertex((x, y))
        for neighbour, capacity in ((x - 1, y), 2), ((x, y - 1), 3):
            if neighbour in split:
                traffic[neighbour, (x, y)] = capacity
                split.put_edge(neighbour, (x, y), capacity)
    show(panels[1, 1], "The mesh grows by eight cells")
    figure.savefig(folder / "partition.svg", metadata={"Date": None})


def finish(panel: Axes, title: str) -> None:
    panel.set_title(title, fontsize=11)
    panel.margins(0.1)
    panel.axis("off")


if __name__ == "__main__":
    plt.switch_backend("svg")
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "networks"})  # Small files, alike on every run.
    target = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    target.mkdir(parents=True, exist_ok=True)
    feeder(target)
    mesh(target)
