# The elastic net's prox.

cdef inline double factor_of(const Net* net, int64_t j) noexcept nogil:
    return net.factors[j] if net.factors != NULL else 1.0


cdef inline vec shrink(vec x, vec threshold, vec barrier) noexcept nogil:
    """Soft thresholding. ``barrier`` is infinite where x may not be negative, and else zero."""
    return x - vmin(threshold, vmax(-threshold - barrier, x))
