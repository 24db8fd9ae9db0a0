"""Sweeps over many rows at fixed coefficients: the linear predictors, then a number for each row
and class, then the sum of the rows scaled by those numbers. The rows are cut into fixed shares,
which are added in order, so the bits depend on the thread count alone.
"""

import numpy as np

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"
include "losses.pxi"
include "products.pxi"
include "tile_products.pxi"


cdef enum:
    BLOCK = 16
    LARGEST_BLOCK = 96  # for BLAS, which packs the coefficients anew for each
    MANY_OUTPUTS = 8  # from here on, it multiplies dense rows faster than the loops here


cdef enum Purpose:
    MATVEC  # store the linear predictors
    RMATVEC  # add up the rows, scaled by the table
    CURVE  # add up the rows, scaled by their Hessians times their predictors
    EVALUATE  # loss and gradient; the table receives the derivatives
    COMPARE  # gradient less the table's, or less that at other coefficients
    REPLACE  # the same, and the table receives the derivatives


cdef struct Job:
    Purpose purpose
    const Source* X
    const Targets* targets
    int64_t k
    int64_t size
    const int64_t* rows  # NULL for all, in order
    const double* scales  # one for each of the rows; NULL for ones
    const double* coef  # these two in the layout that suits X
    const double* other_coef
    const double* only_intercept  # if the other coefficients are all zero, as at the start
    double* table
    double* predictors
    double* curvature


cdef struct Worker:
    double* buffer
    double* z
    double* other_z
    double* total
    double loss


cdef struct Sum:
    double value
    double lost  # to rounding


cdef struct Shares:
    const Job* job
    Worker* workers
    int n_parts
    int64_t start
    int64_t count


cdef class Sweeper:
    """The buffers of a sweep, kept from one to the next."""

    cdef Job job
    cdef list memory
    cdef Worker* workers
    cdef int n_workers
    cdef int64_t size  # of the coefficients in the layout that suits X
    cdef int64_t row_cost
    cdef double* coef
    cdef double* other_coef

    def __init__(self, Matrix matrix, int64_t k, int64_t n_rows, bint sums):
        cdef const Source* X = &matrix.source
        cdef Worker* worker
        cdef int part
        self.memory = [matrix]
        self.job.X = X
        self.job.k = k
        self.size = (X.n_columns + 1 if is_sparse(X) else X.width) * k
        self.row_cost = (X.row_size + 32) * k
        self.n_workers = threads_for(n_rows * self.row_cost - self.size, matrix.n_threads)
        self.workers = <Worker*>scratch(self.memory, self.n_workers * sizeof(Worker) // 8)
        if not is_sparse(X):
            self.coef = reserve(self.memory, self.size)
            self.other_coef = reserve(self.memory, self.size)
        cdef int64_t buffer = block_rows(X, k) * row_buffer_size(X)
        if X.numbers != NULL:
            buffer = max(buffer, (block_rows(X.numbers, 1) + 3) * X.numbers.width)
        cdef int64_t z = (LARGEST_BLOCK if k == 1 else block_rows(X, k)) * lanes_for(k)
        for part in range(self.n_workers):
            worker = &self.workers[part]
            # The loops here multiply unread rows by zero, so those must hold numbers.
            if uses_blas(X, k):
                worker.buffer = reserve(self.memory, buffer)
            else:
                worker.buffer = scratch(self.memory, buffer)
            worker.z = scratch(self.memory, 2 * z + 8)
            worker.other_z = worker.z + z
            if sums and (part > 0 or not is_sparse(X)):
                worker.total = reserve(self.memory, self.size + 8)

    cdef const double* arrange(self, const double* coef, double* room) noexcept nogil:
        if coef == NULL or is_sparse(self.job.X):
            return coef
        by_class(self.job.X, self.job.k, coef, room)
        return room

    cdef double run(
        self, int64_t start, int64_t stop, const double* coef, const double* other_coef,
        double* total,
    ) noexcept nogil:
        """Sweep the job's rows from ``start`` to ``stop``; return their summed loss."""
        cdef int part, n_parts = threads_for((stop - start) * self.row_cost, self.n_workers)
        cdef Job* job = &self.job
        cdef Worker* workers = self.workers
        cdef Shares shares
        job.coef = self.arrange(coef, self.coef)
        job.other_coef = self.arrange(other_coef, self.other_coef)
        job.size = self.size
        if is_sparse(job.X):
            workers.total = total
        shares.job, shares.workers, shares.n_parts = job, workers, n_parts
        shares.start, shares.count = start, stop - start
        run_parts(sweep, &shares, n_parts)
        if total == NULL:
            return 0.0
        for part in range(1, n_parts):
            workers.loss += workers[part].loss
            add_scaled(workers.total, 1.0, workers[part].total, self.size)
        if not is_sparse(job.X):
            by_column(job.X, job.k, workers.total, total)
        return workers.loss


cdef inline bint uses_blas(const Source* X, int64_t k) noexcept nogil:
    return k >= MANY_OUTPUTS and not is_sparse(X) and X.width <= 4096


cdef inline int64_t block_rows(const Source* X, int64_t k) noexcept nogil:
    """As many rows as stay in the cache between their two uses."""
    if uses_blas(X, k):
        return LARGEST_BLOCK
    if X.width <= 32 and not is_sparse(X):
        return 3 * BLOCK
    return BLOCK if row_buffer_size(X) <= 192 else 4


cdef void sweep(void* context, int part) noexcept nogil:
    cdef const Shares* shares = <Shares*>context
    cdef const Job* job = shares.job
    cdef Worker* worker = shares.workers + part
    cdef int64_t start = shares.start + boundary(shares.count, part, shares.n_parts)
    cdef int64_t stop = shares.start + boundary(shares.count, part + 1, shares.n_parts)
    # Local copies need no reloading after each store, and one output becomes a constant.
    cdef Source X = job.X[0]
    cdef Job own = job[0]
    own.X = &X
    if job.k > 1:
        sweep_blocks(&own, worker, start, stop)
    elif has_plain_levels(&X):
        own.k = 1
        sweep_factors(&own, worker, start, stop)
    elif job.rows == NULL and is_in_place(&X):
        own.k = 1
        own.rows = NULL
        sweep_in_place(&own, worker, start, stop)
    else:
        own.k = 1
        sweep_blocks(&own, worker, start, stop)


cdef inline void sweep_in_place(
    const Job* job, Worker* worker, int64_t start, int64_t stop
) noexcept nogil:
    """One output and the usual sparse rows, which may be so short that any set-up would show."""
    cdef const Source* X = job.X
    cdef const double* values = <const double*>X.values
    cdef const int32_t* columns = <const int32_t*>X.indices
    cdef const int32_t* starts
    cdef double* z = worker.z
    cdef double* total = worker.total
    cdef int64_t r, e, count, first = start, most = 4 if X.row_size > 64 else 3 * BLOCK
    cdef double scale, bias = 0.0
    cdef Sum loss = Sum(0.0, 0.0)
    cdef Row row
    if total != NULL:
        memset(total, 0, job.size * 8)
    if job.coef != NULL:
        bias = X.intercept * job.coef[X.n_columns]
    while first < stop:
        count, starts = min(most, stop - first), <const int32_t*>X.indptr + first
        for r in range(count if job.coef != NULL else 0):
            row.values, row.columns = values + starts[r], columns + starts[r]
            row.size = starts[r + 1] - starts[r] if job.only_intercept == NULL else 0
            z[r] = bias + sparse_dot(row, job.coef)
        turn_block(job, worker, first, count, &loss)
        if total != NULL:
            for r in range(count):
                scale = z[r]
                for e in range(starts[r], starts[r + 1]):
                    total[columns[e]] += scale * values[e]
            total[X.n_columns] += X.intercept * sum_of(z, count)
        first += count
    worker.loss = loss.value


cdef inline void turn_block(
    const Job* job, Worker* worker, int64_t first, int64_t count, Sum* loss
) noexcept nogil:
    """Turn the rows' products with the coefficients into the numbers that will scale them."""
    cdef int64_t r, k = job.k, lanes = lanes_for(k)
    cdef double addend, grown
    if job.targets != NULL and job.targets.offsets != NULL:
        for r in range(count):
            worker.z[r] += job.targets.offsets[row_number(job, first + r)]
            if job.other_coef != NULL:
                worker.other_z[r] += job.targets.offsets[row_number(job, first + r)]
    if job.predictors != NULL:
        copy_block(worker.z, lanes, job.predictors + first * k, k, count, k)
    if job.purpose == RMATVEC:
        copy_block(job.table + first * k, k, worker.z, lanes, count, k)
    elif job.purpose == CURVE:
        curve_block(job, worker.z, first, count)
    elif job.purpose == EVALUATE:
        # Compensated summation: the stopping rule looks at the loss's last digits.
        addend = evaluate_block(job, worker.z, first, count) - loss.lost
        grown = loss.value + addend
        loss.lost = (grown - loss.value) - addend if grown < INFINITY else 0.0
        loss.value = grown
    elif job.rows != NULL and job.purpose != MATVEC:
        compare_block(job, worker, job.rows + first, first, count)


cdef inline int64_t row_number(const Job* job, int64_t position) noexcept nogil:
    return position if job.rows == NULL else job.rows[position]


cdef inline void sweep_blocks(
    const Job* job, Worker* worker, int64_t start, int64_t stop
) noexcept nogil:
    cdef const Source* X = job.X
    cdef int64_t r, i, count, k = job.k, room = row_buffer_size(X), first = start
    cdef Row rows[BLOCK]
    cdef Sum loss = Sum(0.0, 0.0)

    if worker.total != NULL:
        memset(worker.total, 0, job.size * 8)
    while first < stop:
        count = min(block_rows(X, k), stop - first)
        if job.rows == NULL and not is_sparse(X):
            read_dense_rows(X, first, count, worker.buffer, room, True)
        for r in range(count if job.rows != NULL or is_sparse(X) else 0):
            i = row_number(job, first + r)
            if job.rows != NULL:
                prefetch_rows(X, job.rows, first + r, stop)
                if job.purpose >= COMPARE:
                    prefetch(job.targets.y + i)
                    prefetch(job.table + i * k)
            if is_sparse(X):
                rows[r] = read_sparse(X, i, worker.buffer + r * room)
            else:
                read_dense(X, i, worker.buffer + r * room)
        block_predictors(job, worker, rows, count, job.coef, worker.z)
        block_predictors(job, worker, rows, count, job.other_coef, worker.other_z)
        turn_block(job, worker, first, count, &loss)
        if job.purpose != MATVEC:
            add_block(job, worker, rows, count)
        first += count
    worker.loss = loss.value


cdef inline void copy_block(
    const double* source, int64_t source_stride, double* out, int64_t stride, int64_t count,
    int64_t k,
) noexcept nogil:
    cdef int64_t r
    if k == 1 and count % 4 == 0:
        for r in range(0, count, 4):
            vstore(out + r, vload(source + r))
    else:
        for r in range(count):
            memcpy(out + r * stride, source + r * source_stride, k * 8)


cdef inline void block_predictors(
    const Job* job, Worker* worker, const Row* rows, int64_t count, const double* coef, double* z
) noexcept nogil:
    cdef int64_t r, c
    if coef == NULL:
        return
    if job.only_intercept != NULL:
        for r in range(count):
            for c in range(job.k):
                z[r * lanes_for(job.k) + c] = job.X.intercept * job.only_intercept[c]
    elif is_sparse(job.X):
        for r in range(count):
            sparse_predictors(job.X, rows[r], coef, job.k, z + r * lanes_for(job.k))
    elif uses_blas(job.X, job.k):
        multiply(panel(worker.buffer, job.X.width), transposed(coef, job.X.width),
                 panel(z, lanes_for(job.k)), count, job.k, job.X.width, False, False)
    else:
        dense_predictors(worker.buffer, count, job.X.width, coef, job.k, z)


cdef inline void add_block(
    const Job* job, Worker* worker, const Row* rows, int64_t count
) noexcept nogil:
    cdef int64_t r, lanes = lanes_for(job.k)
    if is_sparse(job.X):
        for r in range(count):
            add_sparse_row(job.X, rows[r], worker.total, job.k, worker.z + r * lanes)
        return
    if uses_blas(job.X, job.k):
        multiply(transposed(worker.z, lanes), panel(worker.buffer, job.X.width),
                 panel(worker.total, job.X.width), job.k, job.X.width, count, True, False)
        return
    if count % 4:
        memset(worker.z + count * lanes, 0, (padded(count) - count) * lanes * 8)
    add_dense_rows(worker.buffer, count, job.X.width, worker.total, job.k, worker.z)


cdef inline void add_log1p(double* values, double* odds, int64_t count) noexcept nogil:
    """Both are padded with zeros."""
    cdef int64_t r
    for r in range(count, padded(count)):
        values[r] = odds[r] = 0.0
    for r in range(0, count, 4):
        vstore(values + r, vload(values + r) + vlog1p(vmax(0.0, vload(odds + r))))


cdef inline double evaluate_block(
    const Job* job, double* z, int64_t first, int64_t count
) noexcept nogil:
    """Replace predictors by weighted derivatives; return the weighted loss."""
    cdef const Targets* targets = job.targets
    cdef int64_t r, c, k = job.k, lanes = lanes_for(k)
    cdef double values[LARGEST_BLOCK]
    cdef double curvatures[LARGEST_BLOCK]
    cdef double odds_against[LARGEST_BLOCK]
    cdef const double* y = targets.y + first
    cdef double weight
    cdef vec loss = 0.0
    cdef Terms terms
    if k > 1:
        for r in range(count):
            values[r] = several_outputs(targets, first + r, k, z + r * lanes, curvatures + r,
                                        odds_against + r)
        add_log1p(values, odds_against, count)
    else:
        if count % 4:
            for r in range(padded(count)):
                values[r] = y[min(r, count - 1)]
            y = values
        for r in range(0, count, 4):
            scalar_loss(targets, vload(z + r), vload(y + r), True, &terms)
            vstore(z + r, terms.derivative)
            vstore(values + r, terms.value)
            vstore(curvatures + r, terms.curvature)
    if job.table != NULL:
        copy_block(z, lanes, job.table + first * k, k, count, k)
    if job.curvature != NULL:
        copy_block(curvatures, 1, job.curvature + first, 1, count, 1)
    if targets.weights != NULL:
        for r in range(count):
            weight = targets.weights[first + r]
            values[r] = weight * values[r] if weight > 0 else 0.0
            for c in range(k):
                z[r * lanes + c] *= weight
    for r in range(count, padded(count)):
        values[r] = 0.0
    for r in range(0, count, 4):
        loss = loss + vload(values + r)
    return vsum(loss)


cdef inline void differentiate_block(
    const Targets* targets, const int64_t* numbers, int64_t count, double* z
) noexcept nogil:
    cdef int64_t r, last = count - 1
    cdef const double* y = targets.y
    cdef Terms terms
    if targets.n_outputs > 1:
        for r in range(count):
            differentiate(targets, targets.n_outputs, numbers[r], z + r * targets.lanes)
        return
    for r in range(0, count, 4):
        scalar_loss(
            targets, vload(z + r),
            vset(y[numbers[r]], y[numbers[min(r + 1, last)]], y[numbers[min(r + 2, last)]],
                 y[numbers[min(r + 3, last)]]),
            False, &terms,
        )
        vstore(z + r, terms.derivative)


cdef inline void compare_block(
    const Job* job, Worker* worker, const int64_t* numbers, int64_t first, int64_t count
) noexcept nogil:
    """Replace predictors by the weighted change in the derivatives."""
    cdef int64_t r, c, k = job.k, lanes = lanes_for(k)
    cdef double scale, derivative
    cdef double* old
    differentiate_block(job.targets, numbers, count, worker.z)
    if job.other_coef != NULL:
        differentiate_block(job.targets, numbers, count, worker.other_z)
    for r in range(count):
        old = worker.other_z + r * lanes if job.other_coef != NULL else job.table + numbers[r] * k
        scale = weight_of(job.targets, numbers[r])
        if job.scales != NULL:
            scale *= job.scales[first + r]
        for c in range(k):
            derivative = worker.z[r * lanes + c]
            worker.z[r * lanes + c] = scale * (derivative - old[c])
            if job.purpose == REPLACE:
                old[c] = derivative


def make_response(str name, double parameter, int64_t n_outputs, y, weights, offsets):
    """The compiled loss of that name, on these rows."""
    if name not in KIND_OF_LOSS:
        raise ValueError(f"There is no compiled loss named {name!r}.")
    cdef int kind = KIND_OF_LOSS[name]
    if offsets is not None and n_outputs > 1:
        raise ValueError("Only a loss with one output takes offsets.")
    if n_outputs > 1 and kind != SOFTMAX and kind != SQUARED and kind != LOGISTIC:
        raise ValueError("Only the softmax, squared and logistic losses have several outputs.")
    cdef Response response = Response()
    response.arrays = y, weights, offsets
    response.targets.kind = kind
    response.targets.parameter = parameter
    response.targets.n_outputs = n_outputs
    response.targets.lanes = lanes_for(n_outputs)
    response.targets.y = doubles(y, len(y) * (1 if kind == SOFTMAX else n_outputs))
    response.targets.weights = doubles(weights, len(y))
    response.targets.offsets = doubles(offsets, len(y))
    return response


def matvec(Matrix matrix, coef, rows):
    """``X[rows] @ coef``, intercept included; all rows for None."""
    cdef int64_t k = coef.shape[1], count = matrix.source.n_rows if rows is None else len(rows)
    cdef Sweeper sweeper = Sweeper(matrix, k, count, False)
    cdef const double* w = doubles(coef, (matrix.source.n_columns + 1) * k)
    result = np.empty((count, k))
    sweeper.job.purpose = MATVEC
    sweeper.job.rows = checked_rows(&matrix.source, rows)
    sweeper.job.predictors = doubles(result, count * k)
    with nogil:
        sweeper.run(0, count, w, NULL, NULL)
    return result


def rmatvec(Matrix matrix, scales, rows):
    """``X[rows].T @ scales``, intercept included; all rows for None."""
    cdef int64_t k = scales.shape[1], count = matrix.source.n_rows if rows is None else len(rows)
    if rows is None and is_wide_product(&matrix.source, k):
        return wide_rmatvec(matrix, scales)
    cdef Sweeper sweeper = Sweeper(matrix, k, count, True)
    result = np.empty((matrix.source.n_columns + 1, k))
    cdef double* total = doubles(result, 0)
    sweeper.job.purpose = RMATVEC
    sweeper.job.rows = checked_rows(&matrix.source, rows)
    sweeper.job.table = doubles(scales, count * k)
    with nogil:
        sweeper.run(0, count, NULL, NULL, total)
    return result


def evaluate(Matrix matrix, Response response, coef, predictors, derivatives, curvature):
    """The summed loss and gradient. Fills whichever of the three row arrays are given."""
    cdef int64_t k = response.targets.n_outputs, count = matrix.source.n_rows
    cdef Sweeper sweeper = Sweeper(matrix, k, count, True)
    result = np.empty((matrix.source.n_columns + 1, k))
    cdef double* total = doubles(result, 0)
    cdef const double* w = doubles(coef, result.size)
    cdef double loss
    sweeper.job.purpose = EVALUATE
    sweeper.job.targets = &response.targets
    sweeper.job.predictors = doubles(predictors, count * k)
    sweeper.job.table = doubles(derivatives, count * k)
    sweeper.job.curvature = doubles(curvature, count)
    cdef int64_t n_zeros = 0, size = matrix.source.n_columns * k
    with nogil:
        while n_zeros < size and w[n_zeros] == 0:
            n_zeros += 1
        sweeper.job.only_intercept = w + size if n_zeros == size else NULL
        loss = sweeper.run(0, count, w, NULL, total)
    return loss, result


cdef double slope_along(
    Response response, const double* start, const double* move, int64_t n_rows, double length
) except? -1:
    """The summed loss's derivative along ``move``, at the predictors ``start + length * move``."""
    cdef const Targets* targets = &response.targets
    cdef int64_t i, c, k = targets.n_outputs, n_whole = n_rows & ~3 if k == 1 else 0
    cdef list memory = []
    cdef double* z = scratch(memory, padded(k))
    cdef double total
    cdef vec shift, lanes = 0.0
    cdef Terms terms
    with nogil:
        for i in range(0, n_whole, 4):
            shift = vload(move + i)
            scalar_loss(targets, vfma(length, shift, vload(start + i)), vload(targets.y + i), False,
                        &terms)
            if targets.weights != NULL:
                shift = shift * vload(targets.weights + i)
            lanes = vfma(terms.derivative, shift, lanes)
        total = vsum(lanes)
        for i in range(n_whole, n_rows):
            for c in range(k):
                z[c] = start[i * k + c] + length * move[i * k + c]
            if k > 1:
                several_outputs(targets, i, k, z, NULL, NULL)
            else:
                scalar_loss(targets, z[0], targets.y[i], False, &terms)
                z[0] = vfirst(terms.derivative)
            total += weight_of(targets, i) * dot(z, move + i * k, k)
    return total


def slopes_along(Response response, predictors, shift, lengths):
    """The summed loss's derivative along ``shift``, at each ``predictors + length * shift``."""
    cdef int64_t n_rows = len(predictors), size = n_rows * response.targets.n_outputs
    cdef const double* start = doubles(predictors, size)
    cdef const double* move = doubles(shift, size)
    return np.array([slope_along(response, start, move, n_rows, length) for length in lengths])


include "batch_steps.pxi"
include "dual_steps.pxi"
include "hessian_products.pxi"
include "newton_steps.pxi"
include "single_passes.pxi"
include "wide_products.pxi"
include "factor_sweeps.pxi"
