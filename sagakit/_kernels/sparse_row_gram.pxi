# Inner products of sparse rows. A few at a time are spread out side by side, so that one reading
# of each earlier row serves them all.

cdef enum:
    SPREAD_ROWS = 8


cdef struct Spreading:
    const Source* X
    const double* roots
    int n_parts
    int64_t start  # the rows of this stage
    int64_t stop
    double* rooms  # for each part: the spread rows, then a row's buffer
    int64_t room
    double* out


cdef inline void spread_rows(
    const Source* X, int64_t first, int64_t count, const double* roots, double* buffer,
    double* spread,
) noexcept nogil:
    """With no ``roots``, wipe them out again."""
    cdef int64_t r, e, j
    cdef Row row
    for r in range(count):
        row = read_sparse(X, first + r, buffer)
        for e in range(row.size):
            j = row.columns[e]
            spread[j * SPREAD_ROWS + r] = row.values[e] * roots[j] * roots[j] if roots else 0.0


cdef void multiply_spread_rows(void* context, int part) noexcept nogil:
    cdef const Spreading* job = <Spreading*>context
    cdef Source X = job.X[0]
    cdef int64_t i, e, r, count, n = X.n_rows, first = job.start + part * SPREAD_ROWS
    cdef double* spread = job.rooms + part * job.room
    cdef double* buffer = spread + X.n_columns * SPREAD_ROWS
    cdef const double* line
    cdef double sums[SPREAD_ROWS]
    cdef vec low, high
    cdef Row row
    while first < job.stop:
        count = min(<int64_t>SPREAD_ROWS, job.stop - first)
        spread_rows(&X, first, count, job.roots, buffer, spread)
        for i in range(first + count):
            row = read_sparse(&X, i, buffer)
            low = high = 0.0
            for e in range(row.size):
                line = spread + <int64_t>row.columns[e] * SPREAD_ROWS
                low = vfma(row.values[e], vload(line), low)
                high = vfma(row.values[e], vload(line + 4), high)
            vstore(sums, low)
            vstore(sums + 4, high)
            for r in range(count):
                job.out[(first + r) * n + i] = job.out[i * n + first + r] = sums[r]
        spread_rows(&X, first, count, NULL, buffer, spread)
        first += job.n_parts * SPREAD_ROWS


cdef object sparse_row_gram(Matrix matrix, roots):
    cdef const Source* X = &matrix.source
    cdef int64_t n_entries = X.n_rows * (X.row_size + 1)
    cdef list memory = []
    cdef Spreading job
    result = np.empty((X.n_rows, X.n_rows))
    job.X, job.roots, job.out = X, doubles(roots, X.n_columns), doubles(result, 0)
    job.room = (X.n_columns * SPREAD_ROWS + row_buffer_size(X) + 7) & ~7
    job.n_parts = threads_for(X.n_rows * n_entries // 16 - job.room, matrix.n_threads)
    job.rooms, job.stop = scratch(memory, job.n_parts * job.room), 0
    cdef int64_t stage = SPREAD_ROWS * job.n_parts * (1 + (1 << 26) // n_entries)
    while job.stop < X.n_rows:  # in stages that let Ctrl-C through
        job.start, job.stop = job.stop, min(X.n_rows, job.stop + stage)
        with nogil:
            run_parts(multiply_spread_rows, &job, job.n_parts)
        PyErr_CheckSignals()
    return result
