# Some columns of X, the intercept's included, copied one after another. Each is a block of its own.

cdef struct Entry:
    int32_t row
    float value  # only the Hessian is rounded: gradients come from X itself


cdef struct Cursor:
    Entry* next
    double scale
    int64_t step  # 0 for a column that is left out, whose entries all land on a spare one


cdef struct ColumnJob:
    const Entry* entries
    const int64_t* starts
    const double* sizes
    const int64_t* chosen
    int64_t count
    int n_parts
    double* by_column
    double* by_row
    int64_t n_rows
    const float* values  # before the rows were weighted


cdef inline double column_dot(const Entry* e, const Entry* end, const double* r) noexcept nogil:
    cdef double a = 0.0, b = 0.0, c = 0.0, d = 0.0
    while end - e >= 4:
        a += e[0].value * r[e[0].row]
        b += e[1].value * r[e[1].row]
        c += e[2].value * r[e[2].row]
        d += e[3].value * r[e[3].row]
        e += 4
    while e < end:
        a += e.value * r[e.row]
        e += 1
    return (a + b) + (c + d)


cdef inline void add_entries(
    const Entry* e, const Entry* end, double scale, double* r
) noexcept nogil:
    while e < end:
        r[e.row] += scale * e.value
        e += 1


cdef void matvec_part(void* context, int part) noexcept nogil:
    cdef const ColumnJob* job = <ColumnJob*>context
    cdef int64_t j, t = part
    while t < job.count:
        j = job.chosen[t]
        add_entries(job.entries + job.starts[j], job.entries + job.starts[j + 1],
                    job.by_column[t] * job.sizes[j], job.by_row + part * job.n_rows)
        t += job.n_parts


cdef void products_part(void* context, int part) noexcept nogil:
    cdef const ColumnJob* job = <ColumnJob*>context
    cdef int64_t j, t = part
    while t < job.count:
        j = job.chosen[t]
        job.by_column[t] = job.sizes[j] * column_dot(
            job.entries + job.starts[j], job.entries + job.starts[j + 1], job.by_row
        )
        t += job.n_parts


cdef inline void append(Cursor* cursor, int64_t row, double value) noexcept nogil:
    cursor.next.row, cursor.next.value = <int32_t>row, <float>(value * cursor.scale)
    cursor.next += cursor.step


cdef void weigh_part(void* context, int part) noexcept nogil:
    """Weigh by ``by_row``. Each column's product with that, and its square, go to ``by_column``."""
    cdef const ColumnJob* job = <ColumnJob*>context
    cdef Entry* entries = <Entry*>job.entries
    cdef int64_t e, j = part
    cdef double root, value, product, square
    while j < job.count:
        product = square = 0.0
        for e in range(job.starts[j], job.starts[j + 1]):
            root = job.by_row[entries[e].row]
            value = entries[e].value = <float>(root * job.values[e])
            product += root * value
            square += value * value
        job.by_column[j] = product * job.sizes[j]
        job.by_column[job.count + j] = square * job.sizes[j] * job.sizes[j]
        j += job.n_parts


@cython.final
cdef class Columns(CoordinateDescent):
    """``X[:, columns]``, with a factor for each row. The methods number them as they were given.

    ``counts`` are their entries as rows are read, and ``sizes`` about their norms, by which the
    entries are divided to stay within the range of float32.
    """

    cdef ColumnJob job
    cdef int n_threads

    def __init__(self, Matrix matrix, columns, counts, sizes):
        cdef Source X = matrix.source
        cdef int64_t i, j, e, count = len(columns)
        cdef const int64_t* column = numbers_below(columns, X.n_columns + 1)
        cdef Cursor* cursor
        cdef Row row
        if X.n_rows >= 1 << 31:
            raise TypeError("Columns needs a matrix of under 2**31 rows.")
        starts, numbers = np.zeros(count + 1, np.int64), np.arange(count + 1, dtype=np.int64)
        np.cumsum(counts, out=starts[1:])
        self.memory, self.n_threads = [starts, sizes, numbers], matrix.n_threads
        self.size, self.n_blocks, self.first_columns = count, count, integers(numbers, 0)
        self.job.starts, self.job.sizes = integers(starts, 0), doubles(sizes, count)
        self.n_rows = self.job.n_rows = X.n_rows
        cdef int64_t n_entries = self.job.starts[count]
        cdef Entry* entries = <Entry*>reserve(self.memory, n_entries + n_entries // 2 + 2)
        cdef float* values = <float*>(entries + n_entries + 1)
        cdef list passing = []
        cdef double* buffer = scratch(passing, row_buffer_size(&X))
        cdef Cursor* cursors = <Cursor*>scratch(passing, 3 * (X.n_columns + 1))
        self.job.entries, self.job.values = entries, values
        with nogil:
            for j in range(X.n_columns + 1):
                cursors[j].next = entries + n_entries
            for j in range(count):
                cursor = cursors + column[j]
                cursor.next, cursor.step = entries + self.job.starts[j], 1
                cursor.scale = 1 / self.job.sizes[j]
            for i in range(X.n_rows):
                if is_sparse(&X):
                    row = read_sparse(&X, i, buffer)
                    for e in range(row.size):
                        append(cursors + row.columns[e], i, row.values[e])
                else:
                    read_dense(&X, i, buffer)
                    for j in range(X.n_columns):
                        append(cursors + j, i, buffer[j])
                append(cursors + X.n_columns, i, X.intercept)
            for e in range(n_entries):
                values[e] = entries[e].value

    def weigh(self, roots):
        """Set the rows' factors, of norm 1. Give the columns' products with them, and squares."""
        result = np.empty((2, self.size))
        self.job.count, self.job.by_column = self.size, doubles(result, 0)
        self.job.by_row = doubles(roots, self.n_rows)
        self.job.n_parts = threads_for(self.job.starts[self.size], self.n_threads)
        with nogil:
            run_parts(weigh_part, &self.job, self.job.n_parts)
        return result

    cdef int choose(self, chosen) except -1:
        cdef int64_t t, j, n_entries = 0
        self.job.count, self.job.chosen = len(chosen), numbers_below(chosen, self.size)
        for t in range(self.job.count):
            j = self.job.chosen[t]
            n_entries += self.job.starts[j + 1] - self.job.starts[j]
        self.job.n_parts = threads_for(n_entries - self.job.n_rows, self.n_threads)
        return 0

    def combine(self, chosen, amounts):
        """The sum of the chosen columns, each times its amount."""
        self.choose(chosen)
        parts = np.zeros((self.job.n_parts, self.job.n_rows))
        self.job.by_column, self.job.by_row = doubles(amounts, len(chosen)), doubles(parts, 0)
        with nogil:
            run_parts(matvec_part, &self.job, self.job.n_parts)
        return parts.sum(axis=0)

    def products(self, chosen, vector):
        """Of each of the chosen columns with a vector that has an entry for each row."""
        self.choose(chosen)
        result = np.empty(len(chosen))
        self.job.by_column, self.job.by_row = doubles(result, 0), doubles(vector, self.job.n_rows)
        with nogil:
            run_parts(products_part, &self.job, self.job.n_parts)
        return result

    def gram(self, chosen):
        self.choose(chosen)
        cdef const ColumnJob* job = &self.job
        cdef list passing = []
        cdef double* spread = scratch(passing, job.n_rows)
        cdef int64_t a, b, i, j, count = job.count
        result = np.empty((count, count))
        cdef double* out = doubles(result, 0)
        with nogil:
            for a in range(count):
                i = job.chosen[a]
                add_entries(job.entries + job.starts[i], job.entries + job.starts[i + 1],
                            job.sizes[i], spread)
                for b in range(a + 1):
                    j = job.chosen[b]
                    out[a * count + b] = out[b * count + a] = job.sizes[j] * column_dot(
                        job.entries + job.starts[j], job.entries + job.starts[j + 1], spread
                    )
                for j in range(job.starts[i], job.starts[i + 1]):
                    spread[job.entries[j].row] = 0.0
        return result

    cdef void add_column(self, int64_t j, double scale, double* total) noexcept nogil:
        cdef const ColumnJob* job = &self.job
        add_entries(job.entries + job.starts[j], job.entries + job.starts[j + 1],
                    scale * job.sizes[j], total)
        self.n_read += 0.5 * (job.starts[j + 1] - job.starts[j])

    cdef double step(self, int64_t j, int64_t later) noexcept nogil:
        cdef const ColumnJob* job = &self.job
        cdef const Entry* start = job.entries + job.starts[j]
        cdef const Entry* end = job.entries + job.starts[j + 1]
        prefetch(job.entries + job.starts[later])
        self.n_read += 0.5 * (end - start)
        return self.step_on_column(j, job.sizes[j] * column_dot(start, end, self.shift))
