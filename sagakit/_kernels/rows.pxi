# Row access. Every loop sees float64 values and int32 columns, centred if asked,
# whatever the storage, so each is written once for dense rows and once for sparse ones.

cdef struct Row:
    const double* values
    const int32_t* columns
    int64_t size


cdef inline bint is_sparse(const Source* X) noexcept nogil:
    return X.index_size != 0


cdef inline bint is_in_place(const Source* X) noexcept nogil:
    """Whether X is sparse, and its arrays hold its rows just as the loops see them."""
    cdef bint is_usual = X.value_size == 8 and X.index_size == 4
    return X.indptr != NULL and is_usual and X.subset == NULL and X.n_centred == 0


cdef inline int64_t row_start(const Source* X, int64_t stored) noexcept nogil:
    if X.indptr == NULL:
        return stored * X.n_factors
    if X.index_size == 4:
        return (<const int32_t*>X.indptr)[stored]
    return (<const int64_t*>X.indptr)[stored]


cdef inline int32_t column_at(const Source* X, int64_t entry) noexcept nogil:
    if X.index_size == 4:
        return (<const int32_t*>X.indices)[entry]
    return <int32_t>(<const int64_t*>X.indices)[entry]


cdef inline double value_at(const Source* X, int64_t entry) noexcept nogil:
    if X.value_size == 8:
        return (<const double*>X.values)[entry]
    return (<const float*>X.values)[entry]


cdef inline vec four_values(const char* values, bint is_wide, int64_t entry) noexcept nogil:
    if is_wide:
        return vload(<const double*>values + entry)
    return vwiden(<const float*>values + entry)


cdef inline void read_dense(const Source* X, int64_t i, double* out) noexcept nogil:
    """Write row i, the intercept's entry and zeros up to ``X.width``."""
    cdef int64_t j, last = X.width - 4, stored = stored_row(X, i), start = stored * X.n_columns
    cdef const char* values = X.values
    cdef const double* centre = X.centre
    cdef bint is_wide = X.value_size == 8
    if X.column_step > 1:
        read_across_columns(X, stored, out)
        return
    if is_sparse(X) or start + X.width > X.n_stored:
        read_dense_by_entry(X, stored, out)
        return
    for j in range(0, last, 4):
        vstore(out + j, four_values(values, is_wide, start + j) - vload(centre + j))
    # Whole vectors only: loading one that was stored in pieces would stall.
    vstore(out + last, vif_less(
        vset(0, 1, 2, 3), X.n_columns - last,
        four_values(values, is_wide, start + last) - vload(centre + last), vload(X.ending),
    ))


cdef void read_dense_rows(
    const Source* source, int64_t first, int64_t count, double* out, int64_t stride,
    bint looks_ahead,
) noexcept nogil:
    """As ``read_dense``, for rows in order. Narrow ones that are adjacent go strip by strip."""
    cdef Source X = source[0]
    cdef int64_t r, j, d = X.n_columns, last = X.width - 4, n_bytes = d * X.value_size
    cdef bint is_wide = X.value_size == 8
    cdef const char* values = X.values + first * n_bytes
    cdef vec centre, ending = vload(X.ending)
    cdef bint is_adjacent = not is_sparse(&X) and X.column_step == 1 and X.subset == NULL
    if not (is_adjacent and d < 32 and (first + count) * d + 4 <= X.n_stored):
        for r in range(count):
            if is_adjacent and looks_ahead:  # the processor would wait for a block's arithmetic
                prefetch_span(values + (r + 16) * n_bytes, n_bytes)
            read_dense(&X, first + r, out + r * stride)
        return
    for j in range(0, count * n_bytes if looks_ahead else 0, 64):
        prefetch(values + count * n_bytes + j)
    for j in range(0, last, 4):
        centre = vload(X.centre + j)
        for r in range(count):
            vstore(out + r * stride + j, four_values(values, is_wide, r * d + j) - centre)
    centre = vload(X.centre + last)
    for r in range(count):
        vstore(out + r * stride + last, vif_less(
            vset(0, 1, 2, 3), d - last, four_values(values, is_wide, r * d + last) - centre, ending
        ))


cdef void read_across_columns(const Source* X, int64_t stored, double* out) noexcept nogil:
    """A row of a column-major matrix. Rows that come in order share their cache lines."""
    cdef int64_t j, step = X.column_step, last = X.width - 4
    cdef const double* wide = <const double*>X.values + stored
    cdef const float* narrow = <const float*>X.values + stored
    cdef const double* centre = X.centre
    # There are too many streams for the processor to follow. Each row asks for an eighth of them.
    for j in range(stored & 7, X.n_columns, 8):
        prefetch(X.values + (j * step + stored) * X.value_size + 192)
    if X.value_size == 8:
        for j in range(0, last, 4):
            vstore(out + j, vset(wide[0], wide[step], wide[2 * step], wide[3 * step])
                   - vload(centre + j))
            wide += 4 * step
    else:
        for j in range(0, last, 4):
            vstore(out + j, vset(narrow[0], narrow[step], narrow[2 * step], narrow[3 * step])
                   - vload(centre + j))
            narrow += 4 * step
    vstore(out + last, vload(X.ending))
    for j in range(last, X.n_columns):
        out[j] = value_at(X, j * step + stored) - centre[j]


cdef void read_dense_by_entry(const Source* X, int64_t stored, double* out) noexcept nogil:
    cdef int64_t j, entry
    for j in range(X.width):
        out[j] = 0.0 - X.centre[j]
    out[X.n_columns] = X.intercept
    if X.numbers != NULL:
        for j in range(X.numbers.n_columns):
            out[X.number_columns[j]] += value_at(X, stored * X.numbers.n_columns + j)
        for entry in range(row_start(X, stored), row_start(X, stored + 1)):
            out[column_at(X, entry)] += 1.0
    elif is_sparse(X):
        for entry in range(row_start(X, stored), row_start(X, stored + 1)):
            out[column_at(X, entry)] += value_at(X, entry)
    else:
        for j in range(X.n_columns):
            out[j] += value_at(X, stored * X.n_columns + j)


cdef inline void widen(const Source* X, int64_t start, int64_t size, double* out) noexcept nogil:
    cdef const float* values = <const float*>X.values + start
    cdef int64_t entry
    if start + padded(size) <= X.n_stored:
        for entry in range(0, size, 4):
            vstore(out + entry, vwiden(values + entry))
    else:
        for entry in range(size):
            out[entry] = values[entry]


cdef inline Row read_sparse(const Source* X, int64_t i, double* buffer) noexcept nogil:
    """Row i: in place if possible, else in ``buffer``, which holds ``2 * X.longest`` numbers."""
    cdef int64_t entry, stored = stored_row(X, i), start = row_start(X, stored)
    cdef int32_t* columns = <int32_t*>(buffer + X.longest)
    cdef Row row
    row.size = row_start(X, stored + 1) - start
    row.values = buffer
    row.columns = columns
    if X.ones != NULL:
        row.values, row.columns = X.ones, levels_of(X, stored)
        return row
    if X.numbers != NULL:
        row.size = read_levels(X, stored, buffer, columns)
        return row
    if X.n_centred:
        row.size = read_centred(X, start, start + row.size, buffer, columns)
        return row
    if X.value_size == 8:
        row.values = <const double*>X.values + start
    else:
        widen(X, start, row.size, buffer)
    if X.index_size == 4:
        row.columns = <const int32_t*>X.indices + start
    else:
        for entry in range(row.size):
            columns[entry] = <int32_t>(<const int64_t*>X.indices)[start + entry]
    return row


cdef int64_t read_centred(
    const Source* X, int64_t start, int64_t stop, double* values, int32_t* columns
) noexcept nogil:
    """The centred columns come first and are always present; the others follow as stored."""
    cdef int64_t entry, size = X.n_centred
    cdef int32_t column, place
    for place in range(X.n_centred):
        columns[place] = X.centred[place]
        values[place] = -X.centre[X.centred[place]]
    for entry in range(start, stop):
        column = column_at(X, entry)
        place = X.place[column]
        if place >= 0:
            values[place] += value_at(X, entry)
        else:
            values[size] = value_at(X, entry)
            columns[size] = column
            size += 1
    return size


cdef inline const int32_t* levels_of(const Source* X, int64_t stored) noexcept nogil:
    return <const int32_t*>X.indices + stored * X.n_factors


cdef inline bint has_plain_levels(const Source* X) noexcept nogil:
    """Whether X is a table of factors, and a row holds no level but its own."""
    return X.numbers != NULL and X.n_centred == 0


cdef int64_t read_levels(
    const Source* X, int64_t stored, double* values, int32_t* columns
) noexcept nogil:
    """A row of a table of factors: the numbers, any centred levels, and then its own."""
    cdef int64_t j, n_numbers = X.numbers.n_columns, size = n_numbers + X.n_centred
    cdef const int32_t* levels = levels_of(X, stored)
    for j in range(n_numbers):
        columns[j] = X.number_columns[j]
        values[j] = value_at(X, stored * n_numbers + j) - X.numbers.centre[j]
    for j in range(X.n_centred):
        columns[n_numbers + j], values[n_numbers + j] = X.centred[j], -X.centre[X.centred[j]]
    for j in range(X.n_factors):
        if X.n_centred and X.place[levels[j]] >= 0:
            values[n_numbers + X.place[levels[j]]] += 1.0
        else:
            columns[size], values[size] = levels[j], 1.0
            size += 1
    return size


cdef inline int64_t row_buffer_size(const Source* X) noexcept nogil:
    return 2 * X.longest if is_sparse(X) else X.width


cdef inline void prefetch_span(const char* start, int64_t n_bytes) noexcept nogil:
    # Past the first lines the processor's own prefetcher takes over. The number of turns does not
    # depend on the address, so that the branch is predicted.
    cdef int64_t offset
    n_bytes = min(n_bytes, 1024)
    for offset in range(0, n_bytes - 1, 64):
        prefetch(start + offset)
    prefetch(start + n_bytes - 1)


cdef inline void prefetch_rows(
    const Source* X, const int64_t* rows, int64_t position, int64_t count, int64_t most=256
) noexcept nogil:
    """Ask for the rows that will be visited a little after ``position``.

    Of each, ``most`` entries at most. Short sparse rows are taken to be of their mean size.
    """
    cdef int64_t stored, start, size
    if position + 12 >= count:
        return
    if X.subset != NULL:
        prefetch(X.subset + rows[min(position + 20, count - 1)])
    stored = stored_row(X, rows[position + 6])
    if X.numbers != NULL:
        prefetch_span(<const char*>levels_of(X, stored), 4 * X.n_factors)
        start, size = stored * X.numbers.n_columns, min(X.numbers.n_columns, most)
        if size == 0:
            return
    elif is_sparse(X):
        prefetch(X.indptr + stored_row(X, rows[position + 12]) * X.index_size)
        start = row_start(X, stored)
        size = min(X.row_size + 4, most)
        if size > 32:
            size = min(row_start(X, stored + 1) - start, most)
        prefetch_span(X.indices + start * X.index_size, size * X.index_size)
    elif X.column_step > 1:
        for start in range(min(X.n_columns, 64)):
            prefetch(X.values + (start * X.column_step + stored) * X.value_size)
        return
    else:
        start, size = stored * X.n_columns, min(X.n_columns, most)
    prefetch_span(X.values + start * X.value_size, size * X.value_size)


cdef struct Stream:
    # A later sparse row. Asked for all at once, a long one would fill the queue of cache misses, so
    # the loop over the row in hand asks for it bit by bit.
    const char* values
    const char* indices
    int64_t value_size
    int64_t index_size


cdef inline Stream stream_of(const Source* X, int64_t i) noexcept nogil:
    cdef int64_t start = row_start(X, stored_row(X, i))
    cdef Stream stream
    stream.value_size, stream.index_size = X.value_size, X.index_size
    stream.values = X.values + start * X.value_size
    stream.indices = X.indices + start * X.index_size
    if X.numbers != NULL:  # levels have no values
        stream.values, stream.value_size = stream.indices, stream.index_size
    return stream


cdef inline void prefetch_entry(Stream stream, int64_t entry) noexcept nogil:
    prefetch(stream.values + entry * stream.value_size)
    prefetch(stream.indices + entry * stream.index_size)
