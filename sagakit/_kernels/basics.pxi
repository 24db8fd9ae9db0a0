# Vectors, buffers and the machine.

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
)
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport INFINITY, copysign, fabs, floor, hypot, log1p, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np


cdef extern from "simd.h" nogil:
    # Four doubles. Passing it off as one makes Cython emit the operators that the header defines.
    ctypedef double vec
    vec vload(const double*)
    vec vwiden(const float*)
    void vstore(double*, vec)
    vec vset(double, double, double, double)
    double vfirst(vec)
    double vsum(vec)
    vec vfma(vec, vec, vec)
    vec vmin(vec, vec)
    vec vmax(vec, vec)
    vec vabs(vec)
    vec vif_less(vec a, vec b, vec yes, vec no)
    bint vany_less(vec, vec)
    void vtranspose(vec*, vec*, vec*, vec*)
    void vload_pairs(double** records, int offset, vec* first, vec* second)
    void vstore_pairs(double** records, int offset, vec first, vec second)
    vec vexp(vec)
    vec vexpm1(vec)
    vec vexpm1_small(vec)
    vec vlog(vec)
    vec vlog1p_unit(vec)
    void prefetch(const void*)


cdef extern from "machine.h" nogil:
    bint SAGAKIT_HAS_OPENMP
    int omp_get_max_threads()
    bint processor_has_avx2()


HAS_OPENMP = SAGAKIT_HAS_OPENMP


def openmp_limit():
    return omp_get_max_threads()


def has_avx2():
    return processor_has_avx2()


cdef inline int64_t padded(int64_t size) noexcept nogil:
    return (size + 3) & ~3


cdef void* address_of(object array, int64_t size, int itemsize, bytes formats) except? NULL:
    """The checked start of a contiguous array that the caller keeps alive; NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = view.buf
    cdef bint fits = (
        view.itemsize == itemsize
        and view.len >= size * itemsize
        and (<bytes>view.format).lstrip(b"@=<") in formats
    )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(
            f"A kernel needs {size} items of {itemsize} bytes, got {array.size} of {array.dtype}."
        )
    return start


cdef double* doubles(object array, int64_t size) except? NULL:
    return <double*>address_of(array, size, 8, b"d")


cdef int64_t* integers(object array, int64_t size) except? NULL:
    return <int64_t*>address_of(array, size, 8, b"lq")


cdef double* reserve(list owner, int64_t size) except NULL:
    """Room that starts on a cache line and lives as long as ``owner``."""
    # NumPy asks for huge pages from 4 MiB on; a table that is read at random needs them sooner.
    cdef size_t boundary = 1 << 21 if size >= 1 << 17 else 64
    array = np.empty((8 * size + boundary - 1) // boundary * boundary + boundary, dtype=np.uint8)
    owner.append(array)
    return <double*>((<size_t>address_of(array, 0, 1, b"B") + boundary - 1) & ~(boundary - 1))


cdef double* scratch(list owner, int64_t size) except NULL:
    return <double*>memset(reserve(owner, size), 0, 8 * size)


cdef inline int allow_interrupt(int64_t* work, int64_t amount) except -1 nogil:
    """Count multiplications, and let Ctrl-C through every few hundredths of a second."""
    work[0] += amount + 16
    if work[0] > (1 << 25):
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline int threads_for(int64_t work, int limit) noexcept nogil:
    """A thread pays once it has some twenty microseconds of multiplications to do."""
    return <int>max(1, min(limit, work >> 16))


cdef inline double dot(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef vec even = 0.0, odd = 0.0
    cdef double rest = 0.0
    cdef int64_t j = 0
    while j + 8 <= size:
        even = vfma(vload(a + j), vload(b + j), even)
        odd = vfma(vload(a + j + 4), vload(b + j + 4), odd)
        j += 8
    if j + 4 <= size:
        even = vfma(vload(a + j), vload(b + j), even)
        j += 4
    while j < size:
        rest += a[j] * b[j]
        j += 1
    return vsum(even + odd) + rest


cdef inline void add_scaled(
    double* total, double scale, const double* x, int64_t size
) noexcept nogil:
    cdef int64_t j = 0
    while j + 4 <= size:
        vstore(total + j, vfma(scale, vload(x + j), vload(total + j)))
        j += 4
    while j < size:
        total[j] += scale * x[j]
        j += 1
