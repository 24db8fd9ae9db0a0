# The Hessian of a softmax. A row's is the sum, over pairs of classes c > d, of
# p_c p_d (e_c - e_d)(e_c - e_d)' times x x'. Both factors are symmetric, so only a quarter of the
# matrix is summed: a Gram matrix for each pair of classes. Where the classes are many beside the
# columns, all those are one matrix product.

cdef enum:
    ROWS_AT_ONCE = 128
    PRODUCTS_AT_ONCE = 256  # of pairs of columns, for each of those rows
    WIDEST_FOR_A_PRODUCT = 112
    MOST_PAIR_WEIGHTS = 1 << 17
    CLASS_PAIRS_FOR_A_PRODUCT = 4  # times the columns' root: with fewer, BLAS mostly packs


cdef struct ClassProducts:
    Products base
    bint is_one_product
    const double* shares
    int64_t n_classes
    int64_t n_pairs  # of classes
    int64_t n_at_once  # rows


cdef inline int64_t triangle(int64_t side) noexcept nogil:
    return side * (side + 1) // 2


cdef inline void fill_triangle(
    const double* left, const double* right, double scale, int64_t first, int64_t stop, double* out
) noexcept nogil:
    """``scale * left[a] * right[b]`` for b <= a. Reads and writes up to three places too far."""
    cdef int64_t a, b
    cdef vec factor
    for a in range(first, stop):
        factor = scale * left[a]
        for b in range(0, a + 1, 4):
            vstore(out + b, factor * vload(right + b))
        out += a + 1


cdef inline void weigh_pairs(
    const ClassProducts* job, int64_t t, double* shares, double* out
) noexcept nogil:
    cdef double scale = 1.0 if job.base.scales == NULL else job.base.scales[t]
    memcpy(shares, job.shares + t * job.n_classes, job.n_classes * 8)
    fill_triangle(shares + 1, shares, scale, 0, job.n_classes - 1, out)


cdef void add_class_pairs(
    const ClassProducts* job, int64_t start, int64_t stop, double* buffer, double* total
) noexcept nogil:
    """Sparse rows add their weights to the line of each pair of their entries."""
    cdef Source X = job.base.X[0]
    cdef int64_t t, a, b, high, low, size = job.base.stride, last = X.n_columns
    cdef double* weights = buffer + job.n_classes + 4
    cdef double* of_intercept = total + triangle(last) * size
    cdef Row row
    for t in range(start, stop):
        row = read_sparse(&X, t if job.base.rows == NULL else job.base.rows[t], weights + size + 4)
        weigh_pairs(job, t, buffer, weights)
        add_scaled(of_intercept + last * size, X.intercept, weights, size)
        for a in range(row.size):
            add_scaled(of_intercept + row.columns[a] * size, X.intercept * row.values[a], weights,
                       size)
            for b in range(a + 1):
                high, low = max(row.columns[a], row.columns[b]), min(row.columns[a], row.columns[b])
                add_scaled(total + (triangle(high) + low) * size, row.values[a] * row.values[b],
                           weights, size)


cdef void add_class_products(
    const ClassProducts* job, int64_t start, int64_t stop, double* buffer, double* total
) noexcept nogil:
    cdef Source X = job.base.X[0]
    cdef int64_t t, count, first, last, size, side = job.base.side, n_pairs = job.n_pairs
    cdef double* weights = buffer + job.n_classes + 4
    cdef double* tile = weights + job.n_at_once * n_pairs + 4
    cdef double* products = tile + job.n_at_once * X.width + 4
    while start < stop:
        count = min(job.n_at_once, stop - start)
        for t in range(count):
            read_dense(&X, start + t if job.base.rows == NULL else job.base.rows[start + t],
                       tile + t * X.width)
            weigh_pairs(job, start + t, buffer, weights + t * n_pairs)
        first = 0
        while first < side:
            last = first + 1
            while last < side and triangle(last + 1) - triangle(first) <= PRODUCTS_AT_ONCE:
                last += 1
            size = triangle(last) - triangle(first)
            for t in range(count):
                fill_triangle(tile + t * X.width, tile + t * X.width, 1.0, first, last,
                              products + t * size)
            multiply(transposed(weights, n_pairs), panel(products, size),
                     panel(total + triangle(first), job.base.stride), n_pairs, size, count, True,
                     False)
            first = last
        start += count


cdef void add_class_tiles(
    const ClassProducts* job, int64_t start, int64_t stop, double* buffer, double* total
) noexcept nogil:
    cdef Source X = job.base.X[0]
    cdef int64_t t, j, pair, count, stride = job.base.stride, n_pairs = job.n_pairs
    cdef double* weights = buffer + job.n_classes + 4
    cdef double* tile = weights + job.n_at_once * n_pairs + 4
    cdef double* scaled = tile + job.n_at_once * stride
    cdef double* own
    cdef vec root
    while start < stop:
        count = min(job.n_at_once, stop - start)
        for t in range(count):
            read_dense(&X, start + t if job.base.rows == NULL else job.base.rows[start + t],
                       tile + t * stride)
            weigh_pairs(job, start + t, buffer, weights + t * n_pairs)
        for pair in range(n_pairs):
            for t in range(count):
                root = sqrt(weights[t * n_pairs + pair])
                for j in range(t * stride, t * stride + X.width, 4):
                    vstore(scaled + j, root * vload(tile + j))
            own = total + pair * (job.base.side + 8) * stride
            if is_by_hand(&job.base):
                add_tile(&job.base, scaled, count, own, X.n_rows)
            else:
                add_square(transposed(scaled, stride), 1.0, panel(own, stride), job.base.side,
                           count, False)
        start += count


cdef void add_class_rows(void* context, int part) noexcept nogil:
    cdef ClassProducts* job = <ClassProducts*>context
    cdef Products* base = &job.base
    cdef int64_t start = base.start + boundary(base.stop - base.start, part, base.n_parts)
    cdef int64_t stop = base.start + boundary(base.stop - base.start, part + 1, base.n_parts)
    cdef double* buffer = base.buffers + part * base.room
    if base.by_pairs:
        add_class_pairs(job, start, stop, buffer, base.totals + part * base.size)
    elif job.is_one_product:
        add_class_products(job, start, stop, buffer, base.totals + part * base.size)
    else:
        add_class_tiles(job, start, stop, buffer, base.totals + part * base.size)


cdef void spread_pairs(const ClassProducts* job, double* out) noexcept nogil:
    """A class's own entry is the sum of its pairs', where ``p - p * p`` would cancel."""
    cdef int64_t a, b, c, d, columns, classes, k = job.n_classes, side = job.base.side * k
    cdef double total
    cdef double* block
    for a in range(job.base.side):
        for b in range(job.base.side):
            block, columns = out + a * k * side + b * k, triangle(max(a, b)) + min(a, b)
            for c in range(k):
                block[c * side + c] = 0.0
                for d in range(c):
                    classes = triangle(c - 1) + d
                    if job.base.by_pairs:
                        total = summed(&job.base, columns, classes)
                    elif job.is_one_product:
                        total = summed(&job.base, classes, columns)
                    else:
                        classes *= job.base.side + 8
                        total = summed(&job.base, classes + max(a, b), min(a, b))
                    block[c * side + d] = block[d * side + c] = -total
                    block[c * side + c] += total
                    block[d * side + d] += total


def softmax_gram(Matrix matrix, rows, scales, shares, bint by_pairs):
    """The sum over ``rows`` of ``scale * kron(x x', diag(p) - p p')``, for p in ``shares``."""
    cdef const Source* X = &matrix.source
    cdef int64_t count = X.n_rows if rows is None else len(rows), k = shares.shape[1]
    cdef int64_t side = X.n_columns + 1, cost, stage
    cdef list memory = []
    cdef ClassProducts job
    cdef Products* base = &job.base
    if k < 2:
        raise ValueError("A softmax needs two classes.")
    job.shares, job.n_classes, job.n_pairs = doubles(shares, count * k), k, triangle(k - 1)
    job.n_at_once = max(1, min(<int64_t>ROWS_AT_ONCE, count, MOST_PAIR_WEIGHTS // job.n_pairs))
    base.X, base.rows, base.scales = X, checked_rows(X, rows), doubles(scales, count)
    base.by_pairs, base.is_single, base.side = by_pairs and is_sparse(X), False, side
    base.first, job.is_one_product = 0, job.n_pairs > CLASS_PAIRS_FOR_A_PRODUCT * sqrt(side)
    job.is_one_product &= side <= WIDEST_FOR_A_PRODUCT
    if base.by_pairs:
        base.stride, base.size = padded(job.n_pairs), triangle(side) * padded(job.n_pairs)
        base.room = k + base.stride + row_buffer_size(X) + 16
        cost = triangle(X.row_size + 1) * (base.stride + 4)
    elif not job.is_one_product:
        base.stride = tile_stride(X.width)
        base.size = job.n_pairs * (side + 8) * base.stride
        job.n_at_once = min(job.n_at_once, tile_rows(base))
        base.room = job.n_at_once * (2 * base.stride + job.n_pairs) + k + 16
        cost = job.n_pairs * (base.stride * base.stride // 8 + 16)
    else:
        base.stride, base.size = triangle(side), triangle(side) * job.n_pairs
        base.room = max(side, min(<int64_t>PRODUCTS_AT_ONCE, base.stride)) + X.width + job.n_pairs
        base.room = job.n_at_once * base.room + k + 16
        cost = base.stride * (job.n_pairs + 8) // 4 + 16
    base.n_parts = threads_for(count * cost - 16 * base.size, matrix.n_threads)
    base.n_parts = <int>max(1, min(base.n_parts, MOST_IN_PARTS // base.size))
    base.totals = scratch(memory, base.n_parts * base.size)
    base.buffers = scratch(memory, base.n_parts * base.room)
    stage = max(job.n_at_once, (<int64_t>1 << 29) // cost) * base.n_parts
    base.stop = 0
    while base.stop < count:
        base.start, base.stop = base.stop, min(count, base.stop + stage)
        with nogil:
            run_parts(add_class_rows, &job, base.n_parts)
        PyErr_CheckSignals()
    result = np.empty((side * k, side * k))
    cdef double* out = doubles(result, 0)
    with nogil:
        spread_pairs(&job, out)
    return result


def softmax_shares(predictors, double damping):
    """Each row's probabilities, moved by that share towards some that fall more slowly.

    A class far behind has no curvature until a step brings it level. One over the square of its
    distance keeps steps short of that, as a barrier would.
    """
    cdef int64_t i, c, n = predictors.shape[0], k = predictors.shape[1], lanes = padded(k)
    cdef const double* z = doubles(predictors, n * k)
    cdef list memory = []
    cdef double* odds = scratch(memory, 2 * lanes)
    cdef double* barrier = odds + lanes
    cdef double top, of_odds, of_barrier
    cdef vec behind
    result = np.empty((n, k))
    cdef double* out = doubles(result, 0)
    with nogil:
        for i in range(n):
            top = z[i * k]
            for c in range(k):
                top = max(top, z[i * k + c])
            for c in range(k):
                odds[c] = top - z[i * k + c]
            for c in range(0, lanes, 4):
                behind = vload(odds + c)
                vstore(odds + c, vexp(-behind))
                vstore(barrier + c, 1.0 / ((1.0 + behind) * (1.0 + behind)))
            of_odds, of_barrier = (1 - damping) / sum_of(odds, k), damping / sum_of(barrier, k)
            for c in range(k):
                out[i * k + c] = min(1.0, of_odds * odds[c] + of_barrier * barrier[c])
    return result
