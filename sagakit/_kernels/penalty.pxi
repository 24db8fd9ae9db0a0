# The elastic net's prox.

cdef inline double l1_of(const Net* net, int64_t j) noexcept nogil:
    return net.own[4 * j] if net.own != NULL else net.l1


cdef inline double l2_of(const Net* net, int64_t j) noexcept nogil:
    return net.own[4 * j + 1] if net.own != NULL else net.l2


cdef inline double lower_of(const Net* net, int64_t j) noexcept nogil:
    return net.own[4 * j + 2] if net.own != NULL else 0.0 if net.positive else -INFINITY


cdef inline double upper_of(const Net* net, int64_t j) noexcept nogil:
    return net.own[4 * j + 3] if net.own != NULL else INFINITY


cdef inline vec clip(vec x, vec lower, vec upper) noexcept nogil:
    return vmin(upper, vmax(lower, x))


cdef inline vec shrink(vec x, vec threshold, vec barrier) noexcept nogil:
    """Soft thresholding. ``barrier`` is infinite where x may not be negative, and else zero."""
    return x - vmin(threshold, vmax(-threshold - barrier, x))
