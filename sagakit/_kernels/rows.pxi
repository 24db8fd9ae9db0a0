# Row access. Every loop sees float64 values and int32 columns, centred if asked,
# whatever the storage, so each is written once for dense rows and once for sparse ones.

cdef struct Source:
    const char* values
    const char* indices  # NULL if dense
    const char* indptr
    int value_size
    int index_size
    int64_t n_rows
    int64_t n_columns
    int64_t n_stored
    int64_t width  # of a dense row: the columns and the intercept's, padded
    int64_t longest  # room for a sparse row
    double intercept  # the value in the intercept's column: 1 or 0
    const double* centre  # subtracted from every row; padded like one
    double ending[4]  # what follows the columns in a dense row's last vector
    int n_centred  # sparse: the centred columns, and each column's place among them or -1
    const int32_t* centred
    const int32_t* place


cdef struct Row:
    const double* values
    const int32_t* columns
    int64_t size


cdef class Matrix:
    """A C-ordered array, or a CSR matrix with checked and distinct indices. Never written to."""

    cdef Source source
    cdef list arrays
    cdef int n_threads

    def __init__(self, X, bint intercept, centre, int64_t longest_row, int n_threads):
        cdef Source* source = &self.source
        source.n_rows, source.n_columns = X.shape
        source.width = padded(source.n_columns + 1)
        source.intercept = intercept
        source.value_size = X.dtype.itemsize
        source.ending[source.n_columns % 4] = intercept
        padded_centre = np.zeros(source.width)
        if centre is not None:
            padded_centre[:source.n_columns] = centre
        source.centre = doubles(padded_centre, source.width)
        self.n_threads = n_threads
        self.arrays = [X, padded_centre]
        if isinstance(X, np.ndarray):
            source.n_stored = X.size
            source.values = <char*>address_of(X, X.size, source.value_size, b"fd")
            return
        source.n_stored = X.indptr[source.n_rows]
        source.index_size = X.indices.itemsize
        source.values = <char*>address_of(X.data, source.n_stored, source.value_size, b"fd")
        source.indices = <char*>address_of(X.indices, source.n_stored, source.index_size, b"ilq")
        source.indptr = <char*>address_of(X.indptr, source.n_rows + 1, source.index_size, b"ilq")
        if centre is not None:
            centred = np.flatnonzero(centre).astype(np.int32)
            place = np.full(source.n_columns, -1, dtype=np.int32)
            place[centred] = np.arange(len(centred))
            self.arrays += [centred, place]
            source.n_centred = len(centred)
            source.centred = <int32_t*>address_of(centred, 0, 4, b"il")
            source.place = <int32_t*>address_of(place, 0, 4, b"il")
        source.longest = padded(longest_row + source.n_centred + 4)


cdef inline bint is_sparse(const Source* X) noexcept nogil:
    return X.indptr != NULL


cdef inline int64_t row_start(const Source* X, int64_t i) noexcept nogil:
    if X.index_size == 4:
        return (<const int32_t*>X.indptr)[i]
    return (<const int64_t*>X.indptr)[i]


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
    cdef int64_t j, last = X.width - 4, start = i * X.n_columns
    cdef const char* values = X.values
    cdef const double* centre = X.centre
    cdef bint is_wide = X.value_size == 8
    if is_sparse(X) or start + X.width > X.n_stored:
        read_dense_by_entry(X, i, out)
        return
    for j in range(0, last, 4):
        vstore(out + j, four_values(values, is_wide, start + j) - vload(centre + j))
    # Whole vectors only: loading one that was stored in pieces would stall.
    vstore(out + last, vif_less(
        vset(0, 1, 2, 3), X.n_columns - last,
        four_values(values, is_wide, start + last) - vload(centre + last), vload(X.ending),
    ))


cdef void read_dense_by_entry(const Source* X, int64_t i, double* out) noexcept nogil:
    cdef int64_t j, entry
    for j in range(X.width):
        out[j] = 0.0 - X.centre[j]
    out[X.n_columns] = X.intercept
    if is_sparse(X):
        for entry in range(row_start(X, i), row_start(X, i + 1)):
            out[column_at(X, entry)] += value_at(X, entry)
    else:
        for j in range(X.n_columns):
            out[j] += value_at(X, i * X.n_columns + j)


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
    cdef int64_t entry, start = row_start(X, i)
    cdef int32_t* columns = <int32_t*>(buffer + X.longest)
    cdef Row row
    row.size = row_start(X, i + 1) - start
    row.values = buffer
    row.columns = columns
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


cdef inline int64_t row_buffer_size(const Source* X) noexcept nogil:
    return 2 * X.longest if is_sparse(X) else X.width


cdef inline void prefetch_span(const char* start, int64_t n_bytes) noexcept nogil:
    # Past the first lines the processor's own prefetcher takes over.
    cdef int64_t offset = -<int64_t>(<size_t>start & 63)
    n_bytes = min(n_bytes, 1024)
    while offset < n_bytes:
        prefetch(start + offset)
        offset += 64


cdef inline void prefetch_rows(
    const Source* X, const int64_t* rows, int64_t position, int64_t count
) noexcept nogil:
    """Ask for the rows that will be visited a little after ``position``."""
    cdef int64_t start, size
    if position + 12 >= count:
        return
    if is_sparse(X):
        prefetch(X.indptr + rows[position + 12] * X.index_size)
        start = row_start(X, rows[position + 5])
        size = row_start(X, rows[position + 5] + 1) - start
        prefetch_span(X.indices + start * X.index_size, size * X.index_size)
    else:
        start, size = rows[position + 5] * X.n_columns, X.n_columns
    prefetch_span(X.values + start * X.value_size, size * X.value_size)


cdef const int64_t* checked_rows(const Source* X, object rows) except? NULL:
    if rows is None:
        return NULL
    cdef int64_t t, count = len(rows)
    cdef const int64_t* start = integers(rows, count)
    cdef bint outside = False
    for t in range(count):
        outside |= <uint64_t>start[t] >= <uint64_t>X.n_rows
    if outside:
        raise IndexError("A row number is outside the matrix.")
    return start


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
