"""A proximal step in the metric of a full matrix M:

    argmin_u  g'(u - w) + |u - w|_M^2 / (2 * length) + sum_j l1_j |u_j|

by an active-set method. The Cholesky factor of the non-zero coordinates is kept between steps
and updated as one enters or leaves, so a step costs O(size^2) however ill-conditioned M is.
"""

cimport cython

include "imports.pxi"
include "vectors.pxi"
include "penalty.pxi"
include "penalty_gap.pxi"


@cython.final
cdef class FullMetric(Metric):
    """``matrix`` has a unit diagonal; a coefficient is ``scale`` times its coordinate there.

    The l2 term is in the matrix. ``factor`` is the lower Cholesky factor for ``active``, in the
    corner of a square array. Coordinates with a scale of zero stay as they are.
    """

    cdef list memory
    cdef int64_t size
    cdef int64_t n_active
    cdef double gain  # of the step in hand
    cdef const double* matrix
    cdef const double* scale
    cdef const double* l1
    cdef const double* l2
    cdef const double* barrier  # infinite where a coefficient may not be negative
    cdef double* factor
    cdef int64_t* active
    cdef double* is_active
    cdef double* point
    cdef double* sign
    cdef double* first_slope  # of the smooth part, where the step began
    cdef double* slope  # at the point; kept up to date for the active coordinates only
    cdef double* travel
    cdef double* move
    cdef double* rotations

    def __init__(self, matrix, factor, active, scale, l1, l2, barrier):
        cdef int64_t a, size = len(scale)
        self.memory = [matrix, factor, scale, l1, l2, barrier]
        self.size = size
        self.matrix = doubles(matrix, size * size)
        self.factor = doubles(factor, size * size)
        self.scale = doubles(scale, size)
        self.l1 = doubles(l1, size)
        self.l2 = doubles(l2, size)
        self.barrier = doubles(barrier, size)
        self.is_active = scratch(self.memory, 10 * size)
        self.point = self.is_active + size
        self.sign = self.point + size
        self.first_slope = self.sign + size
        self.slope = self.first_slope + size
        self.travel = self.slope + size
        self.move = self.travel + size
        self.rotations = self.move + size
        self.active = <int64_t*>(self.rotations + 2 * size)
        self.n_active = len(active)
        memcpy(self.active, integers(active, 0), self.n_active * 8)
        for a in range(self.n_active):
            self.is_active[self.active[a]] = True

    def step(self, coef, gradient, double length):
        """Move ``coef`` in place, given the gradient of the loss."""
        cdef double* w = doubles(coef, self.size)
        cdef const double* g = doubles(gradient, self.size)
        with nogil:
            self.take_step(w, g, length, 0.0)

    cdef void take_step(
        self, double* w, const double* g, double length, double negligible
    ) noexcept nogil:
        """A coordinate stays at zero if it would add only a ``negligible`` share to the gain."""
        cdef int64_t j, position, entering = -1, _
        for position in range(self.n_active - 1, -1, -1):
            if w[self.active[position]] == 0 and self.has_kink(self.active[position]):
                self.leave(position)
        self.gain = 0.0
        for j in range(self.size):
            self.travel[j] = 0.0
            if self.scale[j] > 0:
                self.point[j] = w[j] / self.scale[j]
                self.sign[j] = copysign(1.0, w[j])
                self.slope[j] = length * self.scale[j] * (g[j] + self.l2[j] * w[j])
                self.first_slope[j] = self.slope[j]
                if w[j] != 0 and not self.is_active[j]:
                    self.enter(j)
        for _ in range(4 * self.size + 20):
            position = self.descend(length)
            if position >= 0:
                j = self.active[position]
                self.point[j] = 0.0
                self.leave(position)
                if j == entering:  # its pull was rounding error
                    break
                entering = -1
                continue
            entering = self.most_pulled(length, sqrt(negligible * self.gain))
            if entering < 0:
                break
            self.sign[entering] = -copysign(1.0, self.slope[entering])
            self.enter(entering)
        for j in range(self.size):
            if self.scale[j] > 0:
                w[j] = self.point[j] * self.scale[j]

    cdef inline bint has_kink(self, int64_t j) noexcept nogil:
        return self.l1[j] > 0 or self.barrier[j] > 0

    cdef inline double imbalance(self, int64_t j, double length) noexcept nogil:
        return self.slope[j] + length * self.scale[j] * self.l1[j] * self.sign[j]

    cdef int64_t descend(self, double length) noexcept nogil:
        """Head for the best point with today's signs; return the position that hits zero, or -1."""
        cdef int64_t a, j, blocker = -1
        cdef double share = 1.0
        for a in range(self.n_active):
            self.move[a] = -self.imbalance(self.active[a], length)
        self.solve_forward(self.move)
        cdef double full_gain = dot(self.move, self.move, self.n_active)
        for a in range(self.n_active - 1, -1, -1):
            self.move[a] /= self.factor[a * self.size + a]
            add_scaled(self.move, -self.move[a], self.factor + a * self.size, a)
        for a in range(self.n_active):
            j = self.active[a]
            if self.has_kink(j) and self.sign[j] * (self.point[j] + share * self.move[a]) < 0:
                share, blocker = max(0.0, -self.point[j] / self.move[a]), a
        for a in range(self.n_active):
            j = self.active[a]
            self.point[j] += share * self.move[a]
            self.travel[j] += share * self.move[a]
            self.slope[j] -= share * self.imbalance(j, length)
            if self.has_kink(j) and self.sign[j] * self.point[j] < 0:
                self.point[j] = 0.0
        self.gain += share * (2.0 - share) * full_gain
        return blocker

    cdef int64_t most_pulled(self, double length, double least) noexcept nogil:
        """The zero coordinate that is furthest from optimal, or -1."""
        cdef int64_t j, chosen = -1
        cdef double pull, largest = least
        for j in range(self.size):
            if self.scale[j] > 0 and not self.is_active[j]:
                self.slope[j] = self.first_slope[j] + dot(
                    self.matrix + j * self.size, self.travel, self.size
                )
                pull = -self.slope[j] if self.barrier[j] > 0 else fabs(self.slope[j])
                pull -= length * self.scale[j] * self.l1[j] * (1 + 1e-13)
                if pull > largest:
                    largest, chosen = pull, j
        return chosen

    cdef void solve_forward(self, double* x) noexcept nogil:
        cdef int64_t a
        cdef const double* line
        for a in range(self.n_active):
            line = self.factor + a * self.size
            x[a] = (x[a] - dot(line, x, a)) / line[a]

    cdef void enter(self, int64_t j) noexcept nogil:
        cdef int64_t a, last = self.n_active
        cdef double* line = self.factor + last * self.size
        for a in range(last):
            line[a] = self.matrix[j * self.size + self.active[a]]
        self.solve_forward(line)
        line[last] = sqrt(max(self.matrix[j * self.size + j] - dot(line, line, last), 1e-14))
        self.active[last] = j
        self.is_active[j] = True
        self.n_active += 1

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
