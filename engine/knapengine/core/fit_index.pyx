# cython: boundscheck=False, wraparound=False, cdivision=True
"""Finds the first entry, in order of their keys, whose amounts are all within given ones.

It is a treap in Z-order of the amounts, so that like entries share subtrees. Each node knows the least amounts and the
first key below it, and a search passes over the subtrees that have nothing which fits, or nothing earlier.
"""

from bisect import bisect_right

from cpython.object cimport Py_LT, PyObject_RichCompareBool
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from knapengine.core.native cimport uint128

cdef enum:
    NONE = -1
    PLACE_BYTES = 16
    Z_DIMENSIONS = 6
    WORTH_LISTING = 1000  # Entries passed over, beyond four for each that there is.
    MOST_LISTS = 16

cdef struct Node:
    uint64_t z
    double lead, tie_break  # The start of its key, which is quicker to compare.
    uint64_t kinds, kinds_below
    int32_t left, right, first_below
    uint32_t height


cdef uint64_t z_order(const double* point, size_t width) noexcept:
    cdef uint32_t codes[Z_DIMENSIONS]
    cdef size_t count = 0, at
    cdef float rough
    cdef uint64_t z = 0
    cdef int bit
    for at in range(min(width, <size_t>Z_DIMENSIONS)):
        rough = <float>point[at]
        memcpy(&codes[count], &rough, 4)
        count += 1
    for bit in range(31, 31 - min(32, 64 // <int>count), -1):
        for at in range(count):
            z = z << 1 | (codes[at] >> bit & 1)
    return z


cdef class FitIndex:
    """An entry has a key, a vector of `model.rules.vectors`, a level, and a set of up to 64 kinds as bits.

    A search takes entries of at most its vector (or, with `at_least`, at least it), of at most its level, and with one
    of its kinds. Amounts are compared as floats, so one that is a little too large may be taken: check the entry found.
    """

    cdef double sign
    cdef size_t width  # The level, and the resources that any entry has had.
    cdef vector[Node] nodes
    cdef vector[double] points, least
    cdef vector[double] query
    cdef vector[int32_t] unused
    cdef list keys, entries
    cdef dict node_of
    cdef int32_t root, found
    cdef uint32_t random
    # To go through many entries by `after` would take the square of their number, so they are then listed in order.
    cdef Py_ssize_t passed_over
    cdef dict lists  # By search. Any change drops them.

    def __init__(self, bint at_least=False):
        self.sign, self.width, self.root, self.random = -1 if at_least else 1, 1, NONE, 1
        self.keys, self.entries, self.node_of, self.lists = [], [], {}, {}

    @classmethod
    def __class_getitem__(cls, entry):
        return cls

    def __len__(self):
        return len(self.node_of)

    def put(self, entry, tuple key not None, amounts, double level, uint64_t kinds):
        """Add an entry, or replace it. No two may have equal keys.

        A key is a tuple that starts with a number which a float holds exactly. Its second part is a float in all
        keys, or in none.
        """
        cdef double lead = key[0], tie_break = key[1] if len(key) > 1 and type(key[1]) is float else 0
        self.discard(entry)
        self.read(amounts, level)
        if self.query.size() > self.width:
            self.widen(self.query.size())
        if self.unused.empty():
            self.unused.push_back(self.nodes.size())
            self.nodes.resize(self.nodes.size() + 1)
            self.points.resize(self.nodes.size() * self.width)
            self.least.resize(self.nodes.size() * self.width)
            self.keys.append(None)
            self.entries.append(None)
        cdef int32_t node = self.unused.back()
        self.unused.pop_back()
        self.random = self.random * 1664525u + 1013904223u
        cdef uint64_t z = z_order(self.query.data(), self.width)
        self.nodes[node] = Node(z, lead, tie_break, kinds, kinds, NONE, NONE, node, self.random)
        memcpy(&self.points[node * self.width], self.query.data(), self.width * sizeof(double))
        self.keys[node], self.entries[node], self.node_of[entry] = key, entry, node
        self.root = self.insert(self.root, node)
        self.drop_lists()

    def discard(self, entry):
        cdef int32_t node = self.node_of.pop(entry, NONE)
        if node != NONE:
            self.root = self.remove(self.root, node)
            self.keys[node] = self.entries[node] = None
            self.unused.push_back(node)
            self.drop_lists()

    def first(self, amounts, double level, uint64_t kinds, after=None, is_useless=None):
        """Return the first key past `after` with its entry, or None. Pass over the entries that `is_useless` names."""
        cdef size_t at
        self.read(amounts, level)
        for at in range(self.width, self.query.size()):
            if self.query[at] < 0:
                return None
        self.found = NONE
        listed = None if after is None else self.listed(amounts, level, kinds)
        if listed is None:
            self.search(self.root, kinds, after, is_useless)
        else:
            for at in range(<size_t>bisect_right(listed, (after, self.nodes.size())), <size_t>len(listed)):
                if is_useless is None or not is_useless(self.entries[listed[at][1]]):
                    self.found = listed[at][1]
                    break
        return None if self.found == NONE else (self.keys[self.found], self.entries[self.found])

    cdef list listed(self, amounts, double level, uint64_t kinds):
        """Return the keys and nodes that the search takes, in order, if that has come to be worth while."""
        cdef list found = self.lists.get((amounts, level, kinds)) if self.lists else None
        if found is None and self.passed_over > WORTH_LISTING + 4 * len(self.node_of):
            found = [(self.keys[node], node) for node in self.node_of.values() if self.takes(node, kinds, None, None)]
            found.sort()
            if len(self.lists) == MOST_LISTS:
                self.lists.clear()
            self.lists[amounts, level, kinds], self.passed_over = found, 0
        return found

    cdef inline void drop_lists(self) noexcept:
        self.passed_over = 0
        if self.lists:
            self.lists.clear()

    cdef int read(self, packed, double level) except -1:
        cdef size_t places = (<size_t>packed.bit_length() + 8 * PLACE_BYTES - 1) // (8 * PLACE_BYTES), at
        cdef bytes data = packed.to_bytes(places * PLACE_BYTES, "little")
        cdef uint128 amount
        self.query.assign(max(self.width, places + 1), 0)
        self.query[0] = level
        for at in range(places):
            memcpy(&amount, <const char*>data + at * PLACE_BYTES, PLACE_BYTES)
            self.query[at + 1] = self.sign * <double>amount

    cdef int widen(self, size_t width) except -1:
        cdef vector[double] points = vector[double](self.nodes.size() * width), least = points
        cdef size_t node
        for node in range(self.nodes.size()):
            memcpy(&points[node * width], &self.points[node * self.width], self.width * sizeof(double))
            memcpy(&least[node * width], &self.least[node * self.width], self.width * sizeof(double))
        self.points.swap(points)
        self.least.swap(least)
        self.width = width

    cdef inline bint is_earlier(self, int32_t one, int32_t other) except -1:
        if self.nodes[one].lead != self.nodes[other].lead:
            return self.nodes[one].lead < self.nodes[other].lead
        if self.nodes[one].tie_break != self.nodes[other].tie_break:
            return self.nodes[one].tie_break < self.nodes[other].tie_break
        return PyObject_RichCompareBool(self.keys[one], self.keys[other], Py_LT)

    cdef inline bint is_left_of(self, int32_t one, int32_t other) noexcept:
        return one < other if self.nodes[one].z == self.nodes[other].z else self.nodes[one].z < self.nodes[other].z

    cdef inline bint is_within(self, const double* point) noexcept:
        cdef size_t at
        for at in range(self.width):
            if point[at] > self.query[at]:
                return False
        return True

    cdef int32_t sum_up(self, int32_t at) except -2:
        cdef Node* node = &self.nodes[at]
        cdef double* least = &self.least[at * self.width]
        cdef int32_t child
        cdef size_t place
        memcpy(least, &self.points[at * self.width], self.width * sizeof(double))
        node.kinds_below, node.first_below = node.kinds, at
        for child in (node.left, node.right):
            if child != NONE:
                node.kinds_below |= self.nodes[child].kinds_below
                if self.is_earlier(self.nodes[child].first_below, node.first_below):
                    node.first_below = self.nodes[child].first_below
                for place in range(self.width):
                    least[place] = min(least[place], self.least[child * self.width + place])
        return at

    cdef int32_t insert(self, int32_t top, int32_t node) except -2:
        if top == NONE or self.nodes[node].height > self.nodes[top].height:
            self.split(top, node, &self.nodes[node].left, &self.nodes[node].right)
            return self.sum_up(node)
        cdef int32_t* child = &self.nodes[top].left if self.is_left_of(node, top) else &self.nodes[top].right
        child[0] = self.insert(child[0], node)
        return self.sum_up(top)

    cdef int split(self, int32_t top, int32_t node, int32_t* left, int32_t* right) except -1:
        if top == NONE:
            left[0] = right[0] = NONE
        elif self.is_left_of(top, node):
            self.split(self.nodes[top].right, node, &self.nodes[top].right, right)
            left[0] = self.sum_up(top)
        else:
            self.split(self.nodes[top].left, node, left, &self.nodes[top].left)
            right[0] = self.sum_up(top)

    cdef int32_t remove(self, int32_t top, int32_t node) except -2:
        if top == node:
            return self.join(self.nodes[node].left, self.nodes[node].right)
        cdef int32_t* child = &self.nodes[top].left if self.is_left_of(node, top) else &self.nodes[top].right
        child[0] = self.remove(child[0], node)
        return self.sum_up(top)

    cdef int32_t join(self, int32_t left, int32_t right) except -2:
        if left == NONE or right == NONE:
            return max(left, right)
        if self.nodes[left].height > self.nodes[right].height:
            self.nodes[left].right = self.join(self.nodes[left].right, right)
            return self.sum_up(left)
        self.nodes[right].left = self.join(left, self.nodes[right].left)
        return self.sum_up(right)

    cdef bint takes(self, int32_t node, uint64_t kinds, after, is_useless) except -1:
        if not (self.nodes[node].kinds & kinds and self.is_within(&self.points[node * self.width])):
            return False
        if after is not None and not PyObject_RichCompareBool(after, self.keys[node], Py_LT):
            self.passed_over += 1
            return False
        return is_useless is None or not is_useless(self.entries[node])

    cdef int search(self, int32_t top, uint64_t kinds, after, is_useless) except -1:
        if top == NONE or not (self.nodes[top].kinds_below & kinds and self.is_within(&self.least[top * self.width])):
            return 0
        cdef int32_t first = self.nodes[top].first_below
        if self.found != NONE and not self.is_earlier(first, self.found):
            return 0
        if self.takes(first, kinds, after, is_useless):
            self.found = first
            return 0
        is_candidate = top != first and (self.found == NONE or self.is_earlier(top, self.found))
        if is_candidate and self.takes(top, kinds, after, is_useless):
            self.found = top
        self.search(self.nodes[top].left, kinds, after, is_useless)
        self.search(self.nodes[top].right, kinds, after, is_useless)
