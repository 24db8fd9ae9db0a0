# The proximal Newton method along a path, with the Hessian of all the rows. Each step is a proof:
# move the rows' derivatives by h * (X @ step), with the curvatures h of the matrix. The new dual
# point has the quadratic model's gradient, which the penalty balances exactly.

# A step's predicted decrease over the last one's. Above the first, the matrix is rebuilt at once.
# Above the second, a fresh one would have saved an iteration, and enough of those pay for it.
cdef double POOR = 0.05, IMPERFECT = 1e-4
cdef double CHEAP_MATRIX = 1.5  # iterations: then it is rebuilt after any step that is not tiny
cdef double TINY_STEP = 1e-9  # of the objective
# Slopes at a step's end, as shares of that at its start. Past the first, the line is searched until
# the second is left. From the third on the curvature is falling, and the step goes on by so many
# times that share of itself.
cdef double STEEP = 0.5, FLAT = 0.05, STILL_FALLING = 0.2, FURTHER = 3.5
cdef double STRIDE = 4.0  # between the lengths that bracket the best
cdef double CLEAR = 100.0  # times their rounding: then two values can be compared
# After a short step, the curvatures are moved towards safe overestimates by at least the second
# share. It grows and falls by the third factor, and is dropped at the last.
cdef double SHORT_STEP = 0.2, LEAST_DAMPING = 1e-3, DAMPING_FACTOR = 30.0, NO_DAMPING = 1e-7
# A dual value may move by its row's whole curvature, and stay in the conjugate's domain. To prove
# that an optimum exists, it must stay well inside, and the second share of the loss may be hidden.
cdef double WELL_INSIDE = 0.25, NO_FLAT_DIRECTION = 1e-14
# With no optimum, separated rows' predictors move by about 1 for ever while the steps gain nothing.
cdef double IDLE_STEP = 1e-4
cdef double VISIBLE = 1e-10  # of the objective: a smaller decrease drowns in rounding

cdef enum:
    MOST_IDLE_STEPS = 4
    MOST_LENGTHS = 100


cdef class Point:
    """Coefficients, and what a pass finds there. ``penalty`` is that of unit strength."""

    cdef object coef, gradient, predictors, derivatives, curvature
    cdef double* w
    cdef double* g
    cdef double* z
    cdef double* d
    cdef double* h
    cdef double loss, penalty, slope

    def __init__(self, int64_t n_rows, int64_t width, int64_t k):
        self.coef, self.gradient = np.empty((width, k)), np.empty((width, k))
        self.predictors, self.derivatives = np.empty((n_rows, k)), np.empty((n_rows, k))
        self.curvature = np.empty(n_rows)
        self.w, self.g = doubles(self.coef, 0), doubles(self.gradient, 0)
        self.z, self.d = doubles(self.predictors, 0), doubles(self.derivatives, 0)
        self.h = doubles(self.curvature, 0)


cdef class NewtonSteps:
    """Minimises the mean loss plus multiples of ``penalty``, each from where the last ended.

    ``row_hessians(predictors, damping)`` is the loss's, and ``new_model(hessians)`` gives a
    quadratic model that costs as much as ``price`` iterations. A value is known to the first share
    of ``rounding``, and a predictor to the second share of its terms' size, plus the third.
    """

    cdef Sweeper sweeper
    cdef Response response
    cdef object penalty, row_hessians, new_model, model, hessians
    cdef Point point, before, spare
    cdef int64_t n_rows, k, size, regret
    cdef bint is_smooth, may_separate
    cdef double price, null_loss, of_a_value, of_a_predictor, size_of_offsets, damping
    cdef double strength, predicted, length  # of the last step

    def __init__(
        self, Matrix matrix, Response response, penalty, row_hessians, new_model, double price,
        double null_loss, rounding, bint may_separate,
    ):
        cdef int64_t width = matrix.source.n_columns + 1
        self.n_rows, self.k = matrix.source.n_rows, response.targets.n_outputs
        self.size, self.response = width * self.k, response
        self.sweeper = Sweeper(matrix, self.k, self.n_rows, True)
        self.sweeper.job.purpose, self.sweeper.job.targets = EVALUATE, &response.targets
        self.penalty, self.row_hessians, self.new_model = penalty, row_hessians, new_model
        self.is_smooth, self.may_separate = penalty.is_smooth, may_separate
        self.price, self.null_loss = price, null_loss
        self.of_a_value, self.of_a_predictor, self.size_of_offsets = rounding
        self.point = Point(self.n_rows, width, self.k)
        self.before = Point(self.n_rows, width, self.k)

    @property
    def coef(self):
        return self.point.coef.copy()

    def start_at(self, coef, state):
        """``state`` has what a pass found there, or is None."""
        cdef Point point = self.point
        point.coef[:] = coef
        if state is None:
            self.evaluate(point)
            return
        point.loss, point.gradient[:], point.predictors[:] = state[:3]
        point.derivatives[:], point.curvature[:] = state[3:]
        self.describe(point)

    def follow(self, strengths, double tol, double finer, int64_t most, watch, duals):
        """The minima up to the first that is not proved; and their values, gaps and iterations.

        Steps go on until the next would gain the share ``finer``. With a negative one, nothing is
        proved. ``watch`` hears each value and point, and says if there may be another. ``duals``
        receives the dual points, side by side. Either may be None.
        """
        cdef int64_t done = 0, count = len(strengths), stride = count * self.k
        cdef const double* strength = doubles(strengths, count)
        cdef double* dual = doubles(duals, self.n_rows * stride)
        coefs, figures = np.empty((count, self.size // self.k, self.k)), np.empty((count, 3))
        cdef double* path = doubles(coefs, 0)
        cdef double* own = doubles(figures, 0)
        while done < count:
            self.strength, self.predicted = strength[done], INFINITY
            if not self.solve(tol, finer, most, watch, dual, stride, own + 3 * done):
                break
            memcpy(path + done * self.size, self.point.w, self.size * 8)
            done, dual = done + 1, dual if dual == NULL else dual + self.k
        return coefs[:done], figures[:done]

    cdef bint solve(
        self, double tol, double finer, int64_t most, watch, double* dual, int64_t stride,
        double* figures,
    ) except -1:
        cdef int64_t count, n_idle = 0
        cdef double value, decrease, scale, coming, last = INFINITY
        cdef bint may_go_on
        for count in range(1, most + 1):
            if not self.iterate():
                return False
            figures[0] = value = self.value_of(self.point)
            figures[1], figures[2] = INFINITY, count
            may_go_on = (watch is None or watch(value, self.point.coef)) and count < most
            decrease = INFINITY if self.is_empty() else self.null_loss - value
            scale = min(decrease, value)
            if not max(decrease, self.predicted) >= VISIBLE * value:
                return False
            if finer < 0 and self.predicted <= tol * scale:
                if dual != NULL:
                    copy_block(self.point.d, self.k, dual, stride, self.n_rows, self.k)
                return True
            if self.length == 1 and self.predicted <= tol * scale:
                coming = self.predicted * (self.predicted / last if count > 1 else 1.0)
                if self.predicted >= last or coming <= finer * scale or not may_go_on:
                    figures[1] = self.prove(tol * scale, dual, stride) / value
                    if figures[1] < INFINITY:
                        return True
                    if self.predicted <= self.of_a_value * self.of_a_value * value:
                        # A row whose curvature has jumped since the matrix can spoil the proof.
                        n_idle, self.model = n_idle + 1, None
            if self.may_separate and self.predicted < IDLE_STEP * self.null_loss:
                n_idle += self.largest_shift() > 2 * WELL_INSIDE
            if not may_go_on or n_idle >= MOST_IDLE_STEPS:
                break
            last = max(self.predicted, 1e-300)
        return False

    cdef bint iterate(self) except -1:
        """False if the model has no minimum, or the line no lower point."""
        cdef double slope, damping = self.damping
        PyErr_CheckSignals()
        if not self.find_target():
            return False
        self.point, self.before = self.before, self.point
        self.damping = damping / DAMPING_FACTOR if damping > NO_DAMPING else 0.0
        self.evaluate(self.point)
        slope, self.length = self.slope_at_target(), 1.0
        if slope > STEEP:
            self.length = self.best_length(slope, 1.0)
        elif slope < -STEEP and self.longest_step() > 1:
            self.length = self.best_length(slope, self.longest_step())
        elif slope < -STILL_FALLING:
            self.length = 1 - FURTHER * slope
        if self.length == 0:
            self.point, self.before = self.before, self.point
            return False
        if self.length < SHORT_STEP:
            self.damping = min(1.0, max(DAMPING_FACTOR * damping, LEAST_DAMPING))
        if self.length != 1:
            self.try_length()
        return True

    cdef bint find_target(self) except -1:
        """The model's minimum goes to ``before``, which is free until the step is taken."""
        cdef Point point = self.point
        cdef double last = max(self.predicted, 1e-300)
        cdef bint is_fresh, is_solved, is_stale
        if self.price < CHEAP_MATRIX and TINY_STEP * point.loss < last < INFINITY:
            self.model = None
        while True:
            is_fresh = self.model is None
            if is_fresh:
                self.hessians, self.regret = self.hessians_at(point, self.damping), 0
                self.model = self.new_model(self.hessians)
            memcpy(self.before.w, point.w, self.size * 8)
            is_solved = self.model.minimise(
                point.coef, point.gradient, point.slope, self.strength, self.before.coef
            )
            self.predicted = -<double>self.model.linear - <double>self.model.penalty_change
            self.predicted = max(0.0, self.predicted)
            self.regret += not is_fresh and self.predicted > IMPERFECT * last
            is_stale = self.predicted > POOR * last or 2 * self.regret > self.price
            is_stale &= self.predicted >= self.of_a_value * self.of_a_value * point.loss
            if is_fresh or (is_solved and not is_stale):
                return is_solved
            self.model = None

    cdef object hessians_at(self, Point point, double damping):
        if damping or self.k > 1:
            return self.row_hessians(point.predictors, damping)
        return point.curvature.reshape(-1, 1).copy()

    cdef int evaluate(self, Point point) except -1:
        cdef Job* job = &self.sweeper.job
        cdef int64_t j
        job.predictors, job.table, job.curvature = point.z, point.d, point.h
        with nogil:
            point.loss = self.sweeper.run(0, self.n_rows, point.w, NULL, point.g) / self.n_rows
            for j in range(self.size):
                point.g[j] /= self.n_rows
        return self.describe(point)

    cdef int describe(self, Point point) except -1:
        cdef const double* weights = self.response.targets.weights
        point.slope = sqrt(weighted_squares(point.d, weights, self.n_rows, self.k) / self.n_rows)
        point.penalty = self.penalty(point.coef)
        return 0

    cdef double value_of(self, Point point) noexcept:
        return point.loss + self.strength * point.penalty

    cdef bint is_empty(self) noexcept:
        cdef int64_t j
        for j in range(self.size - self.k):
            if self.point.w[j] != 0:
                return False
        return True

    cdef double largest_shift(self) noexcept:
        cdef int64_t i
        cdef double largest = 0.0
        for i in range(self.n_rows * self.k):
            largest = max(largest, fabs(self.point.z[i] - self.before.z[i]))
        return largest

    cdef double loss_slope_at_target(self) noexcept:
        cdef int64_t j
        cdef double total = 0.0
        for j in range(self.size):
            total += self.point.g[j] * (self.point.w[j] - self.before.w[j])
        return total

    cdef double rounding_of(self, double value) except? -1:
        cdef double size = <double>self.model.spread + self.size_of_offsets
        return self.of_a_value * value + 2 * self.of_a_predictor * self.before.slope * size

    cdef double relative_slope(self, double of_loss, double length) except? -1:
        """As a share of the first. The penalty's non-smooth part is taken as linear on the way."""
        cdef double curvature = self.model.l2_curvature, change = self.model.penalty_change
        return (of_loss + change + curvature * (length - 0.5)) / (self.predicted + curvature / 2)

    cdef double slope_at_target(self) except? -1:
        """Infinite if the target is the worse point, and 0 if rounding hides the difference."""
        cdef double value = self.value_of(self.before), error = CLEAR * self.rounding_of(value)
        if not self.value_of(self.point) <= value + error:
            return INFINITY
        if not self.predicted > error:
            return 0.0
        return self.relative_slope(self.loss_slope_at_target(), 1.0)

    cdef double longest_step(self) except? -1:
        if self.is_smooth:
            return INFINITY
        return self.penalty.longest_move(self.before.coef, self.point.coef - self.before.coef)

    cdef double best_length(self, double slope, double longest) except? -1:
        """One at which the objective is still falling, but hardly; 0 if there is none."""
        cdef double length, share, low = 0.0, high = 1.0, at_low = -1.0, at_high = slope
        # No objective is negative, so the first slope cannot last longer than this.
        cdef double reach = self.value_of(self.before) / self.predicted
        cdef int _
        if slope < 0:
            low, high, at_low, at_high = 1.0, INFINITY, slope, INFINITY
        shift = self.point.predictors - self.before.predictors
        for _ in range(MOST_LENGTHS if self.predicted > 0 else 0):
            if low == 0 and not at_high < STRIDE:
                length = min(high / STRIDE, reach)
            elif high > STRIDE * low > 0:
                length = min(STRIDE * low, longest)
            else:  # the secant's root, kept from the ends so that the bracket must shrink
                share = at_low / (at_low - at_high) if at_high < INFINITY else 0.5
                length = low + (high - low) * min(0.75, max(0.25, share))
            slope = self.relative_slope(self.loss_slope(shift, length), length)
            if slope < 0:
                low, at_low = length, slope
            else:  # an overflow counts as rising
                high, at_high = length, slope
            if at_low >= -FLAT or low == longest or high - low <= FLAT * low:
                break
        return low

    cdef double loss_slope(self, shift, double length) except? -1:
        cdef const double* move = doubles(shift, 0)
        return slope_along(self.response, self.before.z, move, self.n_rows, length) / self.n_rows

    cdef int try_length(self) except -1:
        """A longer step is kept if it is lower. Coefficients stop at their breakpoints."""
        cdef int64_t j
        if self.spare is None:
            self.spare = Point(self.n_rows, self.size // self.k, self.k)
        cdef Point trial = self.spare
        for j in range(self.size):
            trial.w[j] = self.before.w[j] + self.length * (self.point.w[j] - self.before.w[j])
        if not self.is_smooth:
            if self.length > 1:
                self.penalty.stop_at_breakpoints(self.point.coef, trial.coef)
            self.penalty.project(trial.coef)
        self.evaluate(trial)
        if self.length < 1 or self.value_of(trial) < self.value_of(self.point):
            self.point, self.spare, self.model = trial, self.point, None
        else:
            self.length = 1.0
        return 0

    cdef double prove(self, double goal, double* dual, int64_t stride) except? -1:
        """The gap at the end of a whole step, or inf if it is above the goal."""
        cdef double value = self.value_of(self.point), most_hidden = INFINITY, most_move = 1.0
        cdef double gap, hidden, largest
        if self.may_separate:
            most_hidden, most_move = NO_FLAT_DIRECTION * self.point.loss, WELL_INSIDE
        gap = self.move_duals(dual, stride, &largest)
        hidden = self.model.hidden_gain(self.point.coef, value, min(0.1 * goal, most_hidden))
        gap += max(0.0, self.predicted - <double>self.model.quadratic) + hidden
        # By convexity, the step raised the objective by no more than its slope at the end.
        gap += max(0.0, self.loss_slope_at_target() + <double>self.model.penalty_change)
        gap += self.rounding_of(value)
        return gap if gap <= goal and largest <= most_move and hidden <= most_hidden else INFINITY

    cdef double move_duals(self, double* dual, int64_t stride, double* largest) except? -1:
        cdef const double* exact = self.before.h
        cdef const double* used = doubles(self.hessians, self.n_rows * self.k)
        if self.k > 1:
            shares = self.hessians_at(self.before, 0.0)
            exact = doubles(shares, self.n_rows * self.k)
        return move_derivatives(self.before, self.point, used, exact, &self.response.targets,
                                self.n_rows, dual, stride, largest)


cdef class CoupledNewtonSteps(NewtonSteps):
    """For a loss that is no sum over the rows. ``block`` evaluates it, as ``Block`` does."""

    cdef object block

    def __init__(self, block, *arguments):
        cdef Response weighted = Response()
        self.block, weights = block, block.design.weights
        weighted.targets.n_outputs, weighted.targets.weights = 1, doubles(weights, 0)
        NewtonSteps.__init__(self, block.design.matrix, weighted, *arguments)

    cdef object hessians_at(self, Point point, double damping):
        return self.row_hessians(point.predictors, damping)

    cdef int evaluate(self, Point point) except -1:
        state = self.block.evaluate(point.coef)
        point.loss, point.gradient[:] = state.loss, state.gradient
        point.predictors[:], point.derivatives[:] = state.predictors, state.derivatives
        return self.describe(point)

    cdef double loss_slope(self, shift, double length) except? -1:
        return self.block.summed_slopes(self.before.predictors, shift, [length])[0] / self.n_rows

    cdef double move_duals(self, double* dual, int64_t stride, double* largest) except? -1:
        start = self.before.predictors
        change, gap, largest[0] = self.block.loss.follow_step(
            self.hessians, start, self.point.predictors - start
        )
        cdef const double* moves = doubles(change, self.n_rows)
        cdef int64_t i
        for i in range(self.n_rows if dual != NULL else 0):
            dual[i * stride] = self.before.d[i] + moves[i]
        return gap


cdef double move_derivatives(
    Point before, Point after, const double* used, const double* exact, const Targets* targets,
    int64_t n_rows, double* dual, int64_t stride, double* largest,
) noexcept:
    """Move the derivatives as the ``used`` Hessians say; a softmax's are given as probabilities.

    Give the mean chi-square divergence of that move, which bounds each row's share of the gap, and
    its largest share of an ``exact`` curvature.
    """
    cdef int64_t i, c, k = targets.n_outputs
    cdef const double* start = before.z
    cdef const double* end = after.z
    cdef double change, ratio, common = 0.0, total = 0.0, most = 0.0
    for i in range(n_rows):
        if k > 1:
            common = 0.0
            for c in range(i * k, (i + 1) * k):
                common += used[c] * (end[c] - start[c])
        for c in range(i * k, (i + 1) * k):
            change = used[c] * (end[c] - start[c] - common)
            ratio = change / max(exact[c], 1e-300)
            if targets.kind == SQUARED_HINGE:  # its conjugate is quadratic, up to a change of sign
                most = most if (before.d[c] + change) * before.d[c] >= 0 else INFINITY
            else:
                most = max(most, fabs(ratio))
            total += change * ratio * weight_of(targets, i)
            if dual != NULL:
                dual[i * (stride - k) + c] = before.d[c] + change
    largest[0] = most
    return total / n_rows
