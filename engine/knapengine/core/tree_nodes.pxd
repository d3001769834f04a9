# The nodes of an OrderTree, and what can be done to them without reading an item's row.

from libc.stdint cimport uint16_t, uint64_t
from libc.string cimport memmove

from knapengine.core.native cimport int128, to_double
from knapengine.core.order_tree cimport NO_KEY, UNLIMITED, Key, Row, Summary, falling_rank, rank_of

cdef extern from *:
    """
    /* Without the empty statement, the compiler drops a loop of nothing but prefetches. */
    static inline void knap_fetch(const void* start, size_t bytes) {
        for (size_t at = 0; at < bytes + 48; at += 64) {
            __builtin_prefetch((const char*)start + at);
            __asm__ volatile("");
        }
    }
    """
    void fetch "knap_fetch"(const void* start, size_t bytes) noexcept nogil

cdef enum:
    LEAF_KEYS = 64
    BRANCHES = 32
    MAX_HEIGHT = 24

cdef struct Leaf:
    int count
    uint64_t marks  # Bit i belongs to keys[i].
    uint16_t rough_sizes[LEAF_KEYS]  # These spare a scan of the leaf from reading most of its rows.
    Key keys[LEAF_KEYS]

cdef struct Branch:
    int count
    Key lows[BRANCHES]  # No key under child i is below lows[i], but for i = 0.
    void* children[BRANCHES]
    Summary sums[BRANCHES]

# The way from the root to one leaf. Level 0 is the leaf's parent.
cdef struct Path:
    Branch* branches[MAX_HEIGHT]
    int turns[MAX_HEIGHT]
    Leaf* leaf
    int position


cdef inline int precedes(Key first, Key second) noexcept nogil:
    """Compare by halves, as the compiler would branch on a comparison of 128 bits."""
    cdef int by_rank = rank_of(first) < rank_of(second), tied = rank_of(first) == rank_of(second)
    return by_rank | tied & <int>(<uint64_t>first < <uint64_t>second)


cdef inline int count_below(const Key* keys, int count, Key key) noexcept nogil:
    """Search without branches, which random keys would mispredict."""
    cdef int low = 0, half
    if count <= 0:
        return 0
    while count > 1:
        half = count >> 1
        low += half & -precedes(keys[low + half - 1], key)
        count -= half
    return low + precedes(keys[low], key)


cdef inline int turn_toward(const Branch* branch, Key key) noexcept nogil:
    return count_below(&branch.lows[1], branch.count - 1, key + (key != NO_KEY))


cdef inline int node_count(const void* node) noexcept nogil:
    return (<const int*>node)[0]


cdef inline bint is_marked(const Leaf* leaf, int position) noexcept nogil:
    return leaf.marks >> position & 1


cdef inline uint64_t bits_below(int position) noexcept nogil:
    return (<uint64_t>1 << position) - 1


cdef inline uint16_t rough(int128 size) noexcept nogil:
    """Keep a size's exponent and nine more bits. A larger size never gives less."""
    return (falling_rank(1.0) - falling_rank(to_double(size))) >> 43 if size > 0 else 0


cdef inline void copy_keys(Leaf* target, int to, Leaf* source, int start, int count) noexcept nogil:
    memmove(&target.keys[to], &source.keys[start], count * sizeof(Key))
    memmove(&target.rough_sizes[to], &source.rough_sizes[start], count * sizeof(uint16_t))


cdef inline Summary nothing(bint tracks_extremes) noexcept nogil:
    return Summary(0, 0, UNLIMITED if tracks_extremes else 0, -1, 0, 0)


cdef inline void absorb(Summary* whole, const Summary* part) noexcept nogil:
    whole.size += part.size
    whole.value += part.value
    whole.least_marked_size = min(whole.least_marked_size, part.least_marked_size)
    whole.greatest_size = max(whole.greatest_size, part.greatest_size)
    whole.count += part.count
    whole.marked += part.marked


cdef inline Summary of_entry(const Row* row, bint marked) noexcept nogil:
    return Summary(row.size, row.value, row.size if marked else UNLIMITED, row.size, 1, marked)


cdef inline void shift_children(Branch* target, int to, Branch* source, int start) noexcept nogil:
    """Move the children of `source` from `start` on, to `target` from `to` on."""
    cdef int count = source.count - start
    memmove(&target.lows[to], &source.lows[start], count * sizeof(Key))
    memmove(&target.children[to], &source.children[start], count * sizeof(void*))
    memmove(&target.sums[to], &source.sums[start], count * sizeof(Summary))
    source.count = start
    target.count = to + count


cdef inline void even_out(Leaf* left, Leaf* right) noexcept nogil:
    """Move keys between two neighbours until they hold equally many."""
    cdef int kept = (left.count + right.count) // 2, moved = left.count - kept
    if moved > 0:
        copy_keys(right, moved, right, 0, right.count)
        copy_keys(right, 0, left, kept, moved)
        right.marks = right.marks << moved | left.marks >> kept
    else:
        copy_keys(left, left.count, right, 0, -moved)
        copy_keys(right, 0, right, -moved, right.count + moved)
        left.marks |= right.marks << left.count
        right.marks >>= -moved
    left.marks &= bits_below(kept)
    left.count, right.count = kept, right.count + moved


cdef inline bint has_room(Branch* parent, int turn) noexcept nogil:
    return 0 <= turn < parent.count and node_count(parent.children[turn]) <= LEAF_KEYS * 13 // 16
