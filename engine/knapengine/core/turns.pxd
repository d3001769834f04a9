cdef inline void let_others_run(unsigned* calls) noexcept:
    """Offer the GIL every few milliseconds of a long loop, so that heartbeats and probes go on beside it."""
    calls[0] += 1
    if calls[0] % 16384 == 0:
        with nogil:
            pass
