# X' times several vectors, for many dense columns. The sums are then nearly as large as X, so the
# threads share out the columns, and nothing has to be added up or transposed afterwards.

cdef enum:
    SLAB_ROWS = 16
    SLAB_COLUMNS = 248


cdef struct WideProduct:
    const Source* X
    const double* scales
    double* total
    double* slabs
    int64_t lanes  # of the scales and the total
    int n_parts


cdef inline bint is_wide_product(const Source* X, int64_t k) noexcept nogil:
    return k > 2 and not is_sparse(X) and X.column_step == 1 and X.n_columns > 2 * SLAB_COLUMNS


cdef inline void read_slab_row(
    const Source* X, int64_t i, int64_t first, int64_t size, double* out
) noexcept nogil:
    cdef int64_t j, start = stored_row(X, i) * X.n_columns + first
    cdef const double* centre = X.centre + first
    for j in range(0, size - 3, 4):
        vstore(out + j, four_values(X.values, X.value_size == 8, start + j) - vload(centre + j))
    for j in range(size & ~3, size):
        out[j] = value_at(X, start + j) - centre[j]


cdef void add_slabs(void* context, int part) noexcept nogil:
    cdef const WideProduct* job = <WideProduct*>context
    cdef Source X = job.X[0]
    cdef int64_t r, count, size, first, row = 0, lanes = job.lanes
    cdef int64_t start = 8 * boundary((X.n_columns + 7) // 8, part, job.n_parts)
    cdef int64_t stop = min(
        X.n_columns, 8 * boundary((X.n_columns + 7) // 8, part + 1, job.n_parts)
    )
    cdef double* slab = job.slabs + part * SLAB_ROWS * SLAB_COLUMNS
    cdef TileProduct product
    memset(job.total + start * lanes, 0, (stop - start) * lanes * 8)
    while row < X.n_rows:
        count, first = min(<int64_t>SLAB_ROWS, X.n_rows - row), start
        while first < stop:
            size = min(<int64_t>SLAB_COLUMNS, stop - first)
            for r in range(count):
                read_slab_row(&X, row + r, first, size, slab + r * SLAB_COLUMNS)
            product = tile_product(slab, SLAB_COLUMNS, size, job.scales + row * lanes, lanes, lanes,
                                   count, job.total + first * lanes, lanes)
            add_tile_product(&product)
            first += size
        row += count


cdef object wide_rmatvec(Matrix matrix, scales):
    cdef const Source* X = &matrix.source
    cdef int64_t i, c, k = scales.shape[1], d = X.n_columns
    cdef const double* given = doubles(scales, X.n_rows * k)
    cdef list memory = []
    cdef WideProduct job
    job.X, job.lanes = X, (k + 7) & ~7
    job.n_parts = threads_for(X.n_rows * d * (1 + job.lanes // 8), matrix.n_threads)
    job.slabs = scratch(memory, job.n_parts * SLAB_ROWS * SLAB_COLUMNS)
    cdef double* spread = scratch(memory, X.n_rows * job.lanes)
    result = np.empty((d + 8) * job.lanes + 8)  # with room for the last block, and to be aligned
    cdef double* out = doubles(result, 0)
    job.scales, job.total = spread, <double*>((<size_t>out + 63) & ~<size_t>63)
    with nogil:
        memset(job.total + d * job.lanes, 0, 8 * job.lanes * 8)
        copy_block(given, k, spread, job.lanes, X.n_rows, k)
        run_parts(add_slabs, &job, job.n_parts)
        for i in range(d):
            for c in range(k):
                out[i * k + c] = job.total[i * job.lanes + c]
        memset(out + d * k, 0, k * 8)
        for i in range(X.n_rows):
            add_scaled(out + d * k, X.intercept, given + i * k, k)
    return result[:(d + 1) * k].reshape(d + 1, k)
