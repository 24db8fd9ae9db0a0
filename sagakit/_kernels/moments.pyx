"""Summaries of the data: column moments and ranges, row norms and Gram matrices."""

from cython.parallel cimport prange

import numpy as np

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"


cdef void add_moments(
    const Source* X, const double* weights, int64_t start, int64_t stop, double* buffer,
    double* total,
) noexcept nogil:
    """Dense: the sums, then the sums of squares. Sparse: the two side by side for each column."""
    cdef int64_t i, j
    cdef double weight, weighted
    cdef double* pair
    cdef vec x
    cdef Row row
    for i in range(start, stop):
        weight = weights[i] if weights != NULL else 1.0
        if is_sparse(X):
            row = read_sparse(X, i, buffer)
            for j in range(row.size):
                pair = total + 2 * <int64_t>row.columns[j]
                weighted = weight * row.values[j]
                pair[0], pair[1] = pair[0] + weighted, pair[1] + weighted * row.values[j]
        else:
            read_dense(X, i, buffer)
            for j in range(0, X.width, 4):
                x = vload(buffer + j)
                vstore(total + j, vfma(weight, x, vload(total + j)))
                vstore(total + X.width + j, vfma(weight * x, x, vload(total + X.width + j)))


def column_moments(Matrix matrix, weights):
    """Each column's weighted sum and sum of squares."""
    cdef const Source* X = &matrix.source
    cdef int part, n_parts = threads_for(X.n_stored - X.width, matrix.n_threads)
    cdef int64_t room = row_buffer_size(X) + 16, size = 2 * X.width + 16
    cdef list memory = []
    cdef double* buffers = scratch(memory, n_parts * room)
    cdef const double* weight = doubles(weights, X.n_rows)
    parts = np.zeros((n_parts, size))
    cdef double* totals = doubles(parts, 0)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        add_moments(X, weight, X.n_rows * part // n_parts, X.n_rows * (part + 1) // n_parts,
                    buffers + part * room, totals + part * size)
    total = parts.sum(axis=0)[:2 * X.width]
    total = total.reshape(-1, 2).T if is_sparse(X) else total.reshape(2, -1)
    return total[0, :X.n_columns], total[1, :X.n_columns]


cdef inline double squared_norm(
    const Source* X, int64_t i, const double* scales, double* buffer
) noexcept nogil:
    cdef int64_t j
    cdef double total = X.intercept * scales[X.n_columns]
    cdef vec x, lanes = 0.0
    cdef Row row
    if is_sparse(X):
        row = read_sparse(X, i, buffer)
        for j in range(row.size):
            total += row.values[j] * row.values[j] * scales[row.columns[j]]
        return total
    read_dense(X, i, buffer)
    for j in range(0, X.width, 4):
        x = vload(buffer + j)
        lanes = vfma(x * x, vload(scales + j), lanes)
    return vsum(lanes)


def row_norms(Matrix matrix, scales):
    """``sum_j scales[j] * X[i, j] ** 2`` for each row, the intercept's column included."""
    cdef const Source* X = &matrix.source
    cdef int part, n_parts = threads_for(X.n_stored, matrix.n_threads)
    cdef int64_t i, room = row_buffer_size(X) + 16
    cdef list memory = []
    cdef double* scale = scratch(memory, X.width + n_parts * room)
    memcpy(scale, doubles(scales, X.n_columns + 1), (X.n_columns + 1) * 8)
    result = np.empty(X.n_rows)
    cdef double* out = doubles(result, 0)
    for part in prange(n_parts, nogil=True, num_threads=n_parts, schedule="static"):
        for i in range(X.n_rows * part // n_parts, X.n_rows * (part + 1) // n_parts):
            out[i] = squared_norm(X, i, scale, scale + X.width + part * room)
    return result


def sparse_gram(Matrix matrix, rows, weights):
    """``X[rows].T @ diag(weights) @ X[rows]`` for a CSR matrix, the intercept's column included."""
    cdef const Source* X = &matrix.source
    cdef int64_t t, a, b, count = len(rows), side = X.n_columns + 1
    cdef const int64_t* chosen = checked_rows(X, rows)
    cdef const double* weight = doubles(weights, count)
    cdef list memory = []
    cdef double* buffer = scratch(memory, row_buffer_size(X))
    half = np.zeros((side, side))  # each pair of columns once, on either side of the diagonal
    cdef double* total = doubles(half, 0)
    cdef double* line
    cdef double weighted
    cdef Row row
    with nogil:
        for t in range(count):
            prefetch_rows(X, chosen, t, count)
            row = read_sparse(X, chosen[t], buffer)
            for a in range(row.size):
                line = total + row.columns[a] * side
                weighted = weight[t] * row.values[a]
                for b in range(a):
                    line[row.columns[b]] += weighted * row.values[b]
                line[row.columns[a]] += 0.5 * weighted * row.values[a]
                line[side - 1] += weighted * X.intercept
            total[side * side - 1] += 0.5 * weight[t] * X.intercept
    return half + half.T


def dense_rows(Matrix matrix, rows):
    """The given rows as an array, with the intercept's column last."""
    cdef const Source* X = &matrix.source
    cdef int64_t t, count = len(rows), width = X.n_columns + 1
    cdef const int64_t* chosen = checked_rows(X, rows)
    result = np.empty(count * width + 4)  # each row's padding is overwritten by the next
    cdef double* out = doubles(result, count * width)
    with nogil:
        for t in range(count):
            prefetch_rows(X, chosen, t, count)
            read_dense(X, chosen[t], out + t * width)
    return result[:count * width].reshape(count, width)


def column_ranges(Matrix matrix, groups, int64_t n_groups):
    """The least and the greatest value of each column within each group of rows."""
    cdef const Source* X = &matrix.source
    cdef int64_t i, j, width = X.width
    cdef const int64_t* group = integers(groups, X.n_rows)
    sizes = np.bincount(groups, minlength=n_groups).reshape(n_groups, 1)  # refuses a stray group
    table = np.zeros((n_groups, 3, width))  # the least, the greatest, and the entries seen
    table[:, 0], table[:, 1] = INFINITY, -INFINITY
    cdef double* start = doubles(table, 0)
    cdef double* seen
    cdef list memory = []
    cdef double* buffer = scratch(memory, row_buffer_size(X))
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            if is_sparse(X):
                row = read_sparse(X, i, buffer)
                for j in range(row.size):
                    seen = start + 3 * width * group[i] + row.columns[j]
                    seen[0] = min(seen[0], row.values[j])
                    seen[width] = max(seen[width], row.values[j])
                    seen[2 * width] += 1
            else:
                read_dense(X, i, buffer)
                for j in range(0, width, 4):
                    seen = start + 3 * width * group[i] + j
                    vstore(seen, vmin(vload(seen), vload(buffer + j)))
                    vstore(seen + width, vmax(vload(seen + width), vload(buffer + j)))
    least, greatest, counts = table[:, :, :X.n_columns].transpose(1, 0, 2)
    zeros = np.where((counts < sizes) & is_sparse(X), 0.0, np.nan)
    return np.fmin(least, zeros), np.fmax(greatest, zeros)
