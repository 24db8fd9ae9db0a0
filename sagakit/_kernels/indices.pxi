# Checking the structure of a CSR matrix, and copying some columns of any matrix.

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


cdef struct Census:
    const Source* X
    int n_parts
    int64_t* tallies  # for each part and column: its count, and the last row that held it
    int64_t* repeats


cdef void tally_part(void* context, int part) noexcept nogil:
    cdef Census* census = <Census*>context
    cdef const Source* X = census.X
    cdef int64_t start = boundary(X.n_rows, part, census.n_parts)
    cdef int64_t stop = boundary(X.n_rows, part + 1, census.n_parts)
    cdef int64_t* own = census.tallies + 2 * part * X.n_columns
    if X.index_size == 4:
        census.repeats[part] = tally_rows(X, <const int32_t*>X.indices, start, stop, own)
    else:
        census.repeats[part] = tally_rows(X, <const int64_t*>X.indices, start, stop, own)


def inspect_indices(Matrix matrix):
    """Entries in each column, and whether a row repeats a column; None if an index is outside.

    ``indptr`` must already be known to rise from 0 to at most ``len(indices)``.
    """
    cdef Census census
    census.X = &matrix.source
    if census.X.indptr == NULL:
        raise TypeError("Only a CSR matrix has indices to inspect.")
    census.n_parts = threads_for(census.X.n_stored - census.X.n_columns, matrix.n_threads)
    tallies = np.zeros((census.n_parts, census.X.n_columns, 2), dtype=np.int64)
    verdicts = np.zeros(census.n_parts, dtype=np.int64)
    census.tallies, census.repeats = integers(tallies, 0), integers(verdicts, 0)
    with nogil:
        run_parts(tally_part, &census, census.n_parts)
    return None if verdicts.min() < 0 else (tallies[:, :, 0].sum(axis=0), bool(verdicts.any()))


cdef enum:
    SIEVE = 256


cdef struct Selection:
    const Source* X
    const int32_t* new_column
    int n_parts  # of two, the second fills the copy from its end, so that neither has to count
    int64_t size
    void* values
    void* indices
    void* indptr


cdef void copy_entries(
    const Selection* job, int part, value_t* out_values, index_t* out_indices
) noexcept nogil:
    cdef const Source* X = job.X
    cdef const value_t* values = <const value_t*>X.values
    cdef const index_t* indices = <const index_t*>X.indices
    cdef const index_t* indptr = <const index_t*>X.indptr
    cdef const int32_t* new_column = job.new_column
    cdef int64_t t, i, e, start, stop, first, last, count, at, edge = job.size if part else 0
    cdef int64_t n_forwards = X.n_rows // job.n_parts
    cdef int64_t kept[SIEVE]
    for t in range(X.n_rows - n_forwards if part else n_forwards):
        i = X.n_rows - 1 - t if part else t
        start, stop = indptr[stored_row(X, i)], indptr[stored_row(X, i) + 1]
        while start < stop:
            if part:
                first, last = max(start, stop - SIEVE), stop
                stop = first
            else:
                first, last = start, min(stop, start + SIEVE)
                start = last
            count = 0
            for e in range(first, last):  # with no branch, and no look at the values
                kept[count] = e
                count += new_column[indices[e]] >= 0
            at = edge - count if part else edge
            edge = at if part else at + count
            for e in range(count):
                out_values[at + e] = values[kept[e]]
                out_indices[at + e] = new_column[indices[kept[e]]]
        if not part or i > n_forwards:
            (<index_t*>job.indptr)[i + 1 - part] = edge


cdef void copy_part(void* context, int part) noexcept nogil:
    cdef const Selection* job = <Selection*>context
    if job.X.value_size == 8 and job.X.index_size == 4:
        copy_entries(job, part, <double*>job.values, <int32_t*>job.indices)
    elif job.X.value_size == 8:
        copy_entries(job, part, <double*>job.values, <int64_t*>job.indices)
    elif job.X.index_size == 4:
        copy_entries(job, part, <float*>job.values, <int32_t*>job.indices)
    else:
        copy_entries(job, part, <float*>job.values, <int64_t*>job.indices)


def copy_columns(Matrix matrix, new_column, values, indices, indptr):
    """Keep the entries whose ``new_column`` is not -1. They must be as many as ``values`` holds."""
    cdef const Source* X = &matrix.source
    cdef Selection job
    job.X, job.size = X, len(values)
    job.new_column = <int32_t*>address_of(new_column, X.n_columns, 4, b"il")
    job.values = address_of(values, job.size, X.value_size, b"fd")
    job.indices = address_of(indices, job.size, X.index_size, b"ilq")
    job.indptr = address_of(indptr, X.n_rows + 1, X.index_size, b"ilq")
    job.n_parts = threads_for(X.n_rows * X.row_size, min(2, matrix.n_threads, X.n_rows))
    indptr[0], indptr[X.n_rows] = 0, job.size
    with nogil:
        run_parts(copy_part, &job, job.n_parts)


cdef struct Gather:
    const Source* X
    int n_parts
    const int64_t* columns  # sorted, so that the processor foresees the reads
    const int64_t* order  # where each goes
    int64_t count
    void* out


cdef void gather_rows(const Gather* job, int64_t start, int64_t stop, value_t* out) noexcept nogil:
    cdef const Source* X = job.X
    cdef const value_t* values
    cdef const int64_t* columns = job.columns
    cdef const int64_t* order = job.order
    cdef int64_t i, c, count = job.count, step = X.column_step
    for i in range(start, stop):
        values = <const value_t*>X.values + stored_row(X, i) * X.row_step
        for c in range(count):
            out[i * count + order[c]] = values[columns[c] * step]


cdef void gather_part(void* context, int part) noexcept nogil:
    cdef Gather* job = <Gather*>context
    cdef int64_t start = boundary(job.X.n_rows, part, job.n_parts)
    cdef int64_t stop = boundary(job.X.n_rows, part + 1, job.n_parts)
    if job.X.value_size == 8:
        gather_rows(job, start, stop, <double*>job.out)
    else:
        gather_rows(job, start, stop, <float*>job.out)


def copy_dense_columns(Matrix matrix, columns):
    """Those columns of a dense matrix's rows, as stored, in row-major order."""
    cdef Gather job
    order = columns.argsort(kind="stable").astype(np.int64, copy=False)
    columns = columns[order]
    job.X, job.count = &matrix.source, len(columns)
    job.columns, job.order = integers(columns, 0), integers(order, 0)
    if not 0 <= columns[0] <= columns[job.count - 1] < job.X.n_columns:
        raise IndexError("A column number is outside the matrix.")
    result = np.empty((job.X.n_rows, job.count), matrix.arrays[0].dtype)
    job.out = address_of(result, 0, job.X.value_size, b"fd")
    job.n_parts = threads_for(result.size, matrix.n_threads)
    with nogil:
        run_parts(gather_part, &job, job.n_parts)
    return result
