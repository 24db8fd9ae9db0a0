# Checked addresses of arrays, and room to work in.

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


cdef const int64_t* checked_rows(const Source* X, object rows) except? NULL:
    if rows is None:
        return NULL
    cdef int64_t t, count = len(rows)
    cdef const int64_t* start = integers(rows, count)
    cdef bint outside = False
    for t in range(count):
        outside |= <uint64_t>start[t] >= <uint64_t>X.n_rows
    if outside:
        raise IndexError("A row number is outside the matrix.")
    return start
