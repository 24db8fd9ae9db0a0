# Stochastic dual coordinate ascent (Shalev-Shwartz and Zhang, 2013) on sparse rows, under a
# quadratic penalty.
#
# Each row holds a dual value, which is its loss's derivative at predictors of its own. A step
# finds the value that agrees with the row's predictors once the coefficients have followed it:
#
#     own = predictors - reach * (derivative(own) - old value)

cdef double ENOUGH = 0.05  # of the disagreement may be left
cdef double SHORT_LOG_STEP = 0.2  # after one of these, softmax has about as little left

cdef enum:
    MOST_ROW_STEPS = 60


cdef inline double settle_row(
    const Targets* targets, int64_t i, double predictor, double reach, double old, double* own
) noexcept nogil:
    """Newton's method, held between the two predictors."""
    cdef double low = min(own[0], predictor), high = max(own[0], predictor), at = own[0], error
    cdef double allowed = ENOUGH * (high - low)
    cdef Terms terms
    cdef int _
    for _ in range(MOST_ROW_STEPS):
        own[0] = at
        scalar_loss(targets, at, targets.y[i], False, &terms)
        error = at - predictor + reach * (vfirst(terms.derivative) - old)
        if not fabs(error) > allowed:
            break
        low, high = (low, at) if error > 0 else (at, high)
        at -= error / (1 + reach * vfirst(terms.curvature))
        if not low <= at <= high:
            at = 0.5 * (low + high)
        if at == own[0]:
            break
    return vfirst(terms.derivative)


cdef inline void exponentiate(const double* logs, int64_t k, double* out) noexcept nogil:
    cdef int64_t c
    memcpy(out, logs, k * 8)
    for c in range(0, k, 4):
        vstore(out + c, vexp(vmin(0.0, vload(out + c))))


cdef void settle_softmax(
    int64_t label, int64_t k, const double* predictors, double reach, const double* old,
    double* logs, double* shares, double* errors,
) noexcept nogil:
    """The same in the logarithms of the probabilities. ``shares`` ends as the derivatives."""
    cdef int64_t c, _
    cdef double give, total_give, shift, step, longest, total
    cdef double negligible = -log(100 + 100 * reach)  # such a class moves no predictor
    exponentiate(logs, k, shares)
    for _ in range(MOST_ROW_STEPS):
        shift, total_give, longest = -1.0, 0.0, 0.0
        for c in range(k):
            errors[c] = predictors[c] - logs[c] - reach * (shares[c] - (c == label) - old[c])
            give = shares[c] / (1 + reach * shares[c])
            shift, total_give = shift + give * errors[c] + shares[c], total_give + give
        shift /= total_give  # of all the predictors, so that the probabilities sum to 1
        for c in range(k):
            step = (errors[c] - shift) / (1 + reach * shares[c])
            if step > SHORT_LOG_STEP:  # from below, Newton's method overshoots an exponential
                step = min(step, log(shares[c] + (errors[c] - shift) / reach) - logs[c])
            if max(logs[c], logs[c] + step) > negligible:
                longest = max(longest, fabs(step))
            logs[c] = min(0.0, logs[c] + step)
        exponentiate(logs, k, shares)
        if not longest > SHORT_LOG_STEP:
            break
    total = 0.0
    for c in range(k):
        total += shares[c]
    shift, give = log(total), 0.0
    for c in range(k):
        logs[c], shares[c] = logs[c] - shift, shares[c] / total
        give += shares[c] if c != label else 0.0
    shares[label] = -give


def dual_steps(
    Matrix matrix, Response response, rows, steps, reaches, coef, duals, own_predictors
):
    """Settle each of the rows in turn. The last three arrays are updated in place.

    A unit of a row's weighted dual value moves a column's coefficient by its entry times its step.
    """
    cdef Source X = matrix.source
    cdef const Targets* targets = &response.targets
    cdef int64_t t, i, e, c, work = 0, count = len(rows), d = X.n_columns, k = targets.n_outputs
    cdef const int64_t* chosen = checked_rows(&X, rows)
    cdef const double* step = doubles(steps, d + 1)
    cdef const double* reach = doubles(reaches, X.n_rows)
    cdef double* w = doubles(coef, (d + 1) * k)
    cdef double* dual = doubles(duals, X.n_rows * k)
    cdef double* own = doubles(own_predictors, X.n_rows * k)
    cdef list memory = []
    cdef double* z = scratch(memory, 3 * padded(k) + row_buffer_size(&X))
    cdef double* change = z + padded(k)
    cdef double* errors = change + padded(k)
    cdef double new, weight
    cdef Row row
    if not is_sparse(&X):
        raise TypeError("dual_steps needs a sparse matrix.")
    with nogil:
        for t in range(count):
            prefetch_rows(&X, chosen, t, count)
            i = chosen[min(t + 2, count - 1)]
            prefetch(dual + i * k)
            prefetch(own + i * k)
            prefetch(reach + i)
            prefetch(targets.y + i)
            if k == 1:
                i = stored_row(&X, chosen[min(t + 1, count - 1)])
                for e in range(row_start(&X, i), row_start(&X, i + 1)):
                    prefetch(w + column_at(&X, e))
                    prefetch(step + column_at(&X, e))
            i = chosen[t]
            row, weight = read_sparse(&X, i, errors + padded(k)), weight_of(targets, i)
            sparse_predictors(&X, row, w, k, z)
            if k == 1:
                change[0] = settle_row(targets, i, z[0], reach[i], dual[i], own + i)
            elif targets.kind == SQUARED:
                for c in range(k):
                    new = z[c] - targets.y[i * k + c] + reach[i] * dual[i * k + c]
                    change[c] = new / (1 + reach[i])
            elif targets.kind == LOGISTIC:
                for c in range(k):
                    e = i * k + c
                    change[c] = settle_row(targets, e, z[c], reach[i], dual[e], own + e)
            else:
                settle_softmax(<int64_t>targets.y[i], k, z, max(reach[i], 1e-300), dual + i * k,
                               own + i * k, change, errors)
            for c in range(k):
                new = change[c]
                change[c], dual[i * k + c] = weight * (dual[i * k + c] - new), new
            if k == 1:
                new = change[0]
                for e in range(row.size):
                    w[row.columns[e]] += new * row.values[e] * step[row.columns[e]]
            else:
                for e in range(row.size):
                    c = row.columns[e]
                    add_scaled(w + c * k, row.values[e] * step[c], change, k)
            add_scaled(w + d * k, X.intercept * step[d], change, k)
            allow_interrupt(&work, 4 * row.size * k)
