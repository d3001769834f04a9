"""A local search over a part of a packing with rules. The work is in search.h."""

cimport cython
from libc.stdint cimport uint64_t
from libcpp.memory cimport unique_ptr
from libcpp.utility cimport move
from libcpp.vector cimport vector

from knapengine.model.rules.part cimport Columns, Part

cdef extern from "knapengine/static/rules/search.h" nogil:
    cdef cppclass Kernel "knap::rules::Search":
        Kernel(Columns start, uint64_t seed) except +
        double run(int trials, double penalty, double heat, double enough) except +
        vector[int] places() except +


@cython.final
cdef class RuleSearch:
    cdef unique_ptr[Kernel] kernel

    def __init__(self, Part part not None, uint64_t seed):
        """It takes over what the part holds."""
        self.kernel.reset(new Kernel(move(part.columns), seed))

    def run(self, int trials, double penalty, double heat, double enough):
        """Go on from the best packing so far, until it has gained `enough`. Return the value gained in all."""
        cdef double gain
        with nogil:
            gain = self.kernel.get().run(trials, penalty, heat, enough)
        return gain

    def places(self):
        return self.kernel.get().places()
