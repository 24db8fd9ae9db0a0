# The elastic net's prox.

cdef inline double l1_of(const Net* net, int64_t j) noexcept nogil:
    return net.l1 * net.factors[2 * j] if net.factors != NULL else net.l1


cdef inline double l2_of(const Net* net, int64_t j) noexcept nogil:
    return net.l2 * net.factors[2 * j + 1] if net.factors != NULL else net.l2


cdef inline vec shrink(vec x, vec threshold, vec barrier) noexcept nogil:
    """Soft thresholding. ``barrier`` is infinite where x may not be negative, and else zero."""
    return x - vmin(threshold, vmax(-threshold - barrier, x))
