# What the incremental methods have in common. With `change` a row's weighted derivative less an
# older one, every step is
#
#     mean += into_mean * change * x
#     w = prox(w - step * (direct * change * x + mean))
#
# and the methods differ in the older derivative and the two multipliers.

cpdef enum Rule:
    SAGA
    SAG
    SVRG  # the older derivative is the table's, or else computed at `other`, the snapshot
    SARAH  # `other` is the previous iterate
    SGD
    DUAL_AVERAGING  # `mean` sums the gradients, and each step leaves from `other`


cdef struct Plan:
    Rule rule
    const Source* X
    const Targets* targets
    const Net* net
    int64_t k
    int64_t count
    int64_t n_done  # steps before this call
    const int64_t* rows
    const double* scales  # for each draw, one over its expected count; NULL for ones
    const double* lengths  # for each draw, a multiple of the step; NULL for ones
    const double* steps  # for each column and the intercept
    double* coef
    double* mean
    double* table
    double* other
    double* iterate_sum
    double one_in_n


cdef class Steps:
    """A run of steps and the arrays that it updates in place."""

    cdef Plan plan
    cdef Matrix matrix
    cdef list memory

    def __init__(self, Rule rule, Matrix matrix, Response response, ElasticNet penalty, rows, *,
                 coef, mean, steps=None, scales=None, lengths=None, table=None, other=None,
                 iterate_sum=None, int64_t n_done=0):
        cdef Plan* plan = &self.plan
        cdef int64_t k = response.targets.n_outputs, size = (matrix.source.n_columns + 1) * k
        self.matrix = matrix
        self.memory = [
            response, penalty, rows, coef, mean, steps, scales, lengths, table, other, iterate_sum
        ]
        plan.rule = rule
        plan.X = &matrix.source
        plan.targets = &response.targets
        plan.net = &penalty.net
        plan.k = k
        plan.one_in_n = 1.0 / plan.X.n_rows
        plan.count = len(rows)
        plan.n_done = n_done
        plan.rows = checked_rows(plan.X, rows)
        plan.scales = doubles(scales, plan.count)
        plan.lengths = doubles(lengths, plan.count)
        plan.steps = doubles(steps, plan.X.n_columns + 1)
        plan.coef = doubles(coef, size)
        plan.mean = doubles(mean, size)
        plan.table = doubles(table, plan.X.n_rows * k)
        plan.other = doubles(other, size)
        plan.iterate_sum = doubles(iterate_sum, size)


cdef class Chain:
    """A run of steps made ready for one kind of storage, so that it needs no GIL."""

    cdef Steps run
    cdef int64_t row_cost

    cdef void begin(self) noexcept nogil:
        pass

    cdef void advance(self, int64_t start, int64_t stop) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass


cdef void advance_chain(Chain chain, int64_t stage, int64_t n_stages) noexcept nogil:
    cdef int64_t count = chain.run.plan.count
    if stage == 0:
        chain.begin()
    chain.advance(count * stage // n_stages, count * (stage + 1) // n_stages)
    if stage == n_stages - 1:
        chain.finish()


def run_chains(Chain first, Chain second=None):
    """Run one chain, or two side by side, in stages short enough to let Ctrl-C through."""
    cdef int64_t stage, count = first.run.plan.count
    cdef int64_t n_stages = 1 + min(count, count * first.row_cost >> 27)
    cdef int part, n_threads = min(2, first.run.matrix.n_threads)
    for stage in range(n_stages):
        if second is None:
            with nogil:
                advance_chain(first, stage, n_stages)
        else:
            for part in prange(2, nogil=True, num_threads=n_threads, schedule="static"):
                if part == 0:
                    advance_chain(first, stage, n_stages)
                else:
                    advance_chain(second, stage, n_stages)
        PyErr_CheckSignals()


cdef inline bint changes_mean(const Plan* plan) noexcept nogil:
    return plan.rule != SVRG and plan.rule != SGD


cdef struct Multipliers:
    double direct
    double into_mean


cdef inline Multipliers multipliers(const Plan* plan, int64_t t) noexcept nogil:
    cdef Multipliers result
    cdef double scale = plan.scales[t] if plan.scales != NULL else 1.0
    result.direct = result.into_mean = 0.0
    if plan.rule == SAGA or plan.rule == SAG:
        result.into_mean = plan.one_in_n
        if plan.rule == SAGA:
            # Taking back the mean's share is stepping with the mean from before it changed.
            result.direct = scale - result.into_mean
    elif not changes_mean(plan):
        result.direct = scale
    else:
        result.into_mean = scale
    return result


cdef inline bint needs_other_margins(const Plan* plan) noexcept nogil:
    return plan.rule == SARAH or (plan.rule == SVRG and plan.table == NULL)


cdef inline void find_change(
    const Plan* plan, int64_t i, double* z, double* other_z
) noexcept nogil:
    """Replace the margins of row i by its `change`, and keep the table."""
    cdef int64_t c, k = plan.k
    cdef double derivative, weight = weight_of(plan.targets, i)
    cdef double* old = other_z  # zeros, unless the rule has an older derivative
    differentiate(plan.targets, k, i, z)
    if needs_other_margins(plan):
        differentiate(plan.targets, k, i, other_z)
    elif plan.table != NULL:
        old = plan.table + i * k
    for c in range(k):
        derivative = z[c]
        z[c] = weight * (derivative - old[c])
        if plan.rule == SAGA or plan.rule == SAG:
            old[c] = derivative


cdef inline void prefetch_step(const Plan* plan, int64_t t) noexcept nogil:
    prefetch_rows(plan.X, plan.rows, t, plan.count)
    if t + 8 >= plan.count:
        return
    cdef int64_t i = plan.rows[t + 8]
    prefetch(plan.targets.y + i)
    if plan.targets.weights != NULL:
        prefetch(plan.targets.weights + i)
    if plan.table != NULL and plan.k == 1:
        prefetch(plan.table + i)
    elif plan.table != NULL:
        prefetch_span(<const char*>(plan.table + i * plan.k), plan.k * 8)
