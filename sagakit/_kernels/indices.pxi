# The structure of a CSR matrix: checking it, and copying some of its columns.

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused value_t:
    float
    double


cdef int64_t tally_rows(
    const Source* X, const index_t* indices, int64_t start, int64_t stop, int64_t* tally
) noexcept nogil:
    """The number of entries that repeat a column in their row, or -1 if one is outside X."""
    cdef const index_t* indptr = <const index_t*>X.indptr
    cdef int64_t i, row, entry, column, repeats = 0, n_columns = X.n_columns
    for i in range(start, stop):
        row = stored_row(X, i)
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            if <uint64_t>column >= <uint64_t>n_columns:
                return -1
            repeats += tally[2 * column + 1] == i + 1
            tally[2 * column] += 1
            tally[2 * column + 1] = i + 1
    return repeats


def inspect_indices(Matrix matrix):
    """Entries in each column, and whether a row repeats a column; None if an index is outside.

    ``indptr`` must already be known to rise from 0 to at most ``len(indices)``.
    """
    cdef const Source* X = &matrix.source
    cdef int part, n_parts = threads_for(X.n_stored - X.n_columns, matrix.n_threads)
    # For each column: its count, and the last row that held it.
    tallies = np.zeros((n_parts, X.n_columns, 2), dtype=np.int64)
    verdicts = np.zeros(n_parts, dtype=np.int64)
    cdef int64_t* tally = integers(tallies, 0)
    cdef int64_t* repeats = integers(verdicts, 0)
    cdef int64_t start, stop
    cdef int64_t* own
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        start, stop = X.n_rows * part // n_parts, X.n_rows * (part + 1) // n_parts
        own = tally + 2 * part * X.n_columns
        if X.index_size == 4:
            repeats[part] = tally_rows(X, <const int32_t*>X.indices, start, stop, own)
        else:
            repeats[part] = tally_rows(X, <const int64_t*>X.indices, start, stop, own)
    return None if verdicts.min() < 0 else (tallies[:, :, 0].sum(axis=0), bool(verdicts.any()))


cdef void copy_entries(
    const Source* X, const int32_t* new_column, value_t* out_values, index_t* out_indices,
    void* out_indptr,
) noexcept nogil:
    cdef const value_t* values = <const value_t*>X.values
    cdef const index_t* indices = <const index_t*>X.indices
    cdef const index_t* indptr = <const index_t*>X.indptr
    cdef int64_t i, row, entry, size = 0
    cdef int32_t column
    (<index_t*>out_indptr)[0] = 0
    for i in range(X.n_rows):
        row = stored_row(X, i)
        for entry in range(indptr[row], indptr[row + 1]):
            column = new_column[indices[entry]]
            out_values[size] = values[entry]
            out_indices[size] = column
            size += column >= 0
        (<index_t*>out_indptr)[i + 1] = size


def copy_columns(Matrix matrix, new_column, values, indices, indptr):
    """Keep the entries whose ``new_column`` is not -1. The outputs have one entry to spare."""
    cdef const Source* X = &matrix.source
    cdef const int32_t* renumbered = <int32_t*>address_of(new_column, X.n_columns, 4, b"il")
    cdef void* out = address_of(values, 1, X.value_size, b"fd")
    cdef void* columns = address_of(indices, len(values), X.index_size, b"ilq")
    cdef void* starts = address_of(indptr, X.n_rows + 1, X.index_size, b"ilq")
    with nogil:
        if X.value_size == 8 and X.index_size == 4:
            copy_entries(X, renumbered, <double*>out, <int32_t*>columns, starts)
        elif X.value_size == 8:
            copy_entries(X, renumbered, <double*>out, <int64_t*>columns, starts)
        elif X.index_size == 4:
            copy_entries(X, renumbered, <float*>out, <int32_t*>columns, starts)
        else:
            copy_entries(X, renumbered, <float*>out, <int64_t*>columns, starts)
