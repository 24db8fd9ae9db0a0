# Steps that cost a row's stored entries.
#
# Each column has one record: its coefficients, its means, the time up to which it has caught up,
# and its step. A step adds only the row's own part to the record. The mean's part and the prox
# wait, with those of the following steps, until a row holds the column again.

cdef struct Records:
    double* start
    int64_t lanes
    int64_t stride
    int64_t spare  # a column with a step of zero, to fill the last vector of a row
    double* visited  # the row in hand: values, then coefficients, means and steps, in vectors
    double** addresses  # and its records
    double* zeros


cdef inline double* record_of(const Records* records, int64_t column) noexcept nogil:
    return records.start + column * records.stride


cdef inline void catch_up_four(
    const Laziness* lazy, const int32_t* columns, double** addresses, int offset, double now,
    Span* span, vec* missed, vec* step, vec* factor,
) noexcept nogil:
    """Move the clocks of four records to ``now`` and say what they missed."""
    cdef vec last, rate = lazy.rate
    cdef double* pairs[4]
    cdef int r
    factor[0] = 1.0
    if lazy.factors != NULL:
        for r in range(4):
            pairs[r] = <double*>lazy.factors + 2 * <int64_t>columns[r]
        vload_pairs(pairs, 0, factor, &rate)
    vload_pairs(addresses, offset, &last, step)
    for r in range(4):
        addresses[r][offset] = now
    missed[0] = now - last
    span[0] = span_of(lazy, missed[0], step[0], factor[0], rate)


cdef inline vec next_four(
    const Records* records, Row row, int64_t e, int32_t* columns, double** addresses
) noexcept nogil:
    """The values, columns and records of four entries from e on."""
    cdef int64_t r, last = row.size - 1
    if e + 4 <= row.size:
        for r in range(4):
            columns[r] = row.columns[e + r]
            addresses[r] = record_of(records, columns[r])
        return vload(row.values + e)
    for r in range(4):
        columns[r] = row.columns[min(e + r, last)]
        columns[r] = columns[r] if e + r <= last else records.spare
        addresses[r] = record_of(records, columns[r])
    return vif_less(
        vset(0, 1, 2, 3), row.size - e,
        vset(row.values[e], row.values[min(e + 1, last)], row.values[min(e + 2, last)], 0), 0.0,
    )


cdef inline double visit_one_output(
    const Laziness* lazy, const Records* records, Row row, double now, bint store
) noexcept nogil:
    """Bring the row's coefficients up to date in ``visited``, and return its margin."""
    cdef int32_t columns[4]
    cdef double** addresses
    cdef double* kept
    cdef int64_t e
    cdef Span span
    cdef vec x, w, mean, missed, step, factor, total = 0.0
    for e in range(0, row.size, 4):
        addresses, kept = records.addresses + e, records.visited + 4 * e
        x = next_four(records, row, e, columns, addresses)
        vload_pairs(addresses, 0, &w, &mean)
        catch_up_four(lazy, columns, addresses, 2, now, &span, &missed, &step, &factor)
        w = catch_up(lazy, span, w, mean, missed, step, factor)
        total = vfma(x, w, total)
        if store:
            vstore_pairs(addresses, 0, w, mean)
        vstore(kept, x)
        vstore(kept + 4, w)
        vstore(kept + 8, mean)
        vstore(kept + 12, step * x)
    return vsum(total)


cdef inline void update_one_output(
    const Records* records, int64_t size, double direct, double into_mean
) noexcept nogil:
    cdef int64_t e
    cdef const double* kept
    for e in range(0, size, 4):
        kept = records.visited + 4 * e
        vstore_pairs(
            records.addresses + e, 0,
            vfma(-direct, vload(kept + 12), vload(kept + 4)),
            vfma(into_mean, vload(kept), vload(kept + 8)),
        )


cdef inline void visit_classes(
    const Laziness* lazy, const Records* records, Row row, double now, double* z
) noexcept nogil:
    """Bring the row's coefficients up to date, and add its margins to z."""
    cdef int32_t columns[4]
    cdef double* addresses[4]
    cdef double parts[6][4]
    cdef int64_t e, r, c, lanes = records.lanes
    cdef Span span, own
    cdef vec w, missed, step, factor
    for e in range(0, row.size, 4):
        for r in range(e + 8, min(e + 12, row.size)):
            prefetch_span(<char*>record_of(records, row.columns[r]), records.stride * 8)
        next_four(records, row, e, columns, addresses)
        catch_up_four(lazy, columns, addresses, 2 * lanes, now, &span, &missed, &step, &factor)
        vstore(parts[0], span.kept)
        vstore(parts[1], span.reach)
        vstore(parts[2], span.l1)
        vstore(parts[3], missed)
        vstore(parts[4], step)
        vstore(parts[5], factor)
        for r in range(min(4, row.size - e)):
            own.kept, own.reach, own.l1 = parts[0][r], parts[1][r], parts[2][r]
            for c in range(0, lanes, 4):
                w = catch_up(lazy, own, vload(addresses[r] + c), vload(addresses[r] + lanes + c),
                             parts[3][r], parts[4][r], parts[5][r])
                vstore(addresses[r] + c, w)
                vstore(z + c, vfma(row.values[e + r], w, vload(z + c)))


cdef inline void update_classes(
    const Records* records, Row row, double direct, double into_mean, const double* change
) noexcept nogil:
    cdef int64_t e, c, lanes = records.lanes
    cdef double* record
    cdef vec to_coef, to_mean
    for e in range(row.size):
        record = record_of(records, row.columns[e])
        to_coef = -direct * record[2 * lanes + 1] * row.values[e]
        to_mean = into_mean * row.values[e]
        for c in range(0, lanes, 4):
            vstore(record + c, vfma(to_coef, vload(change + c), vload(record + c)))
            if into_mean != 0:
                vstore(record + lanes + c,
                       vfma(to_mean, vload(change + c), vload(record + lanes + c)))


cdef inline void visit(
    const Laziness* lazy, const Records* records, Row row, double now, bint store,
    const double* intercept, int64_t k, double* z,
) noexcept nogil:
    if k == 1:
        z[0] = intercept[0] + visit_one_output(lazy, records, row, now, store)
    else:
        memcpy(z, intercept, k * 8)
        visit_classes(lazy, records, row, now, z)


cdef void settle(
    const Laziness* lazy, const Records* records, const Plan* plan, double now, double* coef,
    double* z,
) noexcept nogil:
    """Bring every column up to date, as a row of zeros that held them all would, and copy out."""
    cdef int32_t columns[4]
    cdef int64_t first, r, c, k = plan.k
    cdef const double* record
    cdef Row row
    row.values, row.columns = records.zeros, columns
    for first in range(0, plan.X.n_columns, 4):
        row.size = min(4, plan.X.n_columns - first)
        for r in range(row.size):
            columns[r] = first + r
        visit(lazy, records, row, now, True, records.zeros, k, z)
        for r in range(first, first + row.size):
            record = record_of(records, r)
            for c in range(k):
                coef[r * k + c] = record[c]
                plan.mean[r * k + c] = record[records.lanes + c]


cdef Records make_records(const Plan* plan, list memory) except *:
    cdef int64_t j, c, k = plan.k, lanes = plan.targets.lanes
    cdef double* record
    cdef Records records
    records.lanes = lanes
    records.stride = padded(2 * lanes + 2)
    records.spare = plan.X.n_columns
    records.start = scratch(memory, (plan.X.n_columns + 1) * records.stride)
    records.visited = scratch(memory, 5 * plan.X.longest + padded(k))
    records.addresses = <double**>(records.visited + 4 * plan.X.longest)
    records.zeros = records.visited + 5 * plan.X.longest
    with nogil:
        for j in range(plan.X.n_columns):
            record = record_of(&records, j)
            for c in range(k):
                record[c] = plan.coef[j * k + c]
                record[lanes + c] = plan.mean[j * k + c]
            record[2 * lanes + 1] = plan.steps[j]
    return records


cdef Laziness make_laziness(const Plan* plan, bint exact, list memory) except *:
    cdef const Net* net = plan.net
    cdef int64_t j
    cdef double* pairs = NULL
    cdef Laziness lazy
    lazy.l1, lazy.l2 = net.l1, net.l2
    lazy.barrier = INFINITY if net.positive else 0.0
    lazy.smooth = net.l1 == 0 and not net.positive
    lazy.geometric = exact and net.l2 > 0
    lazy.may_cross = exact and not lazy.smooth and plan.rule != SGD
    lazy.rate = log1p(plan.steps[0] * net.l2)
    if net.factors != NULL:
        pairs = scratch(memory, 2 * (plan.X.n_columns + 1))
        for j in range(plan.X.n_columns):
            pairs[2 * j] = net.factors[j]
            pairs[2 * j + 1] = log1p(plan.steps[j] * net.l2 * net.factors[j])
    lazy.factors = pairs
    return lazy


def sparse_steps(Steps run, bint exact):
    """Take the steps on a CSR matrix; ``exact`` gives the dense iterates, and else merged steps.

    Exact steps need one step for all columns (but for zeros, where there are penalty factors), and
    no penalty factors if ``lengths`` meets an l2 term.
    """
    cdef const Plan* plan = &run.plan
    cdef const Source* X = plan.X
    cdef int64_t t, c, k = plan.k, last = X.n_columns * k, work = 0
    cdef Records records = make_records(plan, run.memory)
    cdef Laziness lazy = make_laziness(plan, exact, run.memory)
    cdef double* buffer = scratch(run.memory, row_buffer_size(X) + 2 * padded(k))
    cdef double* z = buffer + row_buffer_size(X)
    cdef double* other_z = z + padded(k)
    cdef double* intercept = plan.coef + last
    cdef double* intercept_mean = plan.mean + last
    cdef double length = 1.0, now = 0.0
    cdef Multipliers times
    cdef Row row
    with nogil:
        for t in range(plan.count):
            prefetch_step(plan, t)
            row = read_sparse(X, plan.rows[t], buffer)
            if plan.rule == SARAH and t > 0:
                visit(&lazy, &records, row, now - 1, True, plan.other + last, k, other_z)
            elif needs_other_margins(plan):
                sparse_margins(X, row, plan.other, k, other_z)
            visit(&lazy, &records, row, now, False, intercept, k, z)
            find_change(plan, plan.rows[t], z, other_z)
            times = multipliers(plan, t)
            if plan.lengths != NULL:
                length = plan.lengths[t]
            if k == 1:
                update_one_output(
                    &records, row.size, length * times.direct * z[0], times.into_mean * z[0]
                )
            else:
                update_classes(&records, row, length * times.direct, times.into_mean, z)
            if plan.rule == SARAH:
                memcpy(plan.other + last, intercept, k * 8)
            for c in range(k):
                intercept_mean[c] += X.intercept * times.into_mean * z[c]
                intercept[c] -= length * plan.steps[X.n_columns] * (
                    X.intercept * times.direct * z[c] + intercept_mean[c]
                )
            if lazy.geometric and plan.lengths != NULL and lazy.rate > 0:
                now += log1p(length * plan.steps[0] * lazy.l2) / lazy.rate
            else:
                now += length
            allow_interrupt(&work, 4 * row.size * k)
        if plan.rule == SARAH and plan.count > 0:
            settle(&lazy, &records, plan, now - 1, plan.other, z)
        settle(&lazy, &records, plan, now, plan.coef, z)


def sparse_dual_averaging(Steps run):
    """Add the steps' gradients to ``mean``. Iterates follow from it, so none is stored."""
    cdef const Plan* plan = &run.plan
    cdef const Source* X = plan.X
    cdef int64_t t, c, e, j, k = plan.k, work = 0
    cdef Coordinates at = coordinates(plan, run.memory)
    cdef double* buffer = scratch(run.memory, row_buffer_size(X) + 2 * padded(k))
    cdef double* z = buffer + row_buffer_size(X)
    cdef double x, age, w
    cdef Row row
    with nogil:
        for t in range(plan.count):
            prefetch_step(plan, t)
            row = read_sparse(X, plan.rows[t], buffer)
            age = plan.n_done + t
            memset(z, 0, k * 8)
            for e in range(row.size + 1):
                j = row.columns[e] if e < row.size else X.n_columns
                x = (row.values[e] if e < row.size else X.intercept) / (1.0 + age * at.decay[j])
                for c in range(k):
                    w = plan.other[j * k + c] - at.step[j] * plan.mean[j * k + c]
                    z[c] += x * vfirst(shrink(w, age * at.threshold[j], at.barrier[j]))
            find_change(plan, plan.rows[t], z, z + padded(k))
            for c in range(k):
                z[c] *= multipliers(plan, t).into_mean
            add_sparse_row(X, row, plan.mean, k, z)
            allow_interrupt(&work, 4 * row.size * k)
