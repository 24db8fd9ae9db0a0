# The rows of a primal-dual interior point method. A state, or a direction, has four lines:
#
#     p, q   the dual value's distances from its lower and its upper end, with p + q = 1
#     u, v   the residual's positive and negative parts
#
# On the central path u q = v p, and times the row's share that is the same in every row: or the
# light rows would cut every step short. With ``target`` a row's own value of it, Newton's
# equations for that leave
#
#     dp = curvature * (shift + u - v + (target - dv' dp') / p - (target + du' dp') / q)
#
# where the primes mark the predictor step, whose second-order terms the corrector takes up.


cdef inline double interior_curvature(const double* at, int64_t n) noexcept nogil:
    return at[0] * at[n] / (at[2 * n] * at[0] + at[3 * n] * at[n])


def predictor_rows(state, levels, shares):
    """The curvatures, and the derivatives that the predictor step answers; both times shares."""
    cdef int64_t i, n = len(shares)
    cdef const double* at = doubles(state, 4 * n)
    cdef const double* level = doubles(levels, n)
    cdef const double* share = doubles(shares, n)
    curvatures, derivatives = np.empty(n), np.empty((n, 1))
    cdef double* h = doubles(curvatures, n)
    cdef double* d = doubles(derivatives, n)
    with nogil:
        for i in range(n):
            h[i] = share[i] * interior_curvature(at + i, n)
            d[i] = share[i] * (at[i] - level[i]) + h[i] * (at[2 * n + i] - at[3 * n + i])
    return curvatures, derivatives


def corrector_rows(state, curvatures, shares, predicted, double barrier):
    """What the corrector step adds to those derivatives."""
    cdef int64_t i, n = len(curvatures)
    cdef const double* at = doubles(state, 4 * n)
    cdef const double* h = doubles(curvatures, n)
    cdef const double* first = doubles(predicted, 4 * n)
    cdef const double* share = doubles(shares, n)
    cdef double target, weighted = barrier * sum_of(share, n) / n
    changes = np.empty((n, 1))
    cdef double* out = doubles(changes, n)
    with nogil:
        for i in range(n):
            target = weighted / share[i]
            out[i] = h[i] * ((target - first[3 * n + i] * first[i]) / at[i]
                             - (target + first[2 * n + i] * first[i]) / at[n + i])
    return changes


def interior_direction(state, levels, shares, shift, predicted, double barrier):
    """The direction that goes with a shift of the predictors. ``predicted`` may be None.

    Also the largest shares of p or q, and of u or v, that a whole step would take away; and six
    sums: the coefficients of 1, the primal length, the dual length and their product in the
    complementarity after a step, and those of the first two in the loss.
    """
    cdef int64_t i, n = len(shares)
    cdef const double* at = doubles(state, 4 * n)
    cdef const double* level = doubles(levels, n)
    cdef const double* share = doubles(shares, n)
    cdef const double* move = doubles(shift, n)
    cdef const double* first = doubles(predicted, 4 * n)
    direction, sums = np.empty((4, n)), np.zeros(6)
    cdef double* out = doubles(direction, 4 * n)
    cdef double* result = doubles(sums, 6)
    cdef double p, q, u, v, dp, du, dv, over_p, over_q, for_u = 0.0, for_v = 0.0
    cdef vec taken = 0.0, products = 0.0, losses = 0.0
    cdef double most[4]
    cdef double target, weighted = barrier * sum_of(share, n) / n
    with nogil:
        for i in range(n):
            p, q, u, v = at[i], at[n + i], at[2 * n + i], at[3 * n + i]
            over_p, over_q = 1 / p, 1 / q
            if first != NULL:
                target = weighted / share[i]
                for_u = (target + first[2 * n + i] * first[i]) * over_q
                for_v = (target - first[3 * n + i] * first[i]) * over_p
            dp = (move[i] + u - v + for_v - for_u) / (u * over_q + v * over_p)
            # The larger part follows from the smaller, where its own formula would cancel.
            du, dv = for_u - u + u * over_q * dp, for_v - v - v * over_p * dp
            du, dv = (move[i] + dv if u > v else du), (dv if u > v else du - move[i])
            out[i], out[n + i], out[2 * n + i], out[3 * n + i] = dp, -dp, du, dv
            taken = vmax(taken, vset(-dp, dp, -du, -dv) / vset(p, q, u, v))
            products = vfma(share[i], vset(u * q + v * p, du * q + dv * p, (v - u) * dp,
                                           (dv - du) * dp), products)
            losses = vfma(share[i], vset(u + level[i] * (v - u), du - level[i] * move[i], 0, 0),
                          losses)
        vstore(most, losses)
        result[4], result[5] = most[0], most[1]
        vstore(result, products)
        vstore(most, taken)
    return direction, max(most[0], most[1]), max(most[2], most[3]), sums


def interior_gap(state, direction, shares, double length):
    """The loss's share of the duality gap, once the residuals alone have gone on so far."""
    cdef int64_t i, n = len(shares)
    cdef const double* at = doubles(state, 4 * n)
    cdef const double* step = doubles(direction, 4 * n)
    cdef const double* share = doubles(shares, n)
    cdef double residual, gap = 0.0
    with nogil:
        for i in range(n):
            residual = at[2 * n + i] - at[3 * n + i] + length * (step[2 * n + i] - step[3 * n + i])
            gap += share[i] * max(residual * at[n + i], -residual * at[i])
    return gap
