# Products of rows with coefficients, and the reverse.
#
# Dense rows meet coefficients stored class by class, so that vectors run along the columns.
# Sparse rows meet them column by column, so that vectors run along the classes.

cdef void by_class(const Source* X, int64_t k, const double* coef, double* out) noexcept nogil:
    cdef int64_t j, c
    for c in range(k):
        vstore(out + (c + 1) * X.width - 4, 0.0)
    for j in range(X.n_columns + 1):
        for c in range(k):
            out[c * X.width + j] = coef[j * k + c]


cdef void by_column(const Source* X, int64_t k, const double* coef, double* out) noexcept nogil:
    cdef int64_t j, c
    if k == 1:
        memcpy(out, coef, (X.n_columns + 1) * 8)
        return
    for j in range(X.n_columns + 1):
        for c in range(k):
            out[j * k + c] = coef[c * X.width + j]


cdef inline void store_sums(vec a, vec b, vec c, vec d, double* out, int64_t stride) noexcept nogil:
    cdef double sums[4]
    cdef int r
    vtranspose(&a, &b, &c, &d)
    if stride == 1:
        vstore(out, (a + b) + (c + d))
        return
    vstore(sums, (a + b) + (c + d))
    for r in range(4):
        out[r * stride] = sums[r]


cdef inline void four_predictors(
    const double* x, int64_t width, const double* w, bint two_classes, double* z, int64_t lanes
) noexcept nogil:
    """Four dense rows times one class or two: each number loaded is used several times."""
    cdef vec first[4]
    cdef vec second[4]
    cdef int64_t j
    cdef int r
    for r in range(4):
        first[r] = 0.0
        second[r] = 0.0
    for j in range(0, width, 4):
        for r in range(4):
            first[r] = vfma(vload(x + r * width + j), vload(w + j), first[r])
            if two_classes:
                second[r] = vfma(vload(x + r * width + j), vload(w + width + j), second[r])
    store_sums(first[0], first[1], first[2], first[3], z, lanes)
    if two_classes:
        store_sums(second[0], second[1], second[2], second[3], z + 1, lanes)


cdef inline void add_four_rows(
    const double* x, int64_t width, double* total, bint two_classes, const double* scales,
    int64_t lanes,
) noexcept nogil:
    cdef vec first[4]
    cdef vec second[4]
    cdef vec a, b, value
    cdef int64_t j
    cdef int r
    for r in range(4):
        first[r] = scales[r * lanes]
        second[r] = scales[r * lanes + two_classes]
    for j in range(0, width, 4):
        a = vload(total + j)
        b = vload(total + two_classes * width + j)
        for r in range(4):
            value = vload(x + r * width + j)
            a = vfma(first[r], value, a)
            b = vfma(second[r], value, b)
        vstore(total + j, a)
        if two_classes:
            vstore(total + width + j, b)


cdef inline void dense_predictors(
    const double* x, int64_t n_rows, int64_t width, const double* w, int64_t k, double* z
) noexcept nogil:
    cdef int64_t r, c, lanes = lanes_for(k)
    for r in range(0, n_rows, 4):
        for c in range(0, k - 1, 2):
            four_predictors(x + r * width, width, w + c * width, True, z + r * lanes + c, lanes)
        if k % 2:
            c = k - 1
            four_predictors(x + r * width, width, w + c * width, False, z + r * lanes + c, lanes)


cdef inline void add_dense_rows(
    const double* x, int64_t n_rows, int64_t width, double* total, int64_t k, const double* scales
) noexcept nogil:
    cdef int64_t r, c, lanes = lanes_for(k)
    cdef const double* own
    for r in range(0, n_rows, 4):
        own = scales + r * lanes
        for c in range(0, k - 1, 2):
            add_four_rows(x + r * width, width, total + c * width, True, own + c, lanes)
        if k % 2:
            c = k - 1
            add_four_rows(x + r * width, width, total + c * width, False, own + c, lanes)


cdef inline double sparse_dot(Row row, const double* w) noexcept nogil:
    cdef double a = 0.0, b = 0.0, c = 0.0, d = 0.0
    cdef int64_t e = 0
    while e + 4 <= row.size:
        a += row.values[e] * w[row.columns[e]]
        b += row.values[e + 1] * w[row.columns[e + 1]]
        c += row.values[e + 2] * w[row.columns[e + 2]]
        d += row.values[e + 3] * w[row.columns[e + 3]]
        e += 4
    while e < row.size:
        a += row.values[e] * w[row.columns[e]]
        e += 1
    return (a + b) + (c + d)


cdef inline bint suits_strips(const Source* X, int64_t k) noexcept nogil:
    """Many outputs whose coefficients are all in the cache: a strip of them stays in registers."""
    return k >= 16 and X.n_columns * k <= 65536


cdef inline void visit_strip(
    Row row, double* table, int64_t k, double* z, int size, bint adds_to_table
) noexcept nogil:
    """For ``size`` vectors, a constant: add the row's lines of the table to z, or the reverse."""
    cdef vec own[8]
    cdef vec value
    cdef double* line
    cdef int64_t e
    cdef int v
    for v in range(size):
        own[v] = vload(z + 4 * v)
    for e in range(row.size):
        line, value = table + row.columns[e] * k, row.values[e]
        for v in range(size):
            if adds_to_table:
                vstore(line + 4 * v, vfma(value, own[v], vload(line + 4 * v)))
            else:
                own[v] = vfma(value, vload(line + 4 * v), own[v])
    for v in range(0 if adds_to_table else size):
        vstore(z + 4 * v, own[v])


cdef void visit_strips(
    const Row* row, double* table, int64_t k, int64_t width, double* z, bint adds_to_table
) noexcept nogil:
    cdef int64_t c = 0, size
    while c < width:
        size = 32 if width - c >= 32 else 16 if width - c >= 16 else 4
        if adds_to_table and size == 32:
            visit_strip(row[0], table + c, k, z + c, 8, True)
        elif adds_to_table and size == 16:
            visit_strip(row[0], table + c, k, z + c, 4, True)
        elif adds_to_table:
            visit_strip(row[0], table + c, k, z + c, 1, True)
        elif size == 32:
            visit_strip(row[0], table + c, k, z + c, 8, False)
        elif size == 16:
            visit_strip(row[0], table + c, k, z + c, 4, False)
        else:
            visit_strip(row[0], table + c, k, z + c, 1, False)
        c += size


cdef inline void sparse_predictors(
    const Source* X, Row row, const double* w, int64_t k, double* z
) noexcept nogil:
    """The padding of ``z`` takes the next column's coefficients, and is never used."""
    cdef int64_t c, r, e = 0
    cdef vec total
    if k == 1:
        z[0] = sparse_dot(row, w) + X.intercept * w[X.n_columns]
        return
    for c in range(k):
        z[c] = X.intercept * w[X.n_columns * k + c]
    if suits_strips(X, k):
        visit_strips(&row, <double*>w, k, padded(k), z, False)
        return
    while e + 4 <= row.size:
        for r in range(e + 12, min(e + 16, row.size)):
            for c in range(0, k + 7, 8):
                prefetch(w + row.columns[r] * k + c)
        for c in range(0, k, 4):
            total = vload(z + c)
            for r in range(4):
                total = vfma(row.values[e + r], vload(w + row.columns[e + r] * k + c), total)
            vstore(z + c, total)
        e += 4
    while e < row.size:
        add_scaled(z, row.values[e], w + row.columns[e] * k, padded(k))
        e += 1


cdef inline void add_sparse_row(
    const Source* X, Row row, double* total, int64_t k, const double* scales
) noexcept nogil:
    cdef int64_t c, r, e = 0
    cdef double scale = scales[0]
    cdef double* lines[4]
    cdef vec values[4]
    cdef vec part
    if k == 1:
        for e in range(row.size):
            total[row.columns[e]] += scale * row.values[e]
        total[X.n_columns] += X.intercept * scale
        return
    if suits_strips(X, k):
        visit_strips(&row, total, k, k & ~3, <double*>scales, True)
        for c in range(k & ~3, k):
            for e in range(row.size):
                total[row.columns[e] * k + c] += row.values[e] * scales[c]
        e = row.size
    while e + 4 <= row.size:
        for r in range(e + 12, min(e + 16, row.size)):
            for c in range(0, k + 7, 8):
                prefetch(total + row.columns[r] * k + c)
        for r in range(4):
            lines[r] = total + row.columns[e + r] * k
            values[r] = row.values[e + r]
        for c in range(0, k & ~3, 4):
            part = vload(scales + c)
            for r in range(4):
                vstore(lines[r] + c, vfma(values[r], part, vload(lines[r] + c)))
        for c in range(k & ~3, k):
            for r in range(4):
                lines[r][c] += vfirst(values[r]) * scales[c]
        e += 4
    while e < row.size:
        add_scaled(total + row.columns[e] * k, row.values[e], scales, k)
        e += 1
    add_scaled(total + X.n_columns * k, X.intercept, scales, k)
