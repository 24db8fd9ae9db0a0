# The structure of a CSR matrix: checking it, and copying some of its columns.

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused value_t:
    float
    double


def inspect_indices(const index_t[::1] indices, const index_t[::1] indptr, int64_t n_columns,
                    int n_threads):
    """Entries in each column, and whether a row repeats a column; None if an index is outside.

    ``indptr`` must already be known to rise from 0 to at most ``len(indices)``.
    """
    cdef int64_t n_rows = indptr.shape[0] - 1
    cdef int part, n_parts = threads_for(indptr[n_rows] - n_columns, n_threads)
    # For each column: its count, and the last row that held it.
    tallies = np.zeros((n_parts, n_columns, 2), dtype=np.int64)
    cdef int64_t* tally = integers(tallies, 0)
    cdef int64_t i, entry, column, outside = 0, repeats = 0
    cdef int64_t* own
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        own = tally + 2 * part * n_columns
        for i in range(n_rows * part // n_parts, n_rows * (part + 1) // n_parts):
            for entry in range(indptr[i], indptr[i + 1]):
                column = indices[entry]
                if <uint64_t>column >= <uint64_t>n_columns:
                    outside += 1
                    continue
                repeats += own[2 * column + 1] == i + 1
                own[2 * column] += 1
                own[2 * column + 1] = i + 1
    return None if outside else (tallies[:, :, 0].sum(axis=0), repeats > 0)


def copy_columns(const value_t[::1] values, const index_t[::1] indices, const index_t[::1] indptr,
                 const int32_t[::1] new_column, value_t[::1] out_values, index_t[::1] out_indices,
                 index_t[::1] out_indptr):
    """Keep the entries whose ``new_column`` is not -1. The outputs have one entry to spare."""
    cdef int64_t i, entry, size = 0
    cdef int32_t column
    with nogil:
        out_indptr[0] = 0
        for i in range(indptr.shape[0] - 1):
            for entry in range(indptr[i], indptr[i + 1]):
                column = new_column[indices[entry]]
                out_values[size] = values[entry]
                out_indices[size] = column
                size += column >= 0
            out_indptr[i + 1] = size
