"""Fills the columns of part.h. Everything is numbered in the order in which it is added, and -1 is nowhere."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from knapengine.core.native cimport int128, to_double

cdef int128 UNLIMITED = <int128>1 << 124


@cython.final
cdef class Part:
    def __init__(self, list places, list weights):
        """Say where each resource is in the vectors, and its weight."""
        self.places, self.columns.weights = [0, *places], [0, *weights]
        self.vector_bytes = (max(places, default=0) + 1) * sizeof(int128)

    def reserve(self, size_t items):
        self.columns.items.reserve(items)
        self.columns.shapes.reserve(items)

    def add_knapsack(self, room):
        self.columns.rooms.resize(self.columns.rooms.size() + 1)
        self.read(room, self.columns.rooms.back())

    def add_group(self, room, mask, int min_count, int count, list spare):
        cdef Group group
        cdef vector[int128] is_limited
        self.read(mask, is_limited)
        self.read(room, group.room)
        group.min_count, group.count, group.spare = min_count, count, spare
        for at in range(self.places.size()):
            if not is_limited[at]:
                group.room[at] = UNLIMITED
        self.columns.groups.push_back(group)

    def add_shape(self, size, int priority, list groups):
        self.columns.shapes.resize(self.columns.shapes.size() + 1)
        cdef Shape* shape = &self.columns.shapes.back()
        self.read(size, shape.size)
        shape.priority = priority
        for group in groups:
            shape.groups.push_back(group)
        shape.rough_size.resize(self.places.size())
        for at in range(self.places.size()):
            shape.rough_size[at] = to_double(shape.size[at])
            shape.weight += shape.rough_size[at] * self.columns.weights[at]

    def add_item(
        self, size_t shape, int128 value, uint64_t allowed, int place, int source, double disturbance, int rank
    ):
        cdef Item item
        item.shape, item.value, item.rough_value, item.allowed = shape, value, to_double(value), allowed
        item.place, item.source, item.disturbance, item.rank, item.must_stay = place, source, disturbance, rank, False
        for group in self.columns.shapes.at(shape).groups:
            self.columns.groups.at(group).members.push_back(self.columns.items.size())
        self.columns.items.push_back(item)

    def add_requirement(self, size_t item, size_t required):
        self.columns.items.at(item).requirements.push_back(required)
        self.columns.items.at(required).dependants.push_back(item)

    def keep_packed(self, size_t item):
        self.columns.items.at(item).must_stay = True

    cdef int read(self, object packed, vector[int128]& amounts) except -1:
        cdef bytes data = packed.to_bytes(self.vector_bytes, "little")
        amounts.resize(self.places.size())
        for at in range(self.places.size()):
            memcpy(&amounts[at], <const char*>data + self.places[at] * sizeof(int128), sizeof(int128))
        return 0
