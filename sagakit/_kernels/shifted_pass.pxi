# A softmax pass near a known point, with the products in float32.
#
# Only the move from that point and the derivatives' change are rounded, so the error shrinks with
# the move, and steps still converge to every digit of float64.

cdef extern from "few_classes.h" nogil:
    int FEW_CLASSES "few_classes::MOST"
    void few_margins "few_classes::margins"(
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
    const Targets* targets
    int n_parts
    bint is_in_place  # X's own floats are multiplied, and its centre is made up for
    const float* move  # of the columns, class by class
    const double* bias  # what that move adds to every row
    const double* margins
    const double* derivatives
    double* rooms
    int64_t room  # for each part: its loss, sums of the changes, and sums of the rows; buffers


cdef void shift_part(void* context, int part) noexcept nogil:
    cdef const Shift* job = <Shift*>context
    cdef Source X = job.X[0]
    cdef int64_t k = job.targets.n_outputs, lanes = job.targets.lanes, d = X.n_columns
    cdef int64_t r, c, i, count, stride = d if job.is_in_place else X.width
    cdef int64_t first = boundary(X.n_rows, part, job.n_parts)
    cdef int64_t stop = boundary(X.n_rows, part + 1, job.n_parts)
    cdef double* loss = job.rooms + part * job.room
    cdef double* sums = loss + 8
    cdef float* total = <float*>(sums + lanes)
    cdef double* z = sums + lanes + X.width * lanes // 2
    cdef double* row = z + lanes
    cdef float* block = <float*>(row + X.width)
    cdef float* tile = block + LARGEST_BLOCK * lanes
    cdef double weight, change, curvature
    while first < stop:
        count = min(<int64_t>(2 * BLOCK if k <= FEW_CLASSES else LARGEST_BLOCK), stop - first)
        if job.is_in_place:
            tile = <float*>X.values + first * d
        else:
            for r in range(count):
                read_dense(&X, first + r, row)
                for c in range(X.width):
                    tile[r * stride + c] = <float>row[c]
        if k <= FEW_CLASSES:
            few_margins(tile, stride, count, d, job.move, k, block, lanes)
        else:
            multiply(panel(tile, stride), transposed(job.move, d), panel(block, lanes), count, k,
                     d, False, True)
        for r in range(count):
            i = first + r
            for c in range(k):
                z[c] = job.margins[i * k + c] + (job.bias[c] + block[r * lanes + c])
            weight = weight_of(job.targets, i)
            loss[0] += weight * softmax(z, <int64_t>job.targets.y[i], k, &curvature)
            for c in range(k):
                change = weight * (z[c] - job.derivatives[i * k + c])
                block[r * lanes + c] = <float>((change + NEGLIGIBLE) - NEGLIGIBLE)
                sums[c] += change
        if k <= FEW_CLASSES:
            add_few(tile, stride, count, d, block, k, lanes, total, X.width)
        else:
            multiply(transposed(block, lanes), panel(tile, stride), panel(total, X.width), k, d,
                     count, True, True)
        first += count


def shifted_pass(Matrix matrix, Response response, margins, derivatives, move, bint is_in_place):
    """The summed loss after ``move`` from the point of these rows, and the gradient's change."""
    cdef const Source* X = &matrix.source
    cdef int64_t j, c, k = response.targets.n_outputs, lanes = response.targets.lanes
    cdef int64_t d = X.n_columns
    cdef const double* step = doubles(move, (d + 1) * k)
    cdef list memory = []
    cdef Shift job
    cdef int part
    if is_sparse(X) or response.targets.kind != SOFTMAX:
        raise TypeError("shifted_pass needs a softmax loss on a dense matrix.")
    job.X, job.targets = X, &response.targets
    job.is_in_place = is_in_place and X.value_size == 4 and X.column_step == 1 and X.subset == NULL
    job.margins = doubles(margins, X.n_rows * k)
    job.derivatives = doubles(derivatives, X.n_rows * k)
    job.n_parts = threads_for(X.n_rows * (d + 32) * k, matrix.n_threads)
    job.room = 16 + 2 * lanes + X.width + (X.width * lanes + LARGEST_BLOCK * (lanes + X.width)) // 2
    job.rooms = scratch(memory, job.n_parts * job.room)
    cdef double* bias = scratch(memory, lanes + d * lanes // 2 + 1)
    cdef float* narrow = <float*>(bias + lanes)
    job.bias, job.move = bias, narrow
    result = np.zeros((d + 1, k))
    cdef double* out = doubles(result, 0)
    cdef double* own
    cdef double loss = 0.0
    with nogil:
        add_scaled(bias, X.intercept, step + d * k, k)
        for j in range(d):
            for c in range(k):
                narrow[c * d + j] = <float>step[j * k + c]
            if job.is_in_place:
                add_scaled(bias, -X.centre[j], step + j * k, k)
        run_parts(shift_part, &job, job.n_parts)
        for part in range(job.n_parts):
            own = job.rooms + part * job.room
            loss += own[0]
            add_scaled(out + d * k, X.intercept, own + 8, k)
            for j in range(d):
                for c in range(k):
                    out[j * k + c] += (<float*>(own + 8 + lanes))[c * X.width + j]
                if job.is_in_place:
                    add_scaled(out + j * k, -X.centre[j], own + 8, k)
    return loss, result
