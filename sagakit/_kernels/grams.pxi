# Inner products of the columns, and of the rows. Each thread sums its share into its own matrix.

cdef enum:
    WIDEST_BY_HAND = 640  # up to here, BLAS spends longer on packing than on multiplying
    TILE_ROWS = 384
    MOST_IN_PARTS = 1 << 25  # entries in all the threads' matrices, unless one alone has more


cdef struct Products:
    const Source* X
    const int64_t* rows  # NULL for all
    const double* scales  # NULL for ones
    const double* extra  # a further column for the tiles, after the intercept's; or NULL
    bint by_pairs
    bint is_single  # the tiles and the sums are floats
    int64_t first  # line of the matrix; from 0, only one triangle is summed
    int64_t side
    int64_t stride  # of the sums and of the tiles
    int64_t start  # the terms of this stage
    int64_t stop
    int n_parts
    double* totals
    int64_t size  # of each part's sums
    double* buffers
    int64_t room


cdef void add_pairs(
    const Products* job, int64_t start, int64_t stop, double* buffer, double* total
) noexcept nogil:
    """From 0, each pair of columns goes to either side of the diagonal, and the diagonal half."""
    cdef Source X = job.X[0]
    cdef int64_t t, a, b, last = X.n_columns, first = job.first, stride = job.stride
    cdef double* of_intercept = total + (last - first) * stride
    cdef double* line
    cdef double scale, weighted
    cdef Row row
    for t in range(start, stop):
        if job.rows != NULL:
            prefetch_rows(&X, job.rows, t, stop)
        row = read_sparse(&X, t if job.rows == NULL else job.rows[t], buffer)
        scale = 1.0 if job.scales == NULL else job.scales[t]
        of_intercept[last] += (1.0 if first else 0.5) * scale * X.intercept
        for a in range(row.size):
            weighted = scale * row.values[a]
            of_intercept[row.columns[a]] += weighted * X.intercept
            if row.columns[a] < first:
                continue
            line = total + (row.columns[a] - first) * stride
            for b in range(row.size if first else a):
                line[row.columns[b]] += weighted * row.values[b]
            if first:
                line[last] += weighted * X.intercept
            else:
                line[row.columns[a]] += 0.5 * weighted * row.values[a]


cdef inline void add_tile(
    const Products* job, const double* tile, int64_t count, double* total, int64_t coming
) noexcept nogil:
    """The lower triangle, or all of the lines from ``first`` on.

    The tile of rows from ``coming`` on is asked for meanwhile, if that is in one piece.
    """
    cdef const Source* X = job.X
    cdef int64_t stride = job.stride, n_bytes = X.n_columns * X.value_size
    cdef TileProduct product = tile_product(
        tile + job.first, stride, job.side - job.first, tile, stride, job.side, count, total, stride
    )
    if job.first == 0:
        product.diagonal = 0
    if job.rows == NULL and X.subset == NULL and X.column_step == 1:
        product.ahead = X.values + coming * n_bytes
        product.ahead_end = X.values + min(X.n_rows, coming + count) * n_bytes
    add_tile_product(&product)


cdef inline bint is_by_hand(const Products* job) noexcept nogil:
    return job.stride <= WIDEST_BY_HAND and not job.is_single


cdef inline int64_t tile_rows(const Products* job) noexcept nogil:
    return (32 if job.stride < 128 else 64) if is_by_hand(job) else <int64_t>TILE_ROWS


cdef void add_tiles(
    const Products* job, int64_t start, int64_t stop, double* tile, double* total
) noexcept nogil:
    cdef Source X = job.X[0]
    cdef int64_t t, j, count, stride = job.stride
    cdef double* x
    cdef float* narrow
    cdef double root
    cdef bint is_in_order = job.rows == NULL and not job.is_single
    while start < stop:
        count = min(tile_rows(job), stop - start)
        if is_in_order:
            read_dense_rows(&X, start, count, tile, stride, False)
        for t in range(start, start + count):
            # A float tile fills the first half of the room, so rows pass through its end.
            x = tile + (tile_rows(job) - 1 if job.is_single else t - start) * stride
            if job.rows != NULL:
                prefetch_rows(&X, job.rows, t, stop)
            if not is_in_order:
                read_dense(&X, t if job.rows == NULL else job.rows[t], x)
            root = 1.0
            if job.scales != NULL:
                root = sqrt(job.scales[t])
                for j in range(0, X.width, 4):
                    vstore(x + j, root * vload(x + j))
            if job.extra != NULL:
                x[X.n_columns + 1] = root * job.extra[t]
            if job.is_single:
                narrow = <float*>tile + (t - start) * stride
                for j in range(X.width):
                    narrow[j] = <float>x[j]
        if is_by_hand(job):
            add_tile(job, tile, count, total, start + count)
        elif job.first == 0:
            add_square(transposed(tile, stride), 1.0, panel(total, stride), job.side, count,
                       job.is_single)
        else:
            multiply(transposed(tile + job.first, stride), panel(tile, stride),
                     panel(total, stride), job.side - job.first, job.side, count, True, False)
        start += count


cdef void add_rows(void* context, int part) noexcept nogil:
    cdef Products* job = <Products*>context
    cdef int64_t start = job.start + boundary(job.stop - job.start, part, job.n_parts)
    cdef int64_t stop = job.start + boundary(job.stop - job.start, part + 1, job.n_parts)
    if job.by_pairs:
        add_pairs(job, start, stop, job.buffers + part * job.room, job.totals + part * job.size)
    else:
        add_tiles(job, start, stop, job.buffers + part * job.room, job.totals + part * job.size)


cdef void add_columns(void* context, int part) noexcept nogil:
    """Slabs of a dense matrix's columns, each times its scale."""
    cdef Products* job = <Products*>context
    cdef Source X = job.X[0]
    cdef int64_t start = job.start + boundary(job.stop - job.start, part, job.n_parts)
    cdef int64_t stop = job.start + boundary(job.stop - job.start, part + 1, job.n_parts)
    cdef double* slab = job.buffers + part * job.room
    cdef int64_t i, j, count, entry
    cdef double value
    while start < stop:
        count = min(<int64_t>TILE_ROWS, stop - start)
        for i in range(X.n_rows):
            entry = stored_row(&X, i) * X.row_step + start * X.column_step
            for j in range(count):
                value = value_at(&X, entry + j * X.column_step) - X.centre[start + j]
                if job.is_single:
                    (<float*>slab)[i * count + j] = <float>(job.scales[start + j] * value)
                else:
                    slab[i * count + j] = job.scales[start + j] * value
        add_square(panel(slab, count), 1.0, panel(job.totals + part * job.size, job.stride),
                   job.side, count, job.is_single)
        start += count


cdef inline double summed(const Products* job, int64_t a, int64_t b) noexcept nogil:
    cdef double total = 0.0
    cdef int part
    for part in range(job.n_parts):
        if job.is_single:
            total += (<float*>(job.totals + part * job.size))[a * job.stride + b]
        else:
            total += job.totals[part * job.size + a * job.stride + b]
    return total


cdef void join_triangles(const Products* job, double* out) noexcept nogil:
    cdef int64_t a, b, top, left, side = job.side
    cdef double total
    for top in range(0, side, 16):  # in squares, since the mirror image is written by columns
        for left in range(0, top + 1, 16):
            for a in range(top, min(top + 16, side)):
                for b in range(left, min(left + 16, a + 1)):
                    total = summed(job, a, b) + (summed(job, b, a) if job.by_pairs else 0.0)
                    out[a * side + b] = out[b * side + a] = total


cdef object sum_products(Products* job, bint of_rows, int64_t count, int64_t cost, int n_threads):
    """Add up ``count`` terms of ``cost`` multiplications, in stages that let Ctrl-C through."""
    cdef int64_t a, b, n_lines = job.side - job.first
    cdef int64_t stage = max(<int64_t>TILE_ROWS, (<int64_t>1 << 29) // cost)
    cdef list memory = []
    job.size = (n_lines + 8) * job.stride
    job.n_parts = threads_for(count * cost - 16 * job.size, n_threads)
    job.n_parts = <int>max(1, min(job.n_parts, MOST_IN_PARTS // (n_lines * job.side)))
    job.totals = scratch(memory, job.n_parts * job.size)
    job.buffers = scratch(memory, job.n_parts * job.room)
    result = np.empty((n_lines, job.side))
    cdef double* out = doubles(result, 0)
    job.stop = 0
    while job.stop < count:
        job.start, job.stop = job.stop, min(count, job.stop + stage * job.n_parts)
        with nogil:
            run_parts(add_columns if of_rows else add_rows, job, job.n_parts)
        PyErr_CheckSignals()
    with nogil:
        if job.first == 0:
            join_triangles(job, out)
        else:
            for a in range(n_lines):
                for b in range(job.side):
                    out[a * job.side + b] = summed(job, a, b)
    return result


def gram(
    Matrix matrix, rows, scales, bint by_pairs, int64_t first=0, bint is_single=False, extra=None
):
    """``X[rows].T @ diag(scales) @ X[rows]`` from line ``first`` on, with the intercept's column.

    ``by_pairs`` multiplies a sparse row's stored entries; otherwise rows are made dense, and
    multiplied in float32 if ``is_single``. Dense float64 rows may end in an ``extra`` column.
    """
    cdef const Source* X = &matrix.source
    cdef int64_t count = X.n_rows if rows is None else len(rows)
    cdef Products job
    if not 0 <= first <= X.n_columns:
        raise IndexError("The first line is outside the matrix.")
    job.X, job.rows, job.scales = X, checked_rows(X, rows), doubles(scales, count)
    job.by_pairs = by_pairs and is_sparse(X)
    job.is_single = is_single and not job.by_pairs and first == 0
    job.extra = doubles(extra, count)
    if job.extra != NULL and (job.by_pairs or job.is_single):
        raise ValueError("Only dense float64 rows take an extra column.")
    job.first, job.side = first, X.n_columns + 1 + (job.extra != NULL)
    job.stride = tile_stride(job.side)
    job.room = 8 + (row_buffer_size(X) if job.by_pairs else tile_rows(&job) * job.stride)
    cdef int64_t cost = X.row_size * X.row_size if job.by_pairs else job.stride * job.stride // 8
    return sum_products(&job, False, count, cost + 16, matrix.n_threads)


def row_gram(Matrix matrix, roots, bint is_single=False):
    """``X @ diag(roots ** 2) @ X.T``, without the intercept's column.

    Dense rows are multiplied in float32 if ``is_single``.
    """
    cdef const Source* X = &matrix.source
    cdef Products job
    if is_sparse(X):
        return sparse_row_gram(matrix, roots)
    job.X, job.scales = X, doubles(roots, X.n_columns)
    job.by_pairs, job.is_single, job.first = False, is_single, 0
    job.side = job.stride = X.n_rows
    job.room = X.n_rows * TILE_ROWS
    return sum_products(&job, True, X.n_columns, X.n_rows * (X.n_rows // 8 + 1), matrix.n_threads)
