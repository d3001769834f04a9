# cython: cdivision=True
"""The optimum of a small problem, by dynamic programming over sets of items."""

from libcpp.vector cimport vector

from knapengine.core.native cimport int128

MOST_ITEMS = 22

cdef enum:
    LOAD_BITS = 100  # A state is a knapsack's rank above these bits, and its load in them.


def pack_exactly(vector[int128] sizes, vector[int128] values, capacities):
    """Return the optimum and each item's knapsack, or -1. All numbers are in units.

    Fill the knapsacks one after another. Of the ways to pack a set of items, the best is the one that has reached the
    earliest knapsack, with the least load in it. Cost: n steps for each set that can be packed, and 16 * 2^n bytes.
    """
    cdef int count = sizes.size(), item
    if count > MOST_ITEMS or values.size() != sizes.size():
        raise ValueError(f"the exact search takes at most {MOST_ITEMS} items, each with a size and a value")
    order = sorted(range(len(capacities)), key=capacities.__getitem__, reverse=True)[:count]
    order.reverse()
    cdef vector[int128] rooms = [capacities[knapsack] for knapsack in order]
    cdef int128 unpackable = <int128>rooms.size() << LOAD_BITS, value, optimum = 0
    cdef vector[int128] states = vector[int128](<size_t>1 << count, unpackable)
    cdef size_t chosen, grown, best = 0
    states[0] = 0
    with nogil:
        for chosen in range(states.size()):
            if states[chosen] >= unpackable:
                continue
            value = 0
            for item in range(count):
                grown = chosen | <size_t>1 << item
                if grown == chosen:
                    value += values[item]
                else:
                    states[grown] = min(states[grown], after(states[chosen], sizes[item], rooms))
            if value > optimum:
                optimum, best = value, chosen
    places = [-1] * count
    while best:
        for item in range(count):
            chosen = best & ~(<size_t>1 << item)
            if chosen != best and after(states[chosen], sizes[item], rooms) == states[best]:
                places[item] = order[states[best] >> LOAD_BITS]
                best = chosen
                break
    return optimum, places


cdef inline int128 after(int128 state, int128 size, vector[int128]& rooms) noexcept nogil:
    """Return the state once an item has gone into the present knapsack, or else the next that holds it."""
    cdef size_t rank = state >> LOAD_BITS
    if rank < rooms.size() and state - (<int128>rank << LOAD_BITS) + size <= rooms[rank]:
        return state + size
    rank += 1
    while rank < rooms.size() and size > rooms[rank]:
        rank += 1
    return (<int128>rank << LOAD_BITS) + size
