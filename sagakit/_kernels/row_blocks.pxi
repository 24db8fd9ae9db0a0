# Long dense rows, four at a time. A sweep adds the last four to the coefficients while it waits for
# the next four from memory, and the threads share out the columns, so they meet once in four rows.

cdef enum:
    LONG_ROW = 256  # columns
    COLUMNS_FOR_A_THREAD = 2048


cdef struct RowBlock:
    const Source* X
    const double* steps
    double* coef
    int64_t starts[4]  # of the rows in X's values
    int64_t earlier[4]  # those of the last sweep
    double changes[4]  # the multiples of the earlier rows to add, before the columns' steps
    # For each part a lower triangle, 4 x 4. Its diagonal has the rows' predictors, and the rest
    # their products with one another, under the steps. The first part's ends as the total.
    double* sums
    int n_parts


cdef inline bint has_long_rows(const Source* X) noexcept nogil:
    return not is_sparse(X) and X.column_step == 1 and X.n_columns >= LONG_ROW


cdef RowBlock row_block(
    const Source* X, const double* steps, double* coef, int n_threads, list memory
) except *:
    cdef RowBlock block
    memset(&block, 0, sizeof(RowBlock))
    block.X, block.steps, block.coef = X, steps, coef
    block.n_parts = <int>max(1, min(n_threads, X.n_columns // COLUMNS_FOR_A_THREAD))
    block.sums = scratch(memory, 16 * block.n_parts)
    return block


cdef inline void sweep_block_columns(
    const RowBlock* given, bint is_wide, int64_t start, int64_t stop, double* sums
) noexcept nogil:
    cdef RowBlock block = given[0]
    cdef const char* values = block.X.values
    cdef const double* centres = block.X.centre
    cdef vec centre, step, w, x0, x1, x2, x3
    cdef vec c0 = block.changes[0], c1 = block.changes[1]
    cdef vec c2 = block.changes[2], c3 = block.changes[3]
    cdef vec z0 = 0.0, z1 = 0.0, z2 = 0.0, z3 = 0.0
    cdef vec p10 = 0.0, p20 = 0.0, p21 = 0.0, p30 = 0.0, p31 = 0.0, p32 = 0.0
    cdef int64_t j
    for j in range(start, stop, 4):
        centre, step = vload(centres + j), vload(block.steps + j)
        w = c0 * (four_values(values, is_wide, block.earlier[0] + j) - centre)
        w = vfma(c1, four_values(values, is_wide, block.earlier[1] + j) - centre, w)
        w = vfma(c2, four_values(values, is_wide, block.earlier[2] + j) - centre, w)
        w = vfma(c3, four_values(values, is_wide, block.earlier[3] + j) - centre, w)
        w = vfma(w, step, vload(block.coef + j))
        vstore(block.coef + j, w)
        x0 = four_values(values, is_wide, block.starts[0] + j) - centre
        x1 = four_values(values, is_wide, block.starts[1] + j) - centre
        x2 = four_values(values, is_wide, block.starts[2] + j) - centre
        x3 = four_values(values, is_wide, block.starts[3] + j) - centre
        z0, z1, z2, z3 = vfma(x0, w, z0), vfma(x1, w, z1), vfma(x2, w, z2), vfma(x3, w, z3)
        x0 = x0 * step
        p10, p20, p30 = vfma(x1, x0, p10), vfma(x2, x0, p20), vfma(x3, x0, p30)
        x1 = x1 * step
        p21, p31, p32 = vfma(x2, x1, p21), vfma(x3, x1, p31), vfma(x3, x2 * step, p32)
    sums[0], sums[5], sums[10], sums[15] = vsum(z0), vsum(z1), vsum(z2), vsum(z3)
    sums[4], sums[8], sums[9] = vsum(p10), vsum(p20), vsum(p21)
    sums[12], sums[13], sums[14] = vsum(p30), vsum(p31), vsum(p32)


cdef void sweep_block_part(void* context, int part) noexcept nogil:
    cdef const RowBlock* block = <const RowBlock*>context
    cdef int64_t n_vectors = block.X.n_columns // 4
    cdef int64_t start = 4 * boundary(n_vectors, part, block.n_parts)
    cdef int64_t stop = 4 * boundary(n_vectors, part + 1, block.n_parts)
    if block.X.value_size == 8:
        sweep_block_columns(block, True, start, stop, block.sums + 16 * part)
    else:
        sweep_block_columns(block, False, start, stop, block.sums + 16 * part)


cdef inline double block_entry(const Source* X, int64_t start, int64_t j) noexcept nogil:
    return value_at(X, start + j) - X.centre[j] if j < X.n_columns else X.intercept


cdef void advance_block(RowBlock* block, const int64_t* rows) noexcept nogil:
    """Add the changes to the coefficients, and then take the sums of four new rows."""
    cdef const Source* X = block.X
    cdef int64_t a, b, j
    cdef double x[4]
    for a in range(4):
        block.earlier[a], block.starts[a] = block.starts[a], stored_row(X, rows[a]) * X.n_columns
    run_parts(sweep_block_part, block, block.n_parts)
    for a in range(1, block.n_parts):
        add_scaled(block.sums, 1.0, block.sums + 16 * a, 16)
    for j in range(X.n_columns & ~3, X.n_columns + 1):  # what fills no vector, and the intercept
        for a in range(4):
            block.coef[j] += block.changes[a] * block_entry(X, block.earlier[a], j) * block.steps[j]
        for a in range(4):
            x[a] = block_entry(X, block.starts[a], j)
            block.sums[5 * a] += x[a] * block.coef[j]
            for b in range(a):
                block.sums[4 * a + b] += x[a] * x[b] * block.steps[j]
    memset(block.changes, 0, sizeof(block.changes))
