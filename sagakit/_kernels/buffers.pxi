# Checked addresses of arrays, and room to work in.

cdef void* address_of(array, int64_t size, int itemsize, const char* formats) except? NULL:
    """The checked start of a contiguous array that the caller keeps alive; NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = view.buf
    cdef const char* code = view.format + (strchr(b"@=<", view.format[0]) != NULL)
    cdef bint fits = view.itemsize == itemsize and view.len >= size * itemsize
    fits = fits and code[0] != 0 and code[1] == 0 and strchr(formats, code[0]) != NULL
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
    cdef size_t start, alignment = 64
    if size < 1 << 17:
        array = PyByteArray_FromStringAndSize(NULL, 8 * size + alignment)
        start = <size_t>PyByteArray_AsString(array)
    else:
        # NumPy asks for huge pages from 4 MiB on; a table read at random needs them sooner.
        alignment = 1 << 21
        array = np.empty((8 * size + alignment - 1) // alignment * alignment + alignment, np.uint8)
        start = <size_t>address_of(array, 0, 1, b"B")
    owner.append(array)
    return <double*>((start + alignment - 1) & ~(alignment - 1))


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
