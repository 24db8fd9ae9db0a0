# X' times several vectors, for many dense columns. The sums are then nearly as large as X, so the
# threads share out the columns, and nothing has to be added up afterwards.

cdef enum:
    SLAB_ROWS = 16
    SLAB_COLUMNS = 240
    LEAD = 72  # columns asked for ahead, of an X that is beyond the cache
    CACHED_ENTRIES = 1 << 22
    CACHED_SUMS = 1 << 15


cdef struct WideProduct:
    const Source* X
    const double* scales
    double* out
    double* rooms  # for each part, a slab and then the sums of a strip of columns
    int64_t k, lines  # the scales have that many columns, and are padded to so many
    int64_t strip, room
    bint is_plain  # float64, all the rows, and no centre
    int n_parts


cdef inline bint is_wide_product(const Source* X, int64_t k) noexcept nogil:
    return k > 1 and not is_sparse(X) and X.column_step == 1 and X.n_columns > 2 * SLAB_COLUMNS


cdef inline void read_slab_row(
    const Source* X, int64_t i, int64_t first, int64_t size, double* out
) noexcept nogil:
    cdef int64_t j, start = stored_row(X, i) * X.n_columns + first
    cdef const double* centre = X.centre + first
    for j in range(0, size - 3, 4):
        vstore(out + j, four_values(X.values, X.value_size == 8, start + j) - vload(centre + j))
    for j in range(size & ~3, size):
        out[j] = value_at(X, start + j) - centre[j]


cdef void sum_strip(
    const WideProduct* job, int64_t start, int64_t stop, double* slab, double* sums
) noexcept nogil:
    """Whole vectors of a plain X are multiplied where they lie, and the rest from a slab."""
    cdef Source X = job.X[0]
    cdef int64_t r, count, size, first, stride, row = 0, lines = job.lines
    cdef const double* right
    cdef TileProduct product
    while row < X.n_rows:
        count, first = min(<int64_t>SLAB_ROWS, X.n_rows - row), start
        while first < stop:
            if job.is_plain and stop - first >= 8:
                size, stride = (stop - first) & ~7, X.n_columns
                right = <const double*>X.values + row * stride + first
            else:
                size, stride, right = min(<int64_t>SLAB_COLUMNS, stop - first), SLAB_COLUMNS, slab
                for r in range(count):
                    read_slab_row(&X, row + r, first, size, slab + r * SLAB_COLUMNS)
            product = tile_product(job.scales + row * lines, lines, lines, right, stride, size,
                                   count, sums + first - start, job.strip)
            product.lead = LEAD if right != slab and X.n_stored > CACHED_ENTRIES else 0
            add_tile_product(&product)
            first += size
        row += count


cdef void wide_part(void* context, int part) noexcept nogil:
    cdef const WideProduct* job = <WideProduct*>context
    cdef int64_t j, c, stop, k = job.k, d = job.X.n_columns
    cdef int64_t start = 8 * boundary((d + 7) // 8, part, job.n_parts)
    cdef int64_t end = min(d, 8 * boundary((d + 7) // 8, part + 1, job.n_parts))
    cdef double* slab = job.rooms + part * job.room
    cdef double* sums = slab + SLAB_ROWS * SLAB_COLUMNS
    memset(slab, 0, SLAB_ROWS * SLAB_COLUMNS * 8)
    while start < end:
        stop = min(start + job.strip - 8, end)
        memset(sums, 0, job.lines * job.strip * 8)
        sum_strip(job, start, stop, slab, sums)
        for j in range(stop - start):
            for c in range(k):
                job.out[(start + j) * k + c] = sums[c * job.strip + j]
        start = stop


cdef object wide_rmatvec(Matrix matrix, scales):
    cdef const Source* X = &matrix.source
    cdef int64_t i, k = scales.shape[1], d = X.n_columns
    cdef const double* given = doubles(scales, X.n_rows * k)
    cdef list memory = []
    cdef WideProduct job
    job.X, job.k, job.lines = X, k, padded(k)
    job.is_plain = X.value_size == 8 and X.subset == NULL
    for i in range(d):
        job.is_plain &= X.centre[i] == 0
    job.n_parts = threads_for(X.n_rows * d * (1 + k // 8), matrix.n_threads)
    job.strip = tile_stride(16 + min(CACHED_SUMS // job.lines, d // job.n_parts))
    job.room = SLAB_ROWS * SLAB_COLUMNS + job.lines * job.strip
    job.rooms = reserve(memory, job.n_parts * job.room)
    cdef double* spread = scratch(memory, X.n_rows * job.lines)
    result = np.empty((d + 1, k))
    job.scales, job.out = spread, doubles(result, 0)
    with nogil:
        copy_block(given, k, spread, job.lines, X.n_rows, k)
        run_parts(wide_part, &job, job.n_parts)
        memset(job.out + d * k, 0, k * 8)
        for i in range(X.n_rows):
            add_scaled(job.out + d * k, X.intercept, given + i * k, k)
    return result
