# Cyclic descent on a copy of some columns, one block after another, for a quadratic model whose
# Gram matrix is never built: the "naive updates" of Friedman, Hastie and Tibshirani (2010). The
# sweeps are extrapolated by Anderson's method, as in Bertrand and Massias (2021).

cdef enum:
    SWEEPS_REMEMBERED = 8
    SWEEPS_IN_USE = 12  # over the non-zero blocks, before the others get a chance

cdef double ALIKE = 1e-10  # added to the moves' scaled products, which soon become singular


cdef struct ColumnTerms:
    # A block's l1 and l2 weights are its first column's.
    double slope
    double along  # its product with a unit vector, the intercept's column
    double diagonal  # of the model, without that part and with the l2 term
    double l1
    double l2
    double lower
    double upper


cdef const int64_t* numbers_below(numbers, int64_t limit) except? NULL:
    cdef int64_t j
    cdef const int64_t* start = integers(numbers, 0)
    for j in range(len(numbers)):
        if not 0 <= start[j] < limit:
            raise IndexError("A number of a column, block or class is out of range.")
    return start


cdef class CoordinateDescent:
    """Minimises ``slopes @ move + |shift| ** 2 / 2`` and a penalty, for ``shift = columns @ move``.

    The part of ``shift`` along the intercept's column does not count, so the intercept is always at
    its best. A subclass stores the columns, and takes the step on one block.
    """

    cdef list memory
    cdef int64_t size, n_rows, n_blocks, work
    cdef const int64_t* first_columns  # of each block, and the end
    cdef const ColumnTerms* terms
    cdef double* coef
    cdef double* shift
    cdef double along  # that part of the shift
    cdef double n_read  # entries
    cdef int64_t n_sweeps
    cdef double* states  # after each remembered sweep: the coefficients, the shift and its part
    cdef double* moves
    cdef double products[SWEEPS_REMEMBERED * SWEEPS_REMEMBERED]

    cdef double step(self, int64_t block, int64_t later_block) noexcept nogil:
        """Give twice the decrease that the step was sure of."""
        return 0.0

    cdef void add_column(self, int64_t column, double scale, double* total) noexcept nogil:
        pass

    cdef double rise_by(self, const double* change) noexcept nogil:
        """Of the model's quadratic term, for a change of the shift and of ``along``."""
        cdef int64_t n = self.n_rows
        cdef double rise = dot(change, self.shift, n) + 0.5 * dot(change, change, n)
        return rise - change[n] * (self.along + 0.5 * change[n])

    @cython.final
    cdef inline double step_on_column(self, int64_t j, double product) noexcept nogil:
        """For a block of one column, given its product with the shift."""
        cdef const ColumnTerms* own = self.terms + j
        cdef double old = self.coef[j], slope = own.slope + product - own.along * self.along
        cdef double new = coordinate_minimum(
            (own.diagonal - own.l2) * old - slope, own.diagonal, own.l1, own.lower, own.upper
        )
        if new != old:
            self.add_column(j, new - old, self.shift)
            self.coef[j], self.along = new, self.along + (new - old) * own.along
        return (new - old) * own.diagonal * (new - old)

    def descend(self, blocks, terms, coef, shift, double along, double share, double enough,
                int64_t most):
        """Sweep until the error is ``enough``, or that ``share`` of the first, or ``most`` times.

        A sweep's error is twice the decrease that its steps were sure of. ``terms`` has a row for
        each column. Give the first and the last error, the entries read, and the new ``along``.
        """
        cdef int64_t count = len(blocks), length = self.size + self.n_rows + 1, n_in_use, _
        cdef const int64_t* chosen = numbers_below(blocks, self.n_blocks)
        cdef double first, error
        self.terms = <const ColumnTerms*>doubles(terms, 7 * self.size)
        self.coef, self.shift = doubles(coef, self.size), doubles(shift, self.n_rows)
        self.along, self.n_read, self.n_sweeps = along, 0.0, 0
        if self.states == NULL:
            self.states = reserve(self.memory, (SWEEPS_REMEMBERED + 1) * length)
            self.moves = reserve(self.memory, SWEEPS_REMEMBERED * self.size + self.n_blocks)
        cdef int64_t* in_use = <int64_t*>(self.moves + SWEEPS_REMEMBERED * self.size)
        if count > self.n_blocks:
            raise ValueError("A block is listed twice.")
        with nogil:
            first = error = self.sweep(chosen, count)
            enough = max(enough, share * first)
            while error > enough and self.n_sweeps < most:
                n_in_use = self.list_in_use(chosen, count, in_use)
                for _ in range(SWEEPS_IN_USE if 4 * n_in_use < 3 * count else 0):
                    self.extrapolate()
                    if self.sweep(in_use, n_in_use) <= enough or self.n_sweeps + 1 >= most:
                        break
                self.extrapolate()
                error = self.sweep(chosen, count)
        return first, error, self.n_read, self.along

    @cython.final
    cdef int64_t list_in_use(
        self, const int64_t* chosen, int64_t count, int64_t* out
    ) noexcept nogil:
        cdef int64_t t, j, n_found = 0
        cdef bint is_used
        for t in range(count):
            is_used = False
            for j in range(self.first_columns[chosen[t]], self.first_columns[chosen[t] + 1]):
                is_used |= self.coef[j] != 0
            out[n_found] = chosen[t]
            n_found += is_used
        return n_found

    @cython.final
    cdef inline double* state(self, int64_t slot) noexcept nogil:
        return self.states + slot * (self.size + self.n_rows + 1)

    @cython.final
    cdef double sweep(self, const int64_t* chosen, int64_t count) except? -1 nogil:
        cdef int64_t t, j, slot = self.n_sweeps % SWEEPS_REMEMBERED, size = self.size
        cdef double* move = self.moves + slot * size
        cdef double* state = self.state(slot)
        cdef double error = 0.0, before = self.n_read
        memcpy(move, self.coef, size * 8)
        for t in range(count):
            error += self.step(chosen[t], chosen[min(t + 1, count - 1)])
        for j in range(size):
            move[j] = (self.coef[j] - move[j]) * sqrt(self.terms[j].diagonal)
        memcpy(state, self.coef, size * 8)
        memcpy(state + size, self.shift, self.n_rows * 8)
        state[size + self.n_rows] = self.along
        self.n_sweeps += 1
        for t in range(min(self.n_sweeps, <int64_t>SWEEPS_REMEMBERED)):
            self.products[slot * SWEEPS_REMEMBERED + t] = dot(move, self.moves + t * size, size)
            self.products[t * SWEEPS_REMEMBERED + slot] = (
                self.products[slot * SWEEPS_REMEMBERED + t]
            )
        allow_interrupt(&self.work, <int64_t>(self.n_read - before) + self.n_rows)
        return error

    @cython.final
    cdef bint find_shares(self, double* shares, int count) noexcept nogil:
        """Those, of sum 1, whose combination of the remembered moves is the shortest."""
        cdef double factor[SWEEPS_REMEMBERED][SWEEPS_REMEMBERED]
        cdef double entry, total = 0.0
        cdef int a, b
        for a in range(count):
            for b in range(a + 1):
                entry = self.products[a * SWEEPS_REMEMBERED + b] * (1 + ALIKE * (a == b))
                entry -= dot(factor[a], factor[b], b)
                factor[a][b] = sqrt(entry) if a == b else entry / factor[b][b]
            shares[a] = (1 - dot(factor[a], shares, a)) / factor[a][a]
        for a in range(count - 1, -1, -1):
            shares[a] /= factor[a][a]
            add_scaled(shares, -shares[a], factor[a], a)
            total += shares[a]
        for a in range(count):
            shares[a] /= total
        return 0 < total < INFINITY

    @cython.final
    cdef void extrapolate(self) noexcept nogil:
        """Go where the last sweeps are heading, if that lowers the model."""
        cdef int a, count = <int>min(self.n_sweeps, <int64_t>SWEEPS_REMEMBERED)
        cdef int64_t j, n = self.n_rows, size = self.size
        cdef double shares[SWEEPS_REMEMBERED]
        cdef const double* now = self.state((self.n_sweeps - 1) % SWEEPS_REMEMBERED)
        cdef double* change = self.state(SWEEPS_REMEMBERED)
        cdef double* of_shift = change + size
        cdef vec total, here
        if count < 2 or not self.find_shares(shares, count):
            return
        for j in range(0, size + n - 2, 4):
            total, here = 0.0, vload(now + j)
            for a in range(count):
                total = vfma(shares[a], vload(self.state(a) + j) - here, total)
            vstore(change + j, total)
        for j in range((size + n + 1) & ~3, size + n + 1):
            change[j] = 0.0
            for a in range(count):
                change[j] += shares[a] * (self.state(a)[j] - now[j])
        cdef double rise = 0.0
        for j in range(self.n_blocks):
            rise += self.keep_to_piece(j, change)
        if rise + self.rise_by(of_shift) < 0:
            add_scaled(self.coef, 1.0, change, size)
            add_scaled(self.shift, 1.0, of_shift, n)
            self.along += of_shift[n]

    @cython.final
    cdef inline double keep_to_piece(self, int64_t block, double* change) noexcept nogil:
        """Stop a block that would leave or cross a breakpoint. Give its terms' rise."""
        cdef int64_t j, first = self.first_columns[block], stop = self.first_columns[block + 1]
        cdef const ColumnTerms* own = self.terms + first
        cdef double w, kept, before = 0.0, product = 0.0, growth = 0.0, rise = 0.0
        for j in range(first, stop):
            before += self.coef[j] * self.coef[j]
            product += self.coef[j] * change[j]
        for j in range(first, stop):
            w, kept = self.coef[j], change[j]
            if own.l1 > 0 and before + product <= 0:
                kept = -w
            elif not own.lower <= w + kept <= own.upper:
                kept = 0.0  # adding the way to a bound could round past it
            if kept != change[j]:
                self.add_column(j, kept - change[j], change + self.size)
                change[self.size + self.n_rows] += (kept - change[j]) * self.terms[j].along
                change[j] = kept
            growth += kept * (2 * w + kept)
            rise += kept * self.terms[j].slope
        if growth == 0:
            return rise
        return rise + growth * (own.l2 / 2 + own.l1 / (sqrt(before) + sqrt(fabs(before + growth))))
