"""A small scheduler: it reports nodes and jobs, and starts, stops and moves jobs as the deltas say.

Usage: python examples/cluster.py http://127.0.0.1:8080
"""

import sys

from knapstream import (
    Batch,
    Client,
    DropProblem,
    Move,
    PinItem,
    PutItem,
    PutKnapsack,
    RemoveItem,
    RemoveKnapsack,
    Update,
)

# A knapsack is a node with its CPUs. An item is a job, with the CPUs that it needs and its priority.
DAY: list[tuple[str, Update]] = [
    ("two nodes join", Batch([DropProblem(), PutKnapsack("node-1", 16), PutKnapsack("node-2", 8)])),
    ("the database arrives, pinned", Batch([PutItem("database", size=6, value=30), PinItem("database", "node-1")])),
    ("a backup arrives", PutItem("backup", size=10, value=10)),
    ("a web server arrives", PutItem("web", size=8, value=60)),
    ("a report arrives", PutItem("report", size=9, value=8)),
    ("an urgent job arrives", PutItem("training", size=10, value=50)),
    ("the urgent job ends", RemoveItem("training")),
    ("a node fails", RemoveKnapsack("node-2")),
]


def act(move: Move) -> None:
    """A real scheduler calls its cluster here."""
    if move.source is None:
        print(f"  start {move.item} on {move.target}")
    elif move.target is None:
        print(f"  stop {move.item} on {move.source} ({move.reason})")
    else:
        print(f"  move {move.item} from {move.source} to {move.target} ({move.reason})")


def main(url: str) -> None:
    with Client(url, problem="cluster", producer="scheduler") as client:
        for event, update in DAY:
            delta = client.apply(update)
            print(f"{event}: value {delta.value}")
            for move in delta.moves:
                act(move)
        print("waiting:", *sorted(client.mirror().waiting()))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8080")
