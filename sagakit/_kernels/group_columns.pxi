# Exact steps on one group of dense columns after another, in the eigenvectors of each.

cdef enum:
    MOST_ROOT_STEPS = 50
    ROWS_COPIED_AT_ONCE = 32  # two cache lines of each column


cdef struct Transposition:
    const Source* X
    int n_parts
    const int64_t* columns
    int64_t count
    const double* means
    const double* factors  # for each column
    const double* roots  # for each row
    float* out


cdef void transpose_part(void* context, int part) noexcept nogil:
    cdef const Transposition* job = <Transposition*>context
    cdef Source X = job.X[0]
    cdef int64_t t, r, j, size, first = boundary(X.n_rows, part, job.n_parts)
    cdef int64_t stop = boundary(X.n_rows, part + 1, job.n_parts)
    cdef int64_t starts[ROWS_COPIED_AT_ONCE]
    cdef double value
    while first < stop:
        size = min(<int64_t>ROWS_COPIED_AT_ONCE, stop - first)
        for r in range(size):
            starts[r] = stored_row(&X, first + r) * X.row_step
        for t in range(job.count):
            j = job.columns[t]
            for r in range(size):
                value = value_at(&X, starts[r] + j * X.column_step) - X.centre[j] - job.means[t]
                job.out[t * X.n_rows + first + r] = <float>(
                    value * job.factors[t] * job.roots[first + r]
                )
        first += size


cdef inline void dot_columns(
    const float* x, int64_t n, int count, const double* vector, double* out
) noexcept nogil:
    """The products of up to four adjacent columns of n entries, which share the vector's loads."""
    cdef vec low[4]
    cdef vec high[4]
    cdef int64_t i
    cdef int c
    for c in range(count):
        low[c] = high[c] = 0.0
    for i in range(0, n - 7, 8):
        for c in range(count):
            prefetch(x + (c + count) * n + i)
            low[c] = vfma(vwiden(x + c * n + i), vload(vector + i), low[c])
            high[c] = vfma(vwiden(x + c * n + i + 4), vload(vector + i + 4), high[c])
    for c in range(count):
        out[c] = vsum(low[c] + high[c])
        for i in range(n & ~7, n):
            out[c] += x[c * n + i] * vector[i]


cdef inline void add_columns(
    const float* x, int64_t n, int count, const double* scales, double* total
) noexcept nogil:
    cdef vec factors[4]
    cdef vec part
    cdef int64_t i
    cdef int c
    for c in range(count):
        factors[c] = scales[c]
    for i in range(0, n - 3, 4):
        part = vload(total + i)
        for c in range(count):
            part = vfma(factors[c], vwiden(x + c * n + i), part)
        vstore(total + i, part)
    for i in range(n & ~3, n):
        for c in range(count):
            total[i] += scales[c] * x[c * n + i]


cdef void dot_block(
    const float* x, int64_t n, int64_t size, const double* vector, double* out
) noexcept nogil:
    cdef int64_t a
    for a in range(0, size - 3, 4):
        dot_columns(x + a * n, n, 4, vector, out + a)
    if size & 2:
        dot_columns(x + (size & ~3) * n, n, 2, vector, out + (size & ~3))
    if size & 1:
        dot_columns(x + (size - 1) * n, n, 1, vector, out + size - 1)


cdef void add_block(
    const float* x, int64_t n, int64_t size, const double* scales, double* total
) noexcept nogil:
    cdef int64_t a
    for a in range(0, size - 3, 4):
        add_columns(x + a * n, n, 4, scales + a, total)
    if size & 2:
        add_columns(x + (size & ~3) * n, n, 2, scales + (size & ~3), total)
    if size & 1:
        add_columns(x + (size - 1) * n, n, 1, scales + size - 1, total)


cdef void block_minimum(
    double* c, const double* curvatures, double weight, int64_t size
) noexcept nogil:
    """Turn c into the minimum of ``sum(curvatures * v^2) / 2 - c'v + weight * |v|``."""
    cdef int64_t a, _
    cdef double squares, slope, inverse, term, change, radius = 0.0
    if weight == 0:
        radius = 1.0
    elif dot(c, c, size) > weight * weight:
        for _ in range(MOST_ROOT_STEPS):  # one over the dual norm is concave, so none overshoots
            squares = slope = 0.0
            for a in range(size):
                inverse = 1 / (curvatures[a] * radius + weight)
                term = c[a] * inverse * c[a] * inverse
                squares += term
                slope += term * inverse * curvatures[a]
            change = (sqrt(squares) - 1) * squares / slope
            radius = max(0.0, radius + change)
            if not change > 1e-8 * radius:
                break
    for a in range(size):
        c[a] *= radius / (curvatures[a] * radius + weight)


@cython.final
cdef class GroupColumns(CoordinateDescent):
    """``roots[:, None] * (X[:, columns] - means) * factors``, for a dense X, in float32.

    Block b has those from ``starts[b]`` to ``starts[b + 1]``, and at most ``width``.
    """

    cdef const float* columns
    cdef const double* vectors
    cdef const double* values
    cdef double* room
    cdef int64_t width

    def __init__(self, Matrix matrix, columns, means, factors, roots, starts, int64_t width):
        cdef Transposition job
        job.X, job.count, job.columns = &matrix.source, len(columns), integers(columns, 0)
        if is_sparse(job.X) or not 0 <= columns.min() <= columns.max() < job.X.n_columns:
            raise IndexError("A column number is outside the dense matrix.")
        self.memory, self.width = [starts], width
        self.size, self.n_rows = job.count, job.X.n_rows
        job.means, job.factors = doubles(means, job.count), doubles(factors, job.count)
        job.roots = doubles(roots, self.n_rows)
        self.columns = job.out = <float*>reserve(self.memory, self.size * self.n_rows // 2 + 1)
        job.n_parts = threads_for(self.size * self.n_rows, matrix.n_threads)
        with nogil:
            run_parts(transpose_part, &job, job.n_parts)
        self.n_blocks = len(starts) - 1
        self.first_columns = integers(starts, self.n_blocks + 1)
        self.room = scratch(self.memory, 4 * width)

    def set_bases(self, vectors, values):
        """Before any descent, give the eigenvectors of ``grams``, in columns, and their values."""
        self.memory += [vectors, values]
        self.vectors = doubles(vectors, self.n_blocks * self.width * self.width)
        self.values = doubles(values, self.n_blocks * self.width)

    cdef inline const float* column(self, int64_t j) noexcept nogil:
        return self.columns + j * self.n_rows

    def grams(self):
        """Each block's lower triangle, padded with zeros."""
        cdef int64_t a, b, first, n = self.n_rows, width = self.width
        grams, wide = np.zeros((self.n_blocks, width, width)), np.empty(n)
        cdef double* out = doubles(grams, 0)
        cdef double* column = doubles(wide, n)
        with nogil:
            for b in range(self.n_blocks):
                first = self.first_columns[b]
                for a in range(self.first_columns[b + 1] - first):
                    memset(column, 0, n * 8)
                    self.add_column(first + a, 1.0, column)
                    dot_block(self.column(first), n, a + 1, column, out + a * width)
                    allow_interrupt(&self.work, (a + 1) * n)
                out += width * width
        return grams

    cdef void add_column(self, int64_t j, double scale, double* total) noexcept nogil:
        add_block(self.column(j), self.n_rows, 1, &scale, total)
        self.n_read += 0.5 * self.n_rows

    cdef double step(self, int64_t b, int64_t later) noexcept nogil:
        cdef int64_t a, first = self.first_columns[b], m = self.width, n = self.n_rows
        cdef int64_t size = self.first_columns[b + 1] - first
        cdef const ColumnTerms* own = self.terms + first
        cdef const double* basis = self.vectors + b * m * m
        cdef const double* values = self.values + b * m
        cdef double* w = self.coef + first
        cdef double* before = self.room
        cdef double* after = before + m
        cdef double* curvatures = after + m
        cdef double* by_column = curvatures + m
        cdef double value, error = 0.0
        memset(before, 0, 2 * m * 8)
        dot_block(self.column(first), n, size, self.shift, by_column)
        self.n_read += 0.5 * size * n
        for a in range(size):
            by_column[a] += own[a].slope
        if dot(w, w, size) == 0 and dot(by_column, by_column, size) <= own.l1 * own.l1:
            return 0.0
        for a in range(size):
            add_scaled(before, w[a], basis + a * m, m)
            add_scaled(after, -by_column[a], basis + a * m, m)
        for a in range(m):
            after[a] += values[a] * before[a]
            curvatures[a] = values[a] + own.l2
        block_minimum(after, curvatures, own.l1, m)
        for a in range(m):
            error += curvatures[a] * (after[a] - before[a]) * (after[a] - before[a])
        for a in range(size):
            value = dot(basis + a * m, after, m)
            by_column[a], w[a] = value - w[a], value
        add_block(self.column(first), n, size, by_column, self.shift)
        self.n_read += 0.5 * size * n
        return error
