"""Data, losses, penalties and runs of steps, in the form that the loops read."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
)
from cpython.bytearray cimport PyByteArray_AsString, PyByteArray_FromStringAndSize
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int8_t, int16_t, uint64_t
from libc.string cimport memcpy, memset, strchr

from importlib import import_module
from threading import local

import numpy as np

include "blas.pxi"
include "buffers.pxi"
include "indices.pxi"
include "codes.pxi"
include "sampler.pxi"


cdef extern from "processor.h" nogil:
    const bint HAS_AVX2 "processor::HAS_AVX2"


cdef extern from "pool.h" nogil:
    void pool_run "pool::run"(Part part, void* context, int n_parts)


cdef extern from "thread_setup.h" nogil:
    void setup_add_blas_setter "thread_setup::add_blas_setter"(size_t address)
    void setup_add_binder "thread_setup::add_binder"(size_t address)
    void setup_add_core "thread_setup::add_core"(int core, bint is_home)
    int setup_count_cores "thread_setup::count_cores"()
    void setup_prepare "thread_setup::prepare"()


def add_blas_setter(size_t address):
    """Give the C function that sets a BLAS library's limit for the calling thread."""
    setup_add_blas_setter(address)


def set_binding(home, cores, binders):
    """Let new threads use all these cores, for as long as the main thread is bound to its home."""
    for core in cores:
        setup_add_core(core, core in home)
    for address in binders:
        setup_add_binder(address)


def count_cores():
    """The cores that this thread and its helpers may use now, or 0 if that is not known."""
    return setup_count_cores()


def prepare_thread():
    """Give a thread that a fit has started its cores, and for good a BLAS limit of one."""
    with nogil:
        setup_prepare()


cdef void run_parts(Part part, void* context, int n_parts) noexcept nogil:
    """Call ``part`` with each number below ``n_parts``, on at most as many threads."""
    pool_run(part, context, n_parts)


def has_avx2():
    return HAS_AVX2


cdef class Matrix:
    """A contiguous array, or a CSR matrix or table of factors with checked and distinct indices.

    It is never written to.
    """

    def __init__(self, X, subset, bint intercept, centre, int64_t longest_row, int n_threads):
        cdef Source* source = &self.source
        cdef int64_t n_stored_rows = X.shape[0]
        source.n_rows, source.n_columns = X.shape
        if subset is not None:
            source.subset = checked_rows(source, subset)
            source.n_rows = len(subset)
        source.width = padded(source.n_columns + 1)
        source.intercept = intercept
        source.value_size = X.dtype.itemsize
        source.ending[source.n_columns % 4] = intercept
        self.n_threads = n_threads
        self.arrays = [X, subset]
        cdef double* padded_centre = scratch(self.arrays, source.width)
        if centre is not None:
            memcpy(padded_centre, doubles(centre, source.n_columns), source.n_columns * 8)
        source.centre = padded_centre
        if isinstance(X, np.ndarray):
            source.n_stored, source.row_size = X.size, source.n_columns
            source.row_step, source.column_step = source.n_columns, 1
            if not X.flags.c_contiguous:
                X, source.row_step, source.column_step = X.T, 1, n_stored_rows
            source.values = <char*>address_of(X, X.size, source.value_size, b"fd")
            return
        if hasattr(X, "codes"):
            centre = self.read_factors(X, subset, centre)
        else:
            self.read_csr(X)
        source.row_size = source.n_stored // max(n_stored_rows, 1)
        if centre is not None:
            centred = np.flatnonzero(centre).astype(np.int32)
            place = np.full(source.n_columns, -1, dtype=np.int32)
            place[centred] = np.arange(len(centred))
            self.arrays += [centred, place]
            source.n_centred = len(centred)
            source.centred = <int32_t*>address_of(centred, 0, 4, b"il")
            source.place = <int32_t*>address_of(place, 0, 4, b"il")
        source.longest = padded(longest_row + source.n_centred + 4)
        if source.numbers != NULL and source.numbers.n_columns + source.n_centred == 0:
            ones = np.ones(source.longest)
            self.arrays.append(ones)
            source.ones = doubles(ones, source.longest)

    cdef int read_csr(self, X) except -1:
        cdef Source* source = &self.source
        cdef int64_t n_rows = X.shape[0]
        source.n_stored, source.index_size = X.indptr[n_rows], X.indices.itemsize
        source.values = <char*>address_of(X.data, source.n_stored, source.value_size, b"fd")
        source.indices = <char*>address_of(X.indices, source.n_stored, source.index_size, b"ilq")
        source.indptr = <char*>address_of(X.indptr, n_rows + 1, source.index_size, b"ilq")
        return 0

    cdef object read_factors(self, X, subset, centre):
        """Give the centres that are left to the levels."""
        cdef Source* source = &self.source
        cdef int64_t n_rows = X.shape[0], n_numbers = X.numbers.shape[1]
        own = None if centre is None else centre[X.number_columns]
        cdef Matrix numbers = Matrix(X.numbers, subset, source.intercept, own, 0, 1)
        self.arrays.append(numbers)
        source.numbers, source.n_factors, source.index_size = &numbers.source, X.codes.shape[1], 4
        source.n_stored = n_rows * (n_numbers + source.n_factors)
        source.number_columns = <int32_t*>address_of(X.number_columns, n_numbers, 4, b"il")
        source.indices = <char*>address_of(X.codes, n_rows * source.n_factors, 4, b"il")
        source.values = numbers.source.values
        if centre is not None:
            centre = centre.copy()
            centre[X.number_columns] = 0
        return centre


cdef class Response:
    """A loss, with each row's target and weight. ``make_response`` fills it in."""


cdef class ElasticNet:
    """``l1 * |w| + l2 / 2 * w ** 2``, with ``w >= 0`` if positive.

    ``own`` has a row for each column instead: its l1, its l2, and its bounds, which include zero.
    """

    def __init__(self, double l1, double l2, own, bint positive):
        self.own = own
        self.net.l1 = l1
        self.net.l2 = l2
        self.net.own = doubles(own, 0)
        self.net.positive = positive


cdef class Steps:
    """A run of steps and the arrays that it updates in place."""

    def __init__(self, Rule rule, Matrix matrix, Response response, ElasticNet penalty, rows, *,
                 coef, mean, steps=None, scales=None, lengths=None, table=None, other=None,
                 iterate_sum=None, int64_t n_done=0):
        cdef Plan* plan = &self.plan
        cdef int64_t k = response.targets.n_outputs, size = (matrix.source.n_columns + 1) * k
        self.matrix, self.coef = matrix, coef
        self.memory = [
            response, penalty, rows, mean, steps, scales, lengths, table, other, iterate_sum
        ]
        plan.rule = rule
        plan.X = &matrix.source
        plan.targets = &response.targets
        plan.net = &penalty.net
        plan.k = k
        plan.one_in_n = 1.0 / plan.X.n_rows
        plan.count = len(rows)
        plan.n_done = n_done
        plan.rows = checked_rows(plan.X, rows)
        plan.scales = doubles(scales, plan.count)
        plan.lengths = doubles(lengths, plan.count)
        plan.steps = doubles(steps, plan.X.n_columns + 1)
        plan.coef = doubles(coef, size)
        plan.mean = doubles(mean, size)
        plan.table = doubles(table, plan.X.n_rows * k)
        plan.other = doubles(other, size)
        plan.iterate_sum = doubles(iterate_sum, size)


cdef class Chain:
    """An inner loop made ready for one kind of storage, so that it needs no GIL."""

    cdef void begin(self) noexcept nogil:
        pass

    cdef void advance(self, int64_t start, int64_t stop) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass


cdef void advance_loop(Chain loop, int64_t stage, int64_t n_stages) noexcept nogil:
    cdef int64_t count = loop.run.plan.count
    if stage == 0:
        loop.begin()
    loop.advance(count * stage // n_stages, count * (stage + 1) // n_stages)
    if stage == n_stages - 1:
        loop.finish()


cdef struct Stage:
    void* loops[2]
    int64_t number
    int64_t count


cdef void advance_one(void* context, int part) noexcept nogil:
    cdef Stage* stage = <Stage*>context
    advance_loop(<Chain>stage.loops[part], stage.number, stage.count)


def run_chains(Chain first, Chain second=None):
    """Run one inner loop, or two side by side, in stages short enough to let Ctrl-C through."""
    cdef int64_t number, count = first.run.plan.count
    cdef int n_loops = 1 if second is None else 2
    cdef Stage stage
    stage.loops[0], stage.loops[1] = <void*>first, <void*>second
    stage.count = 1 + min(count, count * first.row_cost >> 27)
    for number in range(stage.count):
        stage.number = number
        with nogil:
            run_parts(advance_one, &stage, n_loops)
        PyErr_CheckSignals()


_this_thread = local()


def stop_when(is_cancelled):
    """Have this thread's long loops ask, since only the main thread hears of Ctrl-C."""
    _this_thread.is_cancelled = is_cancelled


cdef int check_cancelled() except -1:
    if getattr(_this_thread, "is_cancelled", bool)():
        raise KeyboardInterrupt
    return 0


cdef class Subproblem:
    """A compiled solver of the quadratic subproblem, which preconditions a step."""

    cdef int take_step(
        self, double* w, const double* g, double length, double negligible
    ) except -1 nogil:
        return 0
