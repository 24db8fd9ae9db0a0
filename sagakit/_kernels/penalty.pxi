# The elastic net: its prox, its value and its share of the duality gap.

cdef struct Net:
    double l1
    double l2
    const double* factors  # finite, one for each column; NULL for ones
    bint positive


cdef class ElasticNet:
    """``sum_j factors[j] * (l1 * |w_j| + l2 / 2 * w_j ** 2)``, with ``w >= 0`` if positive."""

    cdef Net net
    cdef object factors

    def __init__(self, double l1, double l2, factors, bint positive):
        self.factors = factors
        self.net.l1 = l1
        self.net.l2 = l2
        self.net.factors = doubles(factors, 0)
        self.net.positive = positive

    def value(self, coef):
        cdef int64_t j, c, n_columns = coef.shape[0] - 1, k = coef.shape[1]
        cdef const double* w = doubles(coef, 0)
        cdef double size, own, total = 0.0
        with nogil:
            for j in range(n_columns):
                own = 0.0
                for c in range(k):
                    size = fabs(w[j * k + c])
                    own += size * (self.net.l1 + 0.5 * self.net.l2 * size)
                total += factor_of(&self.net, j) * own
        return total

    def gap(self, coef, gradient, noise, double scale):
        """Fenchel-Young gap between ``coef`` and ``-scale * gradient``, over the columns.

        Column j of the gradient is known to within ``noise[j]``. Returns the gap where the
        conjugate is finite, and the largest multiple of the gradient (at most 1) that stays within
        the l1 bounds. That is 0 if an unpenalised column's gradient is not zero.
        """
        cdef int64_t j, c, n_columns = coef.shape[0] - 1, k = coef.shape[1]
        cdef const double* w = doubles(coef, 0)
        cdef const double* g = doubles(gradient, n_columns * k)
        cdef const double* error = doubles(noise, n_columns)
        cdef double l1, l2, pull, size, excess, slack, squares, total = 0.0, feasible = 1.0
        cdef double largest
        with nogil:
            for j in range(n_columns):
                l1 = self.net.l1 * factor_of(&self.net, j)
                l2 = self.net.l2 * factor_of(&self.net, j)
                squares = largest = slack = 0.0
                for c in range(k):
                    # Of the gradients within the noise, take the nearest to optimality.
                    size = fabs(w[j * k + c])
                    pull = -scale * g[j * k + c]
                    excess = copysign(l1 + l2 * size, w[j * k + c]) if size > 0 else 0.0
                    pull += min(error[j], max(-error[j], excess - pull))
                    if fabs(pull - excess) <= 4e-16 * error[j]:
                        pull = excess
                    excess = pull if self.net.positive else fabs(pull)
                    largest = max(largest, excess)
                    excess = max(excess - l1, 0.0)
                    # Both terms are non-negative, so nothing cancels.
                    squares += (excess - l2 * size) * (excess - l2 * size)
                    slack += size * (l1 + excess) - pull * w[j * k + c]
                total += slack + (0.5 * squares / l2 if l2 > 0 else 0.0)
                if largest > l1 and (l1 > 0 or l2 == 0):
                    feasible = min(feasible, l1 / largest)
        return total, feasible


cdef inline double factor_of(const Net* net, int64_t j) noexcept nogil:
    return net.factors[j] if net.factors != NULL else 1.0


cdef inline vec shrink(vec x, vec threshold, vec barrier) noexcept nogil:
    """Soft thresholding. ``barrier`` is infinite where x may not be negative, and else zero."""
    return x - vmin(threshold, vmax(-threshold - barrier, x))
