# Dual coordinate ascent with shrinking (Hsieh and others, 2008), under a quadratic penalty.


cdef enum:
    # A row's record: they are visited at random, so each takes one cache line.
    DUAL, LOWER, UPPER, CORNER, REACH, SHARE, RECORD = 8


cdef struct DualEpoch:
    int64_t* rows
    double* records
    double softness, relaxation, margin
    int64_t n_kept
    double gap, worst


cdef inline double step_on_row(DualEpoch* epoch, int64_t i, double predictor) noexcept nogil:
    """Give the multiple of the row that the coefficients gain, before the columns' steps."""
    cdef double* own = epoch.records + RECORD * i
    cdef double best, new, change, softness = epoch.softness, residual = predictor - own[CORNER]
    if softness > 0:
        best = min(own[UPPER], max(own[LOWER], residual / softness))
    else:
        best = own[UPPER] if residual > 0 else own[LOWER]
    change = best - own[DUAL]
    epoch.gap += own[SHARE] * change * (residual - 0.5 * softness * (best + own[DUAL]))
    residual -= softness * own[DUAL]
    if change == 0 and fabs(residual) > epoch.margin:
        return 0.0
    epoch.rows[epoch.n_kept] = i
    epoch.n_kept += 1
    if change == 0:
        return 0.0
    epoch.worst = max(epoch.worst, fabs(residual))
    new = own[DUAL] + epoch.relaxation * residual / (own[REACH] + softness)
    new = min(own[UPPER], max(own[LOWER], new))
    change, own[DUAL] = own[SHARE] * (own[DUAL] - new), new
    return change


cdef int step_row_by_row(
    const Source* source, DualEpoch* given, int64_t count, const double* step, double* w,
    double* buffer,
) except -1 nogil:
    cdef Source X = source[0]
    cdef DualEpoch epoch = given[0]
    cdef int64_t t, i, e, work = 0, d = X.n_columns
    cdef double change, scale
    cdef bint is_even = True
    cdef Row row
    for e in range(d):
        is_even &= step[e] == step[0]
    for t in range(count):
        prefetch_rows(&X, epoch.rows, t, count)
        prefetch(epoch.records + RECORD * epoch.rows[min(t + 6, count - 1)])
        i = epoch.rows[t]
        if is_sparse(&X):
            row = read_sparse(&X, i, buffer)
            change = step_on_row(&epoch, i, sparse_dot(row, w) + X.intercept * w[d])
        else:
            read_dense(&X, i, buffer)
            change = step_on_row(&epoch, i, dot(buffer, w, d + 1))
        allow_interrupt(&work, 4 * X.row_size)
        if change == 0:
            continue
        if is_even and not is_sparse(&X):
            add_scaled(w, change * step[0], buffer, d)
        elif not is_sparse(&X):
            for e in range(d):
                w[e] += change * buffer[e] * step[e]
        elif is_even:
            scale = change * step[0]
            for e in range(row.size):
                w[row.columns[e]] += scale * row.values[e]
        else:
            for e in range(row.size):
                w[row.columns[e]] += change * row.values[e] * step[row.columns[e]]
        w[d] += change * X.intercept * step[d]
    given[0] = epoch
    return 0


cdef int step_in_fours(RowBlock* block, DualEpoch* epoch, int64_t count) except -1 nogil:
    """The same steps: the products among four rows say how each step moves the later ones."""
    cdef int64_t a, b, size, t = 0, work = 0
    cdef int64_t rows[4]
    cdef double predictor
    while t < count:
        size = min(4, count - t)
        for a in range(4):
            rows[a] = epoch.rows[t + min(a, size - 1)]
            prefetch(epoch.records + RECORD * rows[a])
        advance_block(block, rows)
        for a in range(size):
            predictor = block.sums[5 * a]
            for b in range(a):
                predictor += block.changes[b] * block.sums[4 * a + b]
            block.changes[a] = step_on_row(epoch, rows[a], predictor)
        t += size
        allow_interrupt(&work, 16 * block.X.row_size)
    if count:
        advance_block(block, rows)  # for the last four changes
    return 0


def corner_steps(
    Matrix matrix, rows, records, steps, coef, double softness, double relaxation, double margin
):
    """Step on each of the rows in turn. ``records`` and ``coef`` are updated in place.

    A record has the dual value, its two ends, the corner, the reach and the share. A unit of the
    dual value moves a coefficient by the row's share, times its entry, times the column's step,
    and so the row's own predictor by the reach. ``softness`` is the conjugate's curvature.

    A row that rests at an end, with its residual more than ``margin`` on that side, is dropped. The
    others move to the front of ``rows``. Give their number, the shares of the duality gap that the
    rows had as they were met, and the largest residual that asked for a step.
    """
    cdef const Source* X = &matrix.source
    cdef int64_t count = len(rows)
    cdef const double* step = doubles(steps, X.n_columns + 1)
    cdef double* w = doubles(coef, X.n_columns + 1)
    cdef list memory = []
    cdef double* buffer
    cdef RowBlock block
    cdef DualEpoch epoch = DualEpoch(
        <int64_t*>checked_rows(X, rows), doubles(records, RECORD * X.n_rows), softness, relaxation,
        margin, 0, 0.0, 0.0,
    )
    if has_long_rows(X):
        block = row_block(X, step, w, matrix.n_threads, memory)
        with nogil:
            step_in_fours(&block, &epoch, count)
    else:
        buffer = scratch(memory, row_buffer_size(X))
        with nogil:
            step_row_by_row(X, &epoch, count, step, w, buffer)
    return epoch.n_kept, epoch.gap, epoch.worst
