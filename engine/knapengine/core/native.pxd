# C types that Cython lacks.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__)
    #define KNAP_CLONED __attribute__((target_clones("avx2", "default"))) void
    #else
    #define KNAP_CLONED void
    #endif

    /* Two hardware conversions in place of a library call. The relative error is below 2^-51. */
    static inline double knap_to_double(__int128 x) {
        if (x == (long long)x) return (double)(long long)x;
        return (double)(long long)(x >> 63) * 0x1p63 + (double)(long long)(x & 0x7fffffffffffffffLL);
    }
    """
    ctypedef long long int128 "__int128"
    ctypedef unsigned long long uint128 "unsigned __int128"
    # The return type of a function that is compiled twice, with and without AVX2, and chosen at load time.
    ctypedef void cloned_void "KNAP_CLONED"
    double to_double "knap_to_double"(int128 x) noexcept nogil
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil
