# A sweep with one output over a table of factors. The numbers are read as dense rows, and each
# level is one look-up, with no value to load or to multiply.

cdef inline void gather_numbers(const Source* X, const double* coef, double* out) noexcept nogil:
    """The coefficients of the dense columns, and the intercept."""
    cdef int64_t j, n_numbers = X.numbers.n_columns
    memset(out, 0, X.numbers.width * 8)
    if coef != NULL:
        for j in range(n_numbers):
            out[j] = coef[X.number_columns[j]]
        out[n_numbers] = coef[X.n_columns]


cdef inline void visit_levels(
    const int32_t** levels, int64_t first, int size, int64_t count, double* z, double* by_level,
    bint adds_to_levels,
) noexcept nogil:
    """For ``size`` factors, a constant: add the levels' values to the rows', or the reverse."""
    cdef int64_t r
    cdef int f
    cdef double value
    cdef const int32_t* own
    for r in range(count):
        own, value = levels[r] + first, z[r]
        for f in range(size):
            if adds_to_levels:
                by_level[own[f]] += value
            else:
                value += by_level[own[f]]
        if not adds_to_levels:
            z[r] = value


cdef inline void visit_factors(
    const Source* X, const int32_t** levels, int64_t count, double* z, double* by_level,
    bint adds_to_levels,
) noexcept nogil:
    cdef int64_t left, first = 0
    while first < X.n_factors:
        left = X.n_factors - first
        if left == 1:
            visit_levels(levels, first, 1, count, z, by_level, adds_to_levels)
        elif left == 2:
            visit_levels(levels, first, 2, count, z, by_level, adds_to_levels)
        elif left == 4 or left > 6:
            visit_levels(levels, first, 4, count, z, by_level, adds_to_levels)
        else:
            visit_levels(levels, first, 3, count, z, by_level, adds_to_levels)
        first += 4 if left == 4 or left > 6 else 3


cdef void factor_predictors(
    const Source* X, const double* tile, const int32_t** levels, int64_t count, const double* coef,
    const double* of_numbers, double* z,
) noexcept nogil:
    cdef int64_t r
    if X.numbers.n_columns:
        dense_predictors(tile, count, X.numbers.width, of_numbers, 1, z)
    else:
        for r in range(0, count, 4):
            vstore(z + r, X.intercept * of_numbers[0])
    if coef != NULL:
        visit_factors(X, levels, count, z, <double*>coef, False)


cdef inline void sweep_factors(
    const Job* job, Worker* worker, int64_t start, int64_t stop
) noexcept nogil:
    cdef const Source* X = job.X
    cdef Source numbers = X.numbers[0]
    cdef int64_t r, f, i, count, first = start, width = numbers.width
    cdef double* coef = worker.buffer
    cdef double* other_coef = coef + width
    cdef double* sums = other_coef + width
    cdef double* tile = sums + width
    cdef double* total = worker.total
    cdef const int32_t* levels[LARGEST_BLOCK]
    cdef Sum loss = Sum(0.0, 0.0)
    gather_numbers(X, job.coef, coef)
    gather_numbers(X, job.other_coef, other_coef)
    memset(sums, 0, width * 8)
    if total != NULL:
        memset(total, 0, job.size * 8)
    while first < stop:
        count = min(block_rows(&numbers, 1), stop - first)
        if job.rows == NULL and numbers.n_columns:
            read_dense_rows(&numbers, first, count, tile, width, True)
        for r in range(count):
            i = row_number(job, first + r)
            levels[r] = levels_of(X, stored_row(X, i))
            if job.rows != NULL:
                prefetch_rows(X, job.rows, first + r, stop)
                if job.purpose >= COMPARE:
                    prefetch(job.targets.y + i)
                    prefetch(job.table + i)
                if numbers.n_columns:
                    read_dense(&numbers, i, tile + r * width)
        if job.coef != NULL:
            factor_predictors(X, tile, levels, count,
                              job.coef if job.only_intercept == NULL else NULL, coef, worker.z)
        if job.other_coef != NULL:
            factor_predictors(X, tile, levels, count, job.other_coef, other_coef, worker.other_z)
        turn_block(job, worker, first, count, &loss)
        if total != NULL:
            visit_factors(X, levels, count, worker.z, total, True)
            if numbers.n_columns:
                memset(worker.z + count, 0, (padded(count) - count) * 8)
                add_dense_rows(tile, count, width, sums, 1, worker.z)
            else:
                sums[0] += X.intercept * sum_of(worker.z, count)
        first += count
    if total != NULL:
        for f in range(numbers.n_columns):
            total[X.number_columns[f]] = sums[f]
        total[X.n_columns] = sums[numbers.n_columns]
    worker.loss = loss.value
