# What a table of factors does by its structure: sums within each level, and copies of columns.

cdef struct LevelSums:
    const Source* X
    const int64_t* rows  # NULL for all
    const double* scales  # NULL for ones
    int64_t count
    int n_parts
    double* sums  # for each part: a row's room, a line of numbers for each column, and any pairs
    int64_t size
    bint has_pairs


cdef void sum_levels(void* context, int part) noexcept nogil:
    cdef const LevelSums* job = <LevelSums*>context
    cdef Source X = job.X[0], numbers = job.X.numbers[0]
    cdef int64_t t, i, a, b, j, width = numbers.width
    cdef int64_t stop = boundary(job.count, part + 1, job.n_parts)
    cdef double* x = job.sums + part * job.size
    cdef double* lines = x + width
    cdef double* pairs = lines + X.n_columns * width
    cdef double* line
    cdef double scale
    cdef const int32_t* levels
    cdef vec values
    x[0] = 1.0
    numbers.intercept = numbers.ending[numbers.n_columns % 4] = 1.0
    for t in range(boundary(job.count, part, job.n_parts), stop):
        i, scale = t if job.rows == NULL else job.rows[t], 1.0
        if job.rows != NULL:
            prefetch_rows(&X, job.rows, t, stop)
        if job.scales != NULL:
            scale = job.scales[t]
        if numbers.n_columns:
            read_dense(&numbers, i, x)
        levels = levels_of(&X, stored_row(&X, i))
        for j in range(0, width, 4):
            values = scale * vload(x + j)
            for a in range(X.n_factors):
                line = lines + levels[a] * width + j
                vstore(line, vload(line) + values)
        for a in range(1, X.n_factors if job.has_pairs else 0):
            line = pairs + levels[a] * X.n_columns
            for b in range(a):
                line[levels[b]] += scale


def level_sums(Matrix matrix, rows, scales, bint has_pairs):
    """For each level, the sums of the numbers and of a 1 over its rows, each times its scale.

    Also, if ``has_pairs``, the sum of the scales that it shares with each level of earlier factors.
    """
    cdef const Source* X = &matrix.source
    cdef LevelSums job
    if not has_plain_levels(X):
        raise TypeError("level_sums needs a table of factors whose levels are not centred.")
    cdef int64_t d = X.n_columns, width = X.numbers.width, end = (d + 1) * width
    job.X, job.count = X, X.n_rows if rows is None else len(rows)
    job.rows, job.scales = checked_rows(X, rows), doubles(scales, job.count)
    job.has_pairs, job.size = has_pairs, end + has_pairs * d * d + 8
    job.n_parts = threads_for(job.count * (X.row_size + 8) - 8 * job.size, matrix.n_threads)
    sums = np.zeros((job.n_parts, job.size))
    job.sums = doubles(sums, 0)
    with nogil:
        run_parts(sum_levels, &job, job.n_parts)
    total = sums[0] if job.n_parts == 1 else sums.sum(axis=0)
    pairs = total[end:end + d * d].reshape(d, d) if has_pairs else None
    return total[width:end].reshape(d, width)[:, :X.numbers.n_columns + 1], pairs


cdef enum:
    ROWS_AHEAD = 16  # are read before their levels' lines are needed


def eliminated_sums(Matrix matrix, scales, places, int64_t n_eliminated, int64_t n_factored):
    """The parts of a sparse ``X.T @ diag(scales) @ X`` for columns that share no row, and others.

    A column's place is its number among the others, the intercept being the last; -2 less its
    number among the former; or -1. Give the diagonal, the others' matrix, and the products of the
    two kinds.
    """
    cdef Source X = matrix.source
    cdef const int64_t* place = integers(places, X.n_columns)
    cdef const double* scale = doubles(scales, X.n_rows)
    if not is_sparse(&X) or not -2 - n_eliminated < places.min() <= places.max() < n_factored:
        raise ValueError("eliminated_sums needs sparse rows, and a valid place for each column.")
    cdef int64_t width = n_factored + 1, room = X.longest + 1, first = 0
    cdef int64_t count, r, e, a, b, at, size
    diagonal, pairs = np.zeros(X.n_columns), np.zeros((width, width))
    products = np.zeros((n_eliminated + 1, width))  # the last line is for rows with no such column
    cdef double* squares = doubles(diagonal, 0)
    cdef double* of_pairs = doubles(pairs, 0)
    cdef double* lines = doubles(products, 0)
    cdef list memory = []
    cdef double* buffer = scratch(memory, row_buffer_size(&X))
    cdef double* all_values = scratch(memory, ROWS_AHEAD * room)
    cdef int64_t* all_places = <int64_t*>scratch(memory, ROWS_AHEAD * room)
    cdef double* own_line[ROWS_AHEAD]
    cdef double own_value[ROWS_AHEAD]
    cdef int64_t sizes[ROWS_AHEAD]
    cdef double* values
    cdef int64_t* columns
    cdef double value
    cdef Row row
    with nogil:
        while first < X.n_rows:
            count = min(X.n_rows - first, <int64_t>ROWS_AHEAD)
            for r in range(count):
                row, size = read_sparse(&X, first + r, buffer), 0
                values, columns = all_values + r * room, all_places + r * room
                own_line[r], own_value[r] = lines + n_eliminated * width, 0.0
                for e in range(row.size):
                    at, value = place[row.columns[e]], row.values[e]
                    squares[row.columns[e]] += scale[first + r] * value * value
                    values[size], columns[size] = value, at
                    size += at >= 0
                    if at < -1:
                        own_line[r], own_value[r] = lines + (-2 - at) * width, value
                values[size], columns[size], sizes[r] = X.intercept, n_factored, size + 1
                for e in range(size + 1):
                    prefetch(own_line[r] + columns[e])
            for r in range(count):
                values, columns = all_values + r * room, all_places + r * room
                for a in range(sizes[r]):
                    value = scale[first + r] * values[a]
                    own_line[r][columns[a]] += value * own_value[r]
                    for b in range(a + 1):
                        of_pairs[columns[a] * width + columns[b]] += value * values[b]
            first += count
    return diagonal, pairs + pairs.T - np.diag(pairs.diagonal()), products[:n_eliminated]


def compress_columns(Matrix matrix, new_column, int64_t size):
    """The ``size`` stored entries whose ``new_column`` is not -1, as CSR arrays."""
    cdef Source X = matrix.source
    cdef const int64_t* place = integers(new_column, X.n_columns)
    if X.numbers == NULL:
        raise TypeError("compress_columns needs a table of factors.")
    cdef int64_t i, j, stored, column, at = 0, n_numbers = X.numbers.n_columns
    # Each entry is written before it is known to stay, so there is room for one row more.
    values, indptr = np.empty(size + X.longest), np.zeros(X.n_rows + 1, np.int64)
    indices = np.empty((size + X.longest) // 2 + 1, np.int64)
    cdef double* out = doubles(values, 0)
    cdef int32_t* columns = <int32_t*>integers(indices, 0)
    cdef int64_t* ends = integers(indptr, 0) + 1
    with nogil:
        for i in range(X.n_rows):
            stored = stored_row(&X, i)
            for j in range(n_numbers):
                column = place[X.number_columns[j]]
                out[at], columns[at] = value_at(&X, stored * n_numbers + j), <int32_t>column
                at += column >= 0
            for j in range(X.n_factors):
                column = place[levels_of(&X, stored)[j]]
                out[at], columns[at] = 1.0, <int32_t>column
                at += column >= 0
            ends[i] = at
            if at > size:
                break
    if at != size:
        raise ValueError("The columns do not hold that many entries.")
    return values[:size], indices.view(np.int32)[:size], indptr
