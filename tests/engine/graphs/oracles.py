"""Answers by enumeration, too plain to be wrong. A graph is {vertex: ...} and {(u, v): capacity}."""

from fractions import Fraction
from itertools import combinations, permutations

import networkx as nx

from benchmarks.graphs.real_networks import sources_are_feasible


def subsets(things):
    things = list(things)
    return (frozenset(chosen) for size in range(len(things) + 1) for chosen in combinations(things, size))


def needy_sets(demands, edges):
    """Return the vertex sets that demand more than their boundary carries. Sources are feasible iff they meet each."""
    return [
        inside
        for inside in subsets(demands)
        if sum(demands[v] for v in inside) > sum(c for (u, v), c in edges.items() if (u in inside) != (v in inside))
    ]


def cheapest_sources(needy, prices):
    """Return the least price of a feasible set, or None. `prices` holds the allowed vertices."""
    feasible = (chosen for chosen in subsets(prices) if all(chosen & inside for inside in needy))
    return min((sum(prices[v] for v in chosen) for chosen in feasible), default=None)


def flow_meets_demands(demands, edges, sources):
    """Check sources by NetworkX's maximum flow, in whole numbers of any size."""
    graph = nx.Graph((u, v, {"capacity": capacity}) for (u, v), capacity in edges.items())
    graph.add_nodes_from((vertex, {"demand": demand}) for vertex, demand in demands.items())
    return sources_are_feasible(graph, sources)


def cut_of(edges, assignment):
    return sum(capacity for (u, v), capacity in edges.items() if assignment[u] != assignment[v])


def least_cut(vertices, edges, parts, limit):
    """Try every assignment with parts of at most `limit`, but for renumberings and those already too costly."""
    vertices = list(vertices)
    earlier = {v: [] for v in vertices}
    for ends, capacity in edges.items():
        first, last = sorted(ends, key=vertices.index)
        earlier[last].append((first, capacity))
    best, part_of, sizes = sum(edges.values()), {}, [0] * parts

    def extend(index, cut):
        nonlocal best
        if index == len(vertices):
            best = cut
            return
        vertex = vertices[index]
        for part in range(parts):
            total = cut + sum(capacity for other, capacity in earlier[vertex] if part_of[other] != part)
            if sizes[part] < limit and total < best:
                part_of[vertex] = part
                sizes[part] += 1
                extend(index + 1, total)
                sizes[part] -= 1
            if not sizes[part]:
                break

    extend(0, 0)
    return best


def fewest_moves(before, after, parts):
    """Return the fewest vertices that change their part under any numbering of `after`."""
    both = [v for v in after if v in before]
    return min(sum(before[v] != order[after[v]] for v in both) for order in permutations(range(parts)))


def distance(x, y):
    gap = (Fraction(x) - Fraction(y)) % 1
    return min(gap, 1 - gap)


def best_alignment_of_any_pairing(first, second):
    """For each bijection, the gaps lie on the circle, and the best offset is the middle of the least arc over them."""

    def cost(partners):
        gaps = sorted((y - x) % 1 for x, y in zip(first, partners, strict=True))
        return (1 - max(b - a for a, b in zip(gaps, [*gaps[1:], gaps[0] + 1], strict=True))) / 2

    return min(map(cost, permutations(second)))
