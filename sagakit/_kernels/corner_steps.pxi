# Dual coordinate ascent with shrinking (Hsieh and others, 2008), under a quadratic penalty.


cdef enum:
    # A row's record: they are visited at random, so each takes one cache line.
    DUAL, LOWER, UPPER, CORNER, REACH, SHARE, RECORD = 8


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
    cdef Source X = matrix.source
    cdef int64_t t, i, e, n_kept = 0, work = 0, count = len(rows), d = X.n_columns
    cdef int64_t* chosen = <int64_t*>checked_rows(&X, rows)
    cdef double* table = doubles(records, RECORD * X.n_rows)
    cdef const double* step = doubles(steps, d + 1)
    cdef double* w = doubles(coef, d + 1)
    cdef list memory = []
    cdef double* buffer = scratch(memory, row_buffer_size(&X))
    cdef double* own
    cdef double residual, best, new, change, gap = 0.0, worst = 0.0
    cdef bint is_even = True
    cdef Row row
    for e in range(d):
        is_even &= step[e] == step[0]
    with nogil:
        for t in range(count):
            prefetch_rows(&X, chosen, t, count)
            prefetch(table + RECORD * chosen[min(t + 6, count - 1)])
            i = chosen[t]
            own = table + RECORD * i
            if is_sparse(&X):
                row = read_sparse(&X, i, buffer)
                residual = sparse_dot(row, w) + X.intercept * w[d] - own[CORNER]
            else:
                read_dense(&X, i, buffer)
                residual = dot(buffer, w, d + 1) - own[CORNER]
            allow_interrupt(&work, 4 * X.row_size)
            if softness > 0:
                best = min(own[UPPER], max(own[LOWER], residual / softness))
            else:
                best = own[UPPER] if residual > 0 else own[LOWER]
            change = best - own[DUAL]
            gap += own[SHARE] * change * (residual - 0.5 * softness * (best + own[DUAL]))
            residual -= softness * own[DUAL]
            if change == 0 and fabs(residual) > margin:
                continue
            chosen[n_kept] = i
            n_kept += 1
            if change == 0:
                continue
            worst = max(worst, fabs(residual))
            new = own[DUAL] + relaxation * residual / (own[REACH] + softness)
            new = min(own[UPPER], max(own[LOWER], new))
            change, own[DUAL] = own[SHARE] * (own[DUAL] - new), new
            if is_even and not is_sparse(&X):
                add_scaled(w, change * step[0], buffer, d)
            elif not is_sparse(&X):
                for e in range(d):
                    w[e] += change * buffer[e] * step[e]
            elif is_even:
                new = change * step[0]
                for e in range(row.size):
                    w[row.columns[e]] += new * row.values[e]
            else:
                for e in range(row.size):
                    w[row.columns[e]] += change * row.values[e] * step[row.columns[e]]
            w[d] += change * X.intercept * step[d]
    return n_kept, gap, worst
