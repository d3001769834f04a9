cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from knapengine.core.native cimport int128, to_double, uint128

cdef extern from *:
    """
    #ifndef KNAP_ROW
    #define KNAP_ROW
    struct KnapRow {
        __int128 size, value;
        PyObject* id;
        int32_t place;
        uint32_t journal_entry : 28, pinned : 1, tracked : 1, benched : 1;
    };
    #define KNAP_NO_KEY (~(unsigned __int128)0)
    #define KNAP_UNLIMITED ((__int128)1 << 126)
    #endif
    """
    # One item, in 48 bytes. A tree reads only the size and the value; the ledger explains the rest.
    ctypedef struct Row "KnapRow":
        int128 size
        int128 value
        PyObject* id
        int32_t place
        uint32_t journal_entry
        bint pinned
        bint tracked
        bint benched
    const uint128 NO_KEY "KNAP_NO_KEY"  # Follows every key.
    const int128 UNLIMITED "KNAP_UNLIMITED"  # Exceeds every sum.

cdef extern from "knapengine/core/node_pool.h" namespace "knap" nogil:
    cdef cppclass NodePool:
        void* take(size_t bytes) except +
        void give_back(void* node)
    void advise_huge_pages(void* start, size_t bytes)

# From the top: 64 bits of rank, 32 that break ties, and the 32 of the item's slot, which is its row's index.
ctypedef uint128 Key

cdef struct Summary:
    int128 size
    int128 value
    int128 least_marked_size
    int128 greatest_size
    uint32_t count
    uint32_t marked

# The entries before `end`, which is NO_KEY when they are all the entries.
cdef struct Prefix:
    int128 size
    int128 value
    Key end


cdef inline Key make_key(uint64_t rank, uint32_t tie, uint32_t slot) noexcept nogil:
    return <Key>rank << 64 | <Key>tie << 32 | slot


cdef inline uint32_t slot_of(Key key) noexcept nogil:
    return <uint32_t>key


cdef inline uint64_t rank_of(Key key) noexcept nogil:
    return <uint64_t>(key >> 64)


cdef inline uint64_t falling_rank(double number) noexcept nogil:
    """Rank non-negative floats, greatest first. Their bits, read as integers, are in their order."""
    cdef uint64_t bits
    memcpy(&bits, &number, 8)
    return 0x7fffffffffffffffULL - bits


cdef inline double density(const Row* row) noexcept nogil:
    return to_double(row.value) / to_double(row.size) if row.size else 1e300


@cython.final
cdef class OrderTree:
    cdef Row** rows
    cdef bint tracks_extremes
    cdef void* root
    cdef int height
    cdef Summary total
    cdef NodePool leaves
    cdef NodePool branches

    @staticmethod
    cdef OrderTree over(Row** rows, bint tracks_extremes)
    cdef void preload(self, Key key) noexcept
    cdef int insert(self, Key key, bint marked) except -1
    cdef int remove(self, Key key) except -1
    cdef int mark(self, Key key, bint marked) except -1
    cdef Key first_from(self, Key start) noexcept
    cdef Key first_marked(self, Key start, int128 size_limit) noexcept
    cdef Key first_larger(self, int128 size) noexcept
    cdef Key last_larger(self, Key end, int128 size) noexcept
    cdef Key last_unmarked(self, Key end) noexcept
    cdef Prefix before(self, Key end) noexcept
    cdef Prefix longest_prefix(self, int128 size_limit, int128 value_limit) noexcept
    cdef int128 fractional(self, int128 capacity, Prefix* prefix) noexcept
    cdef int collect(self, Key start, Key end, vector[Key]& out) except -1
    cdef int collect_smallest(self, Key start, Key end, int128 size_limit, size_t count, vector[Key]& out) except -1
