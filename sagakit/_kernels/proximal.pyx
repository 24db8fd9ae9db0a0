"""The quadratic subproblem of proximal Newton (Lee, Sun and Saunders, 2014), for a full Hessian M:

    argmin_u  g'(u - w) + |u - w|_M^2 / (2 * length) + sum_j l1_j |u_j|,  within bounds

Coordinate descent (Friedman, Hastie and Tibshirani, 2010) finds the active coordinates: those that
are not at a breakpoint, which is a bound, or zero under l1. An active-set method (after Osborne,
Presnell and Turlach, 2000) finds their values. Their Cholesky factor is kept between steps and
updated as some enter or leave, so a step costs O(size^2) however ill-conditioned M is.
"""

cimport cython

import numpy as np

cdef double EPSILON = 2.220446049250313e-16

include "imports.pxi"
include "vectors.pxi"
include "rows.pxi"
include "penalty.pxi"
include "penalty_gap.pxi"
include "dual_checks.pxi"

# A column whose rows have lost all curvature still gets this share of its mean square. Any more
# than the second share of that is real, as when a few settled rows hold the column's size.
cdef double LEAST_CURVATURE = 1e-18, NO_CURVATURE = 1e-100
cdef double DAMPING_GROWTH = 1e3  # after a factorisation has failed
cdef double LEAST_PROJECTED = 1e-9  # of a move: the search for a longer share starts no lower
cdef double NEARLY_BEST = 0.5  # of the largest gain: what a coordinate needs once sweeps mislead
cdef double NOTHING = 1e-26  # of a step's decrease: a stage that adds less is following rounding

cdef enum:
    MOST_STAGES = 200
    MOST_SWEEPS = 100
    LINES_BY_HAND = 2  # LAPACK is quicker for more new lines than this, unless the factor is small
    SMALL_FACTOR = 24


cdef inline double kkt_violation(
    double w, double correlation, double l1, double lower, double upper
) noexcept nogil:
    """The objective's rate of decrease from w, in the better of the directions allowed."""
    return max(
        correlation - (l1 if w >= 0 else -l1) if w < upper else -INFINITY,
        -correlation - (l1 if w <= 0 else -l1) if w > lower else -INFINITY,
    )


cdef inline double coordinate_minimum(
    double correlation, double curvature, double l1, double lower, double upper
) noexcept nogil:
    """Soft thresholding within bounds, given the dual correlation with the coordinate at zero."""
    cdef double excess = fabs(correlation) - l1
    return min(upper, max(lower, copysign(excess / curvature, correlation) if excess > 0 else 0.0))


cdef class QuadraticSubproblem(Subproblem):
    """M is ``hessian`` plus the l2 term, with its diagonal grown by the share ``damping``.

    The other arrays have an entry for each row of the coefficients. One with a mean square of zero
    stays as it is. ``box`` has a row of lower bounds and one of upper bounds, which include zero.
    """

    cdef list memory
    cdef int64_t size
    cdef int64_t n_free  # the intercept's coordinates, which come last
    cdef int64_t n_active
    cdef int64_t work  # since Ctrl-C last had a chance
    cdef double strength  # a multiple of both penalties
    cdef double damping
    cdef double length  # of the step in hand
    cdef double decrease
    cdef const double* hessian
    cdef double* squares
    cdef double* l1
    cdef double* l2
    cdef double* lower
    cdef double* upper
    cdef double* diagonal  # of M
    cdef double* slack  # a dual correlation within this of its l1 weight moves nothing
    cdef double* factor
    cdef int64_t* active
    cdef double* is_active
    cdef double* point
    cdef double* slope  # of the smooth part; for idle coordinates, it lags by `travel`
    cdef double* earlier_slope
    cdef double* travel
    cdef double* move
    cdef double* rotations

    def __init__(self, hessian, mean_squares, l1_weights, l2_weights, box, double damping):
        cdef int64_t j, size = len(hessian), n_rows = len(mean_squares), k = size // n_rows
        cdef const double* squares = doubles(mean_squares, n_rows)
        cdef const double* l1 = doubles(l1_weights, n_rows)
        cdef const double* l2 = doubles(l2_weights, n_rows)
        cdef const double* ends = doubles(box, 2 * n_rows)
        self.memory = [hessian]
        self.size, self.n_free = size, k
        self.strength, self.length, self.damping = 1.0, 1.0, damping
        self.hessian = doubles(hessian, size * size)
        self.factor = reserve(self.memory, size * size)
        self.squares = scratch(self.memory, 15 * size)
        self.lower, self.upper = self.squares + 13 * size, self.squares + 14 * size
        self.l1, self.l2 = self.squares + size, self.squares + 2 * size
        self.diagonal, self.slack = self.squares + 3 * size, self.squares + 4 * size
        self.is_active, self.slope = self.squares + 5 * size, self.squares + 6 * size
        self.earlier_slope, self.travel = self.squares + 7 * size, self.squares + 8 * size
        self.move, self.rotations = self.squares + 9 * size, self.squares + 10 * size
        self.active = <int64_t*>(self.squares + 12 * size)
        for j in range(n_rows * k):
            self.squares[j], self.l1[j], self.l2[j] = squares[j // k], l1[j // k], l2[j // k]
            self.lower[j], self.upper[j] = -INFINITY, INFINITY
            if ends != NULL:
                self.lower[j], self.upper[j] = ends[j // k], ends[n_rows + j // k]
        self.forget_factor()

    def step(self, coef, gradient, double length):
        """Move ``coef`` in place, given the gradient of the loss."""
        cdef double* w = doubles(coef, self.size)
        cdef const double* g = doubles(gradient, self.size)
        with nogil:
            self.take_step(w, g, length, 0.0)

    cdef int take_step(
        self, double* w, const double* g, double length, double negligible
    ) except -1 nogil:
        """A coordinate stays at zero if its share of the decrease would be ``negligible``."""
        cdef int64_t j, n_entered, n_tried, _
        cdef double before = 0.0  # the last sweep, which can make other coordinates violate
        cdef double least_gain
        cdef bint is_nonsmooth = False, is_cold = self.n_active == 0, sweeps_mislead = False
        self.point, self.length, self.decrease = w, length, 0.0
        for j in range(self.size):
            self.slope[j] = length * (g[j] + self.strength * self.l2[j] * w[j])
            is_nonsmooth |= self.has_breakpoint(j)
            is_cold &= not (self.has_breakpoint(j) and self.belongs(j))
        if is_nonsmooth and is_cold:
            self.settle(negligible)
        for _ in range(MOST_STAGES + self.size):
            self.match_factor()
            n_tried = self.n_active
            memcpy(self.earlier_slope, self.slope, self.size * 8)
            memset(self.travel, 0, self.size * 8)
            while self.descend():
                allow_interrupt(&self.work, self.n_active * self.n_active)
            allow_interrupt(&self.work, self.size * self.n_active)
            if not is_nonsmooth or (
                before > 0 and self.decrease - before <= NOTHING * self.decrease
            ):
                break
            before = self.decrease
            self.update_idle_slopes()
            # On nearly collinear columns a sweep lets in many that the solve drives out again.
            sweeps_mislead |= 2 * self.n_active < n_tried
            least_gain = NEARLY_BEST * self.best_idle_gain() if sweeps_mislead else 0.0
            n_entered = self.sweep(True, max(least_gain, negligible * self.decrease))
            if n_entered == 0:
                break
            if n_entered > 4 + self.n_active // 8 and not sweeps_mislead:
                self.settle(negligible)
        return 0

    @cython.final
    cdef inline bint has_breakpoint(self, int64_t j) noexcept nogil:
        return self.l1_weight(j) > 0 or self.lower[j] > -INFINITY or self.upper[j] < INFINITY

    @cython.final
    cdef inline int zone(self, int64_t j, double w) noexcept nogil:
        """Numbers the breakpoints (even) and the intervals between them (odd), from the left."""
        if w <= self.lower[j] or w >= self.upper[j]:
            return -2 if w <= self.lower[j] else 2
        return (w > 0) - (w < 0) if self.l1_weight(j) > 0 else 1

    @cython.final
    cdef inline bint belongs(self, int64_t j) noexcept nogil:
        return self.squares[j] > 0 and self.zone(j, self.point[j]) & 1

    @cython.final
    cdef inline double violation(
        self, int64_t j, double w, double correlation, double l1
    ) noexcept nogil:
        return kkt_violation(w, correlation, l1, self.lower[j], self.upper[j])

    @cython.final
    cdef inline double l1_weight(self, int64_t j) noexcept nogil:
        return self.length * self.strength * self.l1[j]

    @cython.final
    cdef int settle(self, double negligible) except -1 nogil:
        """Sweep while that changes which are at a breakpoint: it costs less than the factor."""
        cdef int _
        for _ in range(MOST_SWEEPS):
            if self.sweep(False, negligible * self.decrease) == 0:
                break
            allow_interrupt(&self.work, self.size * self.size)
        return 0

    @cython.final
    cdef double best_idle_gain(self) noexcept nogil:
        cdef int64_t j
        cdef double excess, most = 0.0
        for j in range(self.size):
            if self.squares[j] > 0 and not self.is_active[j]:
                excess = self.violation(j, self.point[j], -self.slope[j], self.l1_weight(j))
                if excess > self.slack[j] + 1e-13 * self.l1_weight(j):
                    most = max(most, excess / self.diagonal[j] * excess)
        return most

    @cython.final
    cdef int64_t sweep(self, bint only_idle, double least_gain) noexcept nogil:
        """Minimise over each coordinate in turn; return how many changed their zone."""
        cdef int64_t j, n_changed = 0
        cdef double old, new, excess, change
        for j in range(self.size):
            if self.squares[j] == 0 or (only_idle and self.is_active[j]):
                continue
            old = self.point[j]
            if old == 0 or not self.zone(j, old) & 1:
                excess = self.violation(j, old, -self.slope[j], self.l1_weight(j))
                if not (
                    excess > self.slack[j] + 1e-13 * self.l1_weight(j)
                    and excess / self.diagonal[j] * excess >= least_gain
                ):
                    continue
            new = coordinate_minimum(self.diagonal[j] * old - self.slope[j], self.diagonal[j],
                                     self.l1_weight(j), self.lower[j], self.upper[j])
            change = new - old
            n_changed += self.zone(j, old) != self.zone(j, new)
            self.decrease += change * self.diagonal[j] * change
            self.point[j] = new
            add_scaled(self.slope, change, self.hessian + j * self.size, self.size)
            self.slope[j] += change * (self.diagonal[j] - self.hessian[j * self.size + j])
        return n_changed

    @cython.final
    cdef bint descend(self) noexcept nogil:
        """Head for the minimum with the current signs; return whether a breakpoint blocked it."""
        cdef int64_t a, j, blocker = -1
        cdef double share = 1.0, old, end, back
        cdef bint is_past
        for a in range(self.n_active):
            j = self.active[a]
            self.move[a] = -self.slope[j] - copysign(self.l1_weight(j), self.point[j])
        cdef double full_decrease = self.solve(self.move)
        for a in range(self.n_active):
            j = self.active[a]
            old = self.point[j]
            end = self.next_breakpoint(j, old, self.move[a])
            if share * fabs(self.move[a]) > fabs(end - old):
                share, blocker = (end - old) / self.move[a], a
        if blocker >= 0 and self.n_active > SMALL_FACTOR:
            share = self.longest_projected(share, full_decrease)
        for a in range(self.n_active):
            j = self.active[a]
            old = self.point[j]
            self.slope[j] -= share * (self.slope[j] + copysign(self.l1_weight(j), old))
            self.point[j] += share * self.move[a]
            self.travel[j] += share * self.move[a]
            end = self.next_breakpoint(j, old, self.move[a])
            is_past = a == blocker or copysign(1.0, self.move[a]) * (self.point[j] - end) > 0
            self.move[a] = end - self.point[j] if is_past else 0.0
            if is_past:
                self.point[j] = end
        self.decrease += share * (2.0 - share) * full_decrease
        for a in range(self.n_active if blocker >= 0 else 0):
            if self.move[a] != 0:
                j, back = self.active[a], self.move[a]
                self.travel[j] += back
                add_scaled(self.slope, back, self.hessian + j * self.size, self.size)
                self.slope[j] += back * (self.diagonal[j] - self.hessian[j * self.size + j])
        if blocker >= 0:
            self.match_factor()
        return blocker >= 0

    @cython.final
    cdef double longest_projected(self, double share, double full_decrease) noexcept nogil:
        """A share of the move past the first breakpoint, if stopping each at its own gains more.

        Many coordinates can then leave at once, where each would have cost a solve.
        """
        cdef double* backs = self.rotations
        cdef int64_t* stopped = <int64_t*>(self.rotations + self.size)
        cdef int64_t a, b, j, count
        cdef double back, decrease, trial = max(share, LEAST_PROJECTED)
        cdef double best = share * (2.0 - share) * full_decrease
        while trial < 1:
            trial, count = min(1.0, 2 * trial), 0
            decrease = trial * (2.0 - trial) * full_decrease
            for a in range(self.n_active):
                j = self.active[a]
                back = self.next_breakpoint(j, self.point[j], self.move[a]) - self.point[j]
                if trial * fabs(self.move[a]) <= fabs(back):
                    continue
                back -= trial * self.move[a]
                decrease -= back * back * self.diagonal[j] + 2 * (1 - trial) * back * (
                    self.slope[j] + copysign(self.l1_weight(j), self.point[j])
                )
                for b in range(count):
                    decrease -= 2 * back * backs[b] * self.hessian[j * self.size + stopped[b]]
                backs[count], stopped[count] = back, j
                count += 1
            if not decrease > best:
                break
            share, best = trial, decrease
        return share

    @cython.final
    cdef inline double next_breakpoint(self, int64_t j, double w, double move) noexcept nogil:
        if self.l1_weight(j) > 0 and (w > 0) != (copysign(1.0, move) > 0):
            return 0.0
        return self.upper[j] if copysign(1.0, move) > 0 else self.lower[j]

    @cython.final
    cdef void update_idle_slopes(self) noexcept nogil:
        cdef int64_t j
        cdef const double* line
        cdef bint by_idle_lines = 2 * self.n_active > self.size
        for j in range(self.size):
            line = self.hessian + j * self.size
            if by_idle_lines and not self.is_active[j]:
                self.earlier_slope[j] += dot(line, self.travel, self.size)
            elif not by_idle_lines and self.travel[j] != 0:
                add_scaled(self.earlier_slope, self.travel[j], line, self.size)
        for j in range(self.size):
            if not self.is_active[j]:
                self.slope[j] = self.earlier_slope[j] + self.travel[j] * (
                    self.diagonal[j] - self.hessian[j * self.size + j]
                )

    @cython.final
    cdef double solve(self, double* x) noexcept nogil:
        """Apply the inverse of M's active part; return the inner product of before and after."""
        cdef int64_t a
        self.solve_forward(x, self.n_active)
        cdef double product = dot(x, x, self.n_active)
        for a in range(self.n_active - 1, -1, -1):
            x[a] /= self.factor[a * self.size + a]
            add_scaled(x, -x[a], self.factor + a * self.size, a)
        return product

    @cython.final
    cdef void solve_forward(self, double* x, int64_t count) noexcept nogil:
        cdef int64_t a
        cdef const double* line
        for a in range(count):
            line = self.factor + a * self.size
            x[a] = (x[a] - dot(line, x, a)) / line[a]

    @cython.final
    cdef void forget_factor(self) noexcept nogil:
        self.n_active = 0
        memset(self.is_active, 0, self.size * 8)
        self.find_diagonal()

    @cython.final
    cdef void find_diagonal(self) noexcept nogil:
        cdef int64_t j
        cdef double own, least
        for j in range(self.size):
            own = self.hessian[j * self.size + j] + self.strength * self.l2[j]
            least = LEAST_CURVATURE * self.squares[j]
            self.diagonal[j] = (1 + self.damping) * (own if own > NO_CURVATURE * least else least)

    @cython.final
    cdef void match_factor(self) noexcept nogil:
        """Make the active coordinates those that are not at a breakpoint."""
        cdef int64_t a, j, done, n_leaving = 0
        for a in range(self.n_active):
            n_leaving += not self.belongs(self.active[a])
        if n_leaving > 4 + self.n_active // 40:
            self.forget_factor()
        for a in range(self.n_active - 1, -1, -1):
            if not self.belongs(self.active[a]):
                self.leave(a)
        done = self.n_active
        for j in range(self.size):
            if not self.is_active[j] and self.belongs(j):
                self.active[self.n_active], self.is_active[j] = j, True
                self.n_active += 1
        # Collinear columns make a Hessian singular; it is damped as little as rounding allows.
        while not self.factor_from(done) and self.damping < 1:
            done, self.damping = 0, DAMPING_GROWTH * self.damping
            self.find_diagonal()

    @cython.final
    cdef bint factor_from(self, int64_t done) noexcept nogil:
        cdef int64_t a, b, j
        cdef double* line
        cdef double pivot
        for a in range(done, self.n_active):
            j, line = self.active[a], self.factor + a * self.size
            for b in range(a):
                line[b] = self.hessian[j * self.size + self.active[b]]
            line[a] = self.diagonal[j]
        if self.n_active > max(done + LINES_BY_HAND, <int64_t>SMALL_FACTOR):
            return extend_factor(self.factor, self.size, done, self.n_active)
        for a in range(done, self.n_active):
            line = self.factor + a * self.size
            self.solve_forward(line, a)
            pivot = line[a] - dot(line, line, a)
            if not pivot > 0:
                return False
            line[a] = sqrt(pivot)
        return True

    @cython.final
    cdef void leave(self, int64_t position) noexcept nogil:
        """Drop a line of the factor; Givens rotations make the rest triangular again."""
        cdef double* cosine = self.rotations
        cdef double* sine = self.rotations + self.size
        cdef double* line
        cdef double radius
        cdef int64_t a, b
        self.is_active[self.active[position]] = False
        self.n_active -= 1
        memmove(self.active + position, self.active + position + 1, (self.n_active - position) * 8)
        for a in range(position, self.n_active):
            line = self.factor + a * self.size
            memcpy(line, line + self.size, (a + 2) * 8)
            for b in range(position, a):
                line[b], line[b + 1] = (
                    cosine[b] * line[b] + sine[b] * line[b + 1],
                    cosine[b] * line[b + 1] - sine[b] * line[b],
                )
            radius = hypot(line[a], line[a + 1])
            cosine[a], sine[a] = line[a] / radius, line[a + 1] / radius
            line[a] = radius


include "quadratic_model.pxi"
include "coordinate_descent.pxi"
include "columns.pxi"
include "class_columns.pxi"
include "group_blocks.pxi"
include "group_columns.pxi"
include "group_norms.pxi"
