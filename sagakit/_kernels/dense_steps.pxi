# Steps that update every coefficient: a dot product, then one sweep for step, prox and mean.

cdef struct Coordinates:
    # For each column and the intercept, at the full step.
    double* step
    double* threshold  # step * l1
    double* decay  # step * l2
    double* damping  # 1 / (1 + decay)
    double* barrier


cdef Coordinates coordinates(const Plan* plan, list memory) except *:
    cdef int64_t j, width = plan.X.width, n_columns = plan.X.n_columns
    cdef Coordinates at
    at.step = scratch(memory, 5 * width)
    at.threshold = at.step + width
    at.decay = at.threshold + width
    at.damping = at.decay + width
    at.barrier = at.damping + width
    memcpy(at.step, plan.steps, (n_columns + 1) * 8)
    for j in range(n_columns):
        at.threshold[j] = at.step[j] * plan.net.l1 * factor_of(plan.net, j)
        at.decay[j] = at.step[j] * plan.net.l2 * factor_of(plan.net, j)
        at.barrier[j] = INFINITY if plan.net.positive else 0.0
    for j in range(width):
        at.damping[j] = 1.0 / (1.0 + at.decay[j])
    return at


cdef inline void constant_step(
    Coordinates at, int64_t width, const double* x, double direct, double into_mean, bint smooth,
    double* w, double* mean,
) noexcept nogil:
    cdef int64_t j
    cdef vec value, drift, moved
    for j in range(0, width, 4):
        value = vload(x + j)
        drift = vfma(into_mean, value, vload(mean + j))
        vstore(mean + j, drift)
        moved = vload(w + j) - vload(at.step + j) * vfma(direct, value, drift)
        if not smooth:
            moved = shrink(moved, vload(at.threshold + j), vload(at.barrier + j))
        vstore(w + j, moved * vload(at.damping + j))


cdef inline void varying_step(
    Coordinates at, int64_t width, const double* x, double direct, double into_mean,
    double length, double prox_length, const double* origin, double* w, double* mean,
) noexcept nogil:
    cdef int64_t j
    cdef vec value, drift, moved
    for j in range(0, width, 4):
        value = vload(x + j)
        drift = vfma(into_mean, value, vload(mean + j))
        vstore(mean + j, drift)
        moved = vload(origin + j) - length * vload(at.step + j) * vfma(direct, value, drift)
        moved = shrink(moved, prox_length * vload(at.threshold + j), vload(at.barrier + j))
        vstore(w + j, moved / vfma(prox_length, vload(at.decay + j), 1.0))


def dense_steps(Steps run):
    """Take the steps at a cost of all the columns each. Sparse rows are expanded."""
    cdef const Plan* plan = &run.plan
    cdef const Source* X = plan.X
    cdef int64_t t, c, a, k = plan.k, width = X.width, size = k * width, work = 0
    cdef Coordinates at = coordinates(plan, run.memory)
    cdef double* x = scratch(run.memory, width + 2 * padded(k) + 4 * size)
    cdef double* z = x + width
    cdef double* other_z = z + padded(k)
    cdef double* w = other_z + padded(k)
    cdef double* mean = w + size
    cdef double* other = mean + size
    cdef double* iterate_sum = other + size
    cdef double* arrays[4]
    arrays[:] = [plan.coef, plan.mean, plan.other, plan.iterate_sum]
    cdef bint smooth = plan.net.l1 == 0 and not plan.net.positive
    cdef Multipliers times
    cdef double direct, into_mean
    with nogil:
        for a in range(4):
            if arrays[a] != NULL:
                by_class(X, k, arrays[a], w + a * size)
        for t in range(plan.count):
            prefetch_step(plan, t)
            read_dense(X, plan.rows[t], x)
            for c in range(k):
                z[c] = dot(x, w + c * width, width)
                if needs_other_margins(plan):
                    other_z[c] = dot(x, other + c * width, width)
            find_change(plan, plan.rows[t], z, other_z)
            if plan.rule == SARAH:
                memcpy(other, w, size * 8)
            times = multipliers(plan, t)
            for c in range(k):
                a, direct, into_mean = c * width, times.direct * z[c], times.into_mean * z[c]
                if plan.rule == DUAL_AVERAGING:
                    varying_step(at, width, x, direct, into_mean, 1.0, plan.n_done + t + 1,
                                 other + a, w + a, mean + a)
                elif plan.lengths != NULL:
                    varying_step(at, width, x, direct, into_mean, plan.lengths[t],
                                 plan.lengths[t], w + a, w + a, mean + a)
                else:
                    constant_step(at, width, x, direct, into_mean, smooth, w + a, mean + a)
            if plan.iterate_sum != NULL:
                add_scaled(iterate_sum, 1.0, w, size)
            allow_interrupt(&work, size)
        for a in range(4):
            if arrays[a] != NULL:
                by_column(X, k, w + a * size, arrays[a])
