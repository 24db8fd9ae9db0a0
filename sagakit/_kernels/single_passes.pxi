# Softmax passes over dense rows, with the products in float32.
#
# Only a move from a known point and the derivatives' change are rounded, so the error shrinks with
# the move, and steps still converge to every digit of float64.

cdef extern from "few_classes.h" nogil:
    bint are_few "few_classes::beat_blas"(int64_t k, int64_t d)
    void few_predictors "few_classes::predictors"(
        const float* x, int64_t stride, int64_t count, int64_t d, const float* w, int64_t k,
        float* z, int64_t lanes,
    )
    void add_few "few_classes::add_rows"(
        const float* x, int64_t stride, int64_t count, int64_t d, const float* scales, int64_t k,
        int64_t lanes, float* total, int64_t width,
    )

cdef double NEGLIGIBLE = 1e-25  # a float product of less would be denormal, and slow


cdef struct Shift:
    const Source* X
    int64_t k
    int n_parts
    float* rows  # X's own floats or a copy; NULL to convert each tile as it comes
    int64_t stride
    bint converts
    const float* move  # of the columns, class by class
    const double* bias  # what that move adds to every row
    const Targets* targets  # NULL for the Hessian's product with the move
    const double* of_rows  # the predictors, or else the Hessians' scales
    const double* table  # the derivatives, or else the probabilities
    double* rooms
    int64_t room  # for each part: its loss, sums of the changes, and sums of the rows; buffers


cdef inline double change_in_row(
    const Shift* job, int64_t i, double* z, double* odds_against
) noexcept nogil:
    """Turn a row's change of predictors into that of its derivatives. Else as ``softmax``."""
    cdef int64_t c, k = job.k
    cdef const double* known = job.table + i * k
    cdef double common, loss, weight
    if job.targets == NULL:
        common, weight = dot(known, z, k), job.of_rows[i]
        for c in range(k):
            z[c] = weight * known[c] * (z[c] - common)
        return 0.0
    add_scaled(z, 1.0, job.of_rows + i * k, k)
    weight = weight_of(job.targets, i)
    loss = softmax(z, <int64_t>job.targets.y[i], k, &common, odds_against)
    for c in range(k):
        z[c] = weight * (z[c] - known[c])
    return loss


cdef void shift_part(void* context, int part) noexcept nogil:
    cdef const Shift* job = <Shift*>context
    cdef Source X = job.X[0]
    cdef int64_t k = job.k, lanes = lanes_for(k), d = X.n_columns, stride = job.stride
    cdef int64_t r, c, count
    cdef int64_t first = boundary(X.n_rows, part, job.n_parts)
    cdef int64_t stop = boundary(X.n_rows, part + 1, job.n_parts)
    cdef double* loss = job.rooms + part * job.room
    cdef double* sums = loss + 8
    cdef float* total = <float*>(sums + lanes)
    cdef double* z = sums + lanes + X.width * lanes // 2
    cdef double* row = z + lanes
    cdef float* block = <float*>(row + X.width)
    cdef float* tile = block + LARGEST_BLOCK * lanes
    cdef double values[LARGEST_BLOCK]
    cdef double odds_against[LARGEST_BLOCK]
    cdef bint is_few = are_few(k, d)
    memset(loss, 0, (z - loss) * 8)
    while first < stop:
        count = min(<int64_t>(2 * BLOCK if is_few else LARGEST_BLOCK), stop - first)
        if job.rows != NULL:
            tile = job.rows + first * stride
        for r in range(count if job.converts else 0):
            read_dense(&X, first + r, row)
            for c in range(X.width):
                tile[r * stride + c] = <float>row[c]
        if is_few:
            few_predictors(tile, stride, count, d, job.move, k, block, lanes)
        else:
            multiply(panel(tile, stride), transposed(job.move, d), panel(block, lanes), count, k,
                     d, False, True)
        for r in range(count):
            for c in range(k):
                z[c] = job.bias[c] + block[r * lanes + c]
            values[r] = change_in_row(job, first + r, z, odds_against + r)
            for c in range(k):
                block[r * lanes + c] = <float>((z[c] + NEGLIGIBLE) - NEGLIGIBLE)
                sums[c] += z[c]
        if job.targets != NULL:
            add_log1p(values, odds_against, count)
            for r in range(count):
                loss[0] += weight_of(job.targets, first + r) * values[r]
        if is_few:
            add_few(tile, stride, count, d, block, k, lanes, total, X.width)
        else:
            multiply(transposed(block, lanes), panel(tile, stride), panel(total, X.width), k, d,
                     count, True, True)
        first += count


cdef class SinglePasses:
    """X's own floats are multiplied, and its centre made up for, if that is allowed and possible.

    Otherwise its rows are converted: once into a copy, or in every pass.
    """

    cdef Shift job
    cdef list memory
    cdef bint is_in_place
    cdef double* bias

    def __init__(self, Matrix matrix, int64_t k, bint may_skip_centring, bint may_copy):
        cdef const Source* X = &matrix.source
        cdef Shift* job = &self.job
        cdef int64_t lanes = lanes_for(k), d = X.n_columns
        if is_sparse(X) or k < 2:
            raise TypeError("Passes in float32 need several classes and a dense matrix.")
        self.memory = [matrix]
        self.is_in_place = may_skip_centring and X.value_size == 4
        self.is_in_place &= X.column_step == 1 and X.subset == NULL
        job.X, job.k, job.converts, job.stride = X, k, not self.is_in_place, X.width
        if self.is_in_place:
            job.rows, job.stride = <float*>X.values, d
        elif may_copy:
            job.rows = <float*>reserve(self.memory, X.n_rows * X.width // 2)
        job.n_parts = threads_for(X.n_rows * (d + 32) * k, matrix.n_threads)
        job.room = 16 + 2 * lanes + X.width
        job.room += (X.width * lanes + LARGEST_BLOCK * (lanes + X.width)) // 2
        job.rooms = scratch(self.memory, job.n_parts * job.room)
        job.bias = self.bias = scratch(self.memory, lanes + d * lanes // 2 + 1)
        job.move = <float*>(self.bias + lanes)

    def shifted(self, Response response, predictors, derivatives, move):
        """The summed loss after ``move`` from these rows' point, and the gradient's change."""
        cdef Shift* job = &self.job
        if response.targets.kind != SOFTMAX or response.targets.n_outputs != job.k:
            raise TypeError(f"These passes need a softmax loss of {job.k} classes.")
        job.targets = &response.targets
        job.of_rows = doubles(predictors, job.X.n_rows * job.k)
        job.table = doubles(derivatives, job.X.n_rows * job.k)
        result = np.empty((job.X.n_columns + 1, job.k))
        return self.run(move, result), result

    def curved(self, scales, probabilities, move, out):
        """The rows' softmax Hessians, scaled and summed, times ``move``."""
        cdef Shift* job = &self.job
        job.targets = NULL
        job.of_rows = doubles(scales, job.X.n_rows)
        job.table = doubles(probabilities, job.X.n_rows * job.k)
        self.run(move, out)

    cdef double run(self, object move, object result) except? -1:
        cdef Shift* job = &self.job
        cdef const Source* X = job.X
        cdef int64_t j, c, k = job.k, lanes = lanes_for(k), d = X.n_columns
        cdef const double* step = doubles(move, (d + 1) * k)
        cdef double* out = doubles(result, (d + 1) * k)
        cdef float* narrow = <float*>job.move
        cdef double* own
        cdef double loss = 0.0
        cdef int part
        with nogil:
            memset(out, 0, (d + 1) * k * 8)
            memset(self.bias, 0, k * 8)
            add_scaled(self.bias, X.intercept, step + d * k, k)
            for j in range(d):
                for c in range(k):
                    narrow[c * d + j] = <float>step[j * k + c]
                if self.is_in_place:
                    add_scaled(self.bias, -X.centre[j], step + j * k, k)
            run_parts(shift_part, job, job.n_parts)
            job.converts = job.rows == NULL
            for part in range(job.n_parts):
                own = job.rooms + part * job.room
                loss += own[0]
                add_scaled(out + d * k, X.intercept, own + 8, k)
                for j in range(d):
                    for c in range(k):
                        out[j * k + c] += (<float*>(own + 8 + lanes))[c * X.width + j]
                    if self.is_in_place:
                        add_scaled(out + j * k, -X.centre[j], own + 8, k)
        return loss
