"""Answers too plain to be wrong. They share no code with the product."""

from functools import cache


def best_value(items, capacities):
    """Return the optimum for (size, value) pairs by trying every assignment. Pass exact numbers."""
    items = [(size, value) for size, value in items if value > 0]

    @cache
    def best(index, rooms):
        if index == len(items):
            return 0
        size, value = items[index]
        options = [best(index + 1, rooms)]
        for k, room in enumerate(rooms):
            if size <= room:
                options.append(value + best(index + 1, tuple(sorted((*rooms[:k], room - size, *rooms[k + 1 :])))))
        return max(options)

    return best(0, tuple(sorted(capacities)))
