"""Summaries of the data: column moments and ranges, row norms and Gram matrices."""

import numpy as np

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"
include "sparse_row_gram.pxi"
include "tile_products.pxi"
include "grams.pxi"
include "softmax_grams.pxi"
include "factor_sums.pxi"


cdef void add_moments(
    const Source* X, const double* weights, int64_t start, int64_t stop, double* buffer,
    double* total,
) noexcept nogil:
    """Dense: the sums, then the sums of squares. Sparse: the two side by side for each column."""
    cdef int64_t i, j
    cdef double weight, weighted
    cdef double* pair
    cdef Row row
    if not is_sparse(X):
        for i in range((stop - start + moment_rows(X) - 1) // moment_rows(X)):
            j = start + i * moment_rows(X)
            add_dense_moments(X, weights, j, min(moment_rows(X), stop - j), buffer, total)
        return
    for i in range(start, stop):
        weight, row = weights[i] if weights != NULL else 1.0, read_sparse(X, i, buffer)
        for j in range(row.size):
            pair = total + 2 * <int64_t>row.columns[j]
            weighted = weight * row.values[j]
            pair[0], pair[1] = pair[0] + weighted, pair[1] + weighted * row.values[j]


cdef inline int64_t moment_rows(const Source* X) noexcept nogil:
    return 1 if is_sparse(X) or X.width > 256 else 16


cdef inline void add_dense_moments(
    const Source* X, const double* weights, int64_t first, int64_t count, double* tile,
    double* total,
) noexcept nogil:
    cdef int64_t r, j, width = X.width
    cdef vec x, weighted, sums, squares
    read_dense_rows(X, first, count, tile, width, count > 1)
    for j in range(0, width, 4):
        sums = squares = 0.0
        for r in range(count):
            x = vload(tile + r * width + j)
            weighted = x if weights == NULL else weights[first + r] * x
            sums, squares = sums + weighted, vfma(weighted, x, squares)
        vstore(total + j, sums + vload(total + j))
        vstore(total + width + j, squares + vload(total + width + j))


cdef struct Survey:
    const Source* X
    int n_parts
    const double* factors  # for each row of the moments, and for each column of the norms
    double* buffers
    int64_t room  # in each part's buffer
    double* out
    int64_t size  # of each part's moments


cdef void moments_of_part(void* context, int part) noexcept nogil:
    cdef Survey* job = <Survey*>context
    cdef Source X = job.X[0]
    add_moments(&X, job.factors, boundary(X.n_rows, part, job.n_parts),
                boundary(X.n_rows, part + 1, job.n_parts), job.buffers + part * job.room,
                job.out + part * job.size)


def column_moments(Matrix matrix, weights):
    """Each column's weighted mean and mean square, as two rows."""
    cdef const Source* X = &matrix.source
    cdef list memory = []
    cdef Survey job
    cdef int64_t j, step = 2 if is_sparse(X) else 1, apart = 1 if is_sparse(X) else X.width
    cdef int part
    job.X, job.factors = X, doubles(weights, X.n_rows)
    job.n_parts = threads_for(X.n_stored - X.width, matrix.n_threads)
    job.room, job.size = moment_rows(X) * row_buffer_size(X) + 16, 2 * X.width + 16
    job.buffers = scratch(memory, job.n_parts * job.room)
    job.out = scratch(memory, job.n_parts * job.size)
    result = np.empty((2, X.n_columns))
    cdef double* out = doubles(result, 0)
    with nogil:
        run_parts(moments_of_part, &job, job.n_parts)
        for part in range(1, job.n_parts):
            add_scaled(job.out, 1.0, job.out + part * job.size, job.size)
        for j in range(X.n_columns):
            out[j] = job.out[j * step] / X.n_rows
            out[X.n_columns + j] = job.out[j * step + apart] / X.n_rows
    return result


def least_magnitudes(Matrix matrix, int64_t count):
    """Each column's least size other than zero, in ``count`` evenly spaced rows."""
    cdef const Source* X = &matrix.source
    cdef int64_t t, j
    cdef list memory = []
    cdef double* row = reserve(memory, X.width)
    result = np.empty(X.n_columns)
    cdef double* least = doubles(result, 0)
    for j in range(X.n_columns):
        least[j] = INFINITY
    for t in range(count):
        read_dense(X, t * X.n_rows // count, row)
        for j in range(X.n_columns):
            least[j] = min(least[j], fabs(row[j]) if row[j] != 0 else INFINITY)
    return result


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


cdef void norms_of_part(void* context, int part) noexcept nogil:
    cdef Survey* job = <Survey*>context
    cdef Source X = job.X[0]
    cdef int64_t i, stop = boundary(X.n_rows, part + 1, job.n_parts)
    for i in range(boundary(X.n_rows, part, job.n_parts), stop):
        job.out[i] = squared_norm(&X, i, job.factors, job.buffers + part * job.room)


def row_norms(Matrix matrix, scales):
    """``sum_j scales[j] * X[i, j] ** 2`` for each row, the intercept's column included."""
    cdef const Source* X = &matrix.source
    cdef list memory = []
    cdef Survey job
    job.X, job.room = X, row_buffer_size(X) + 16
    job.n_parts = threads_for(X.n_stored, matrix.n_threads)
    cdef double* scale = scratch(memory, X.width + job.n_parts * job.room)
    memcpy(scale, doubles(scales, X.n_columns + 1), (X.n_columns + 1) * 8)
    result = np.empty(X.n_rows)
    job.factors, job.buffers, job.out = scale, scale + X.width, doubles(result, 0)
    with nogil:
        run_parts(norms_of_part, &job, job.n_parts)
    return result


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


def row_means(derivatives, curvature, weights):
    """The weighted means of the rows' curvatures (1 for None), and of their squared derivatives."""
    cdef int64_t n = derivatives.shape[0], k = derivatives.shape[1]
    cdef const double* slopes = doubles(derivatives, n * k)
    cdef const double* second = doubles(curvature, n)
    cdef const double* weight = doubles(weights, n)
    cdef double of_curvature = n, of_slopes = 0.0
    with nogil:
        of_slopes = weighted_squares(slopes, weight, n, k)
        if second != NULL and weight != NULL:
            of_curvature = dot(weight, second, n)
        elif second != NULL:
            of_curvature = sum_of(second, n)
    return of_curvature / n, of_slopes / n


def centred_moments(origin, mean, variance, smallest, least_shares, double dwarfed, bint intercept):
    """Four rows: the means and mean squares as given, and centred, with the intercept's last.

    Also the centres, or None. A column is centred if its ``smallest`` magnitude passes the share
    ``dwarfed`` of its mean, and its mean holds more than ``least_shares`` of its mean square.
    """
    cdef int64_t j, d = len(mean), step = len(smallest) == d
    cdef const double* large = doubles(origin, d)
    cdef const double* rest = doubles(mean, d)
    cdef const double* spread = doubles(variance, d)
    cdef const double* seen = doubles(smallest, 1)
    cdef const double* least = doubles(least_shares, d)
    moments, centres = np.empty((4, d + 1)), np.empty(d)
    cdef double* out = doubles(moments, 0)
    cdef double* centre = doubles(centres, 0)
    cdef double given, square, left
    cdef bint is_centred, has_centre = False
    for j in range(d):
        given = large[j] + rest[j]
        square = spread[j] + given * given
        is_centred = intercept and seen[j * step] > dwarfed * fabs(given)
        is_centred &= least == NULL or given * given > least[j] * square
        centre[j] = given if is_centred else 0.0
        has_centre |= centre[j] != 0
        left = large[j] - centre[j] + rest[j]
        out[j], out[d + 1 + j] = given, square
        out[2 * (d + 1) + j], out[3 * (d + 1) + j] = left, spread[j] + left * left
    for j in range(4):
        out[j * (d + 1) + d] = intercept
    return moments, centres if has_centre else None
