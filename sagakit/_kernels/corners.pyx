"""The work on each row under a loss that is linear on either side of a corner.

A row's residual is its predictor less its corner. Its dual value lies between ``-level`` and
``1 - level``, which are the loss's two slopes. ``shares`` are the rows' shares of the weight.
"""

import numpy as np

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"
include "products.pxi"
include "interior_rows.pxi"
include "row_blocks.pxi"
include "corner_steps.pxi"


def corner_sums(residuals, duals, levels, shares):
    """The mean loss, its share of the duality gap, and the dual values' mean square."""
    cdef int64_t i, n = len(residuals)
    cdef const double* r = doubles(residuals, n)
    cdef const double* dual = doubles(duals, n)
    cdef const double* level = doubles(levels, n)
    cdef const double* share = doubles(shares, n)
    cdef double slope, loss = 0.0, gap = 0.0, square = 0.0, part = 0.0
    with nogil:
        for i in range(n):
            slope = (r[i] > 0) - level[i]
            part += share[i] * slope * r[i]
            gap += share[i] * (slope - dual[i]) * r[i]
            square += share[i] * dual[i] * dual[i]
            if i & 255 == 255:  # short sums keep the last digits
                loss, part = loss + part, 0.0
    return loss + part, gap, square


def smoothed_rows(residuals, levels, shares, sharpness, double width):
    """Round each corner off, over the residuals within ``width / sharpness`` of zero.

    Give the derivatives times the shares, and the rows that lie on that curved part.
    """
    cdef int64_t i, count = 0, n = len(residuals)
    cdef const double* r = doubles(residuals, n)
    cdef const double* level = doubles(levels, n)
    cdef const double* share = doubles(shares, n)
    cdef const double* sharp = doubles(sharpness, n)
    derivatives, rows = np.empty((n, 1)), np.empty(n + 1, np.int64)
    cdef double* out = doubles(derivatives, n)
    cdef int64_t* inside = integers(rows, n + 1)
    cdef double place, scale = 0.5 / width
    with nogil:
        for i in range(n):
            place = r[i] * sharp[i] * scale
            out[i] = share[i] * (vfirst(vmin(1.0, vmax(0.0, place + 0.5))) - level[i])
            inside[count] = i
            count += fabs(place) < 0.5
    return derivatives, rows[:count].copy()


def smoothed_slopes(residuals, levels, shares, sharpness, double width, shift, lengths):
    """The derivative of that mean loss along ``shift``, at four multiples of it."""
    cdef int64_t i, n = len(residuals)
    cdef const double* r = doubles(residuals, n)
    cdef const double* level = doubles(levels, n)
    cdef const double* share = doubles(shares, n)
    cdef const double* sharp = doubles(sharpness, n)
    cdef const double* move = doubles(shift, n)
    cdef double scale = 0.5 / width
    cdef vec place, total = 0.0, length = vload(doubles(lengths, 4))
    slopes = np.empty(4)
    with nogil:
        for i in range(n):
            place = vfma(vfma(length, move[i], r[i]), sharp[i] * scale, 0.5)
            total = total + (vmin(1.0, vmax(0.0, place)) - level[i]) * (share[i] * move[i])
    vstore(doubles(slopes, 4), total)
    return slopes
