"""Asks what a larger budget would buy, and what it costs to insist on one project."""

import knapengine

BUDGET = 250_000
PROJECTS = {  # Cost and votes, as in projects.csv.
    "Bike lanes": (120_000, 2100),
    "Library roof": (95_000, 1250),
    "Playground": (48_500, 1320),
    "Street trees": (22_000, 880),
    "Skate park": (76_000, 940),
    "Drinking fountains": (9_750.50, 410),
    "Night bus trial": (64_000, 1190),
    "Swimming pool": (310_000, 2900),
}


def most_votes(budget: float, without: str | None = None) -> knapengine.Solution:
    costs, votes = zip(*(figures for name, figures in PROJECTS.items() if name != without), strict=True)
    return knapengine.solve(costs, votes, budget, epsilon=0)


def main() -> None:
    best = most_votes(BUDGET).value
    for budget in (BUDGET, 255_000, 265_000):
        print(f"a budget of {budget:,} buys {most_votes(budget).value:,} votes")

    # To insist on a project, pay for it first and choose among the rest.
    cost, votes = PROJECTS["Bike lanes"]
    with_lanes = votes + most_votes(BUDGET - cost, without="Bike lanes").value
    print(f"with the bike lanes, {BUDGET:,} buys {with_lanes:,} votes: {best - with_lanes:,} fewer")


if __name__ == "__main__":
    main()
