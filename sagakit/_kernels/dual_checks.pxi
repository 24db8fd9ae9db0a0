# What the exact solvers must check of a dual point, and of the rounding of a minimum.


cdef inline bint is_within(const double* values, int64_t size, double limit) noexcept nogil:
    cdef bint is_inside = True
    cdef int64_t c
    for c in range(size):  # with no branch
        is_inside &= fabs(values[c]) < limit
    return is_inside


def first_violated(gradients, l1_weights, noise, strengths, bint positive):
    """The first strength at which a column's gradient may pass that multiple of its l1 weight.

    ``gradients`` has the outputs of one strength after another. An infinite weight never counts.
    """
    cdef int64_t j, c, n_columns = len(l1_weights), first = len(strengths)
    cdef int64_t width = gradients.shape[1], k = width // first
    cdef const double* g = doubles(gradients, n_columns * width)
    cdef const double* l1 = doubles(l1_weights, n_columns)
    cdef const double* error = doubles(noise, n_columns)
    cdef const double* strength = doubles(strengths, first)
    cdef double correlation, weakest = INFINITY
    cdef int64_t point
    with nogil:
        for c in range(first):
            weakest = min(weakest, strength[c])
        for j in range(n_columns):
            if is_within(g + j * width, width, weakest * l1[j] - error[j]):
                continue
            point = 0
            while point < first:
                for c in range(j * width + point * k, j * width + (point + 1) * k):
                    correlation = -g[c] if positive else fabs(g[c])
                    if not correlation + error[j] <= strength[point] * l1[j]:
                        first = point
                point += 1
    return first


def rounded_gaps(
    coefs, intercepts, values, gaps, mean_squares, centre, double precision, double curvature,
    double allowed, bint is_softmax,
):
    """The relative gaps of minima that are then rounded to this precision; inf past ``allowed``.

    Undoing the centring rounds too. The loss's ``curvature`` turns that error into a loss.
    """
    cdef int64_t t, j, c, count = coefs.shape[0], d = coefs.shape[1] - 1, k = coefs.shape[2]
    cdef const double* w = doubles(coefs, count * (d + 1) * k)
    cdef const double* intercept = doubles(intercepts, count * k)
    cdef const double* value = doubles(values, count)
    cdef const double* gap = doubles(gaps, count)
    cdef const double* square = doubles(mean_squares, d)
    cdef const double* mean = doubles(centre, d)
    cdef double size, spread, total, worst
    result = np.empty(count)
    cdef double* out = doubles(result, 0)
    for t in range(count):
        total = worst = 0.0
        for c in range(k):
            spread = precision * fabs(intercept[t * k + c])
            for j in range(d):
                size = fabs(w[(t * (d + 1) + j) * k + c])
                if size != 0:
                    spread += size * precision * sqrt(fabs(square[j]))
                    spread += size * 2 * EPSILON * fabs(mean[j]) if mean != NULL else 0.0
            total += spread * spread
            worst = max(worst, spread * spread)
        if is_softmax and total < INFINITY:  # it goes by its worst class, but NaN must come through
            total = worst
        total = sqrt(gap[t]) + sqrt(curvature * total)
        total = total * total / value[t]
        out[t] = total if total <= allowed and value[t] > 0 else INFINITY
    return result
