# Coordinate descent on a softmax's quadratic model. A coordinate is a column and a class.
#
# A row's share of the model is the variance of its shifts, under its probabilities p. So ``shift``
# has a line for each class, and then one for their mean.

@cython.final
cdef class ClassColumns(CoordinateDescent):
    """Coordinate a has the copy's column ``columns[a]``, and ``shares[classes[a]]``."""

    cdef const ColumnJob* job
    cdef const int64_t* columns
    cdef const int64_t* classes
    cdef const double* shares
    cdef int64_t n_classes

    def __init__(self, Columns copy, columns, classes, shares):
        numbers = np.arange(len(columns) + 1, dtype=np.int64)
        self.memory, self.job = [copy, columns, classes, shares, numbers], &copy.job
        self.size = self.n_blocks = len(columns)
        self.first_columns, self.n_classes = integers(numbers, 0), len(shares)
        self.columns = numbers_below(columns, copy.size)
        if len(classes) != self.size:
            raise ValueError("Each coordinate needs a column and a class.")
        self.classes = numbers_below(classes, self.n_classes)
        self.shares = doubles(shares, self.n_classes * copy.n_rows)
        self.n_rows = (self.n_classes + 1) * copy.n_rows

    def diagonal(self):
        """Of the model."""
        cdef int64_t a, e, j
        cdef const double* p
        cdef double total, value, share
        result = np.empty(self.size)
        cdef double* out = doubles(result, 0)
        with nogil:
            for a in range(self.size):
                j, p, total = self.columns[a], self.shares + self.classes[a] * self.job.n_rows, 0.0
                for e in range(self.job.starts[j], self.job.starts[j + 1]):
                    value, share = self.job.entries[e].value, p[self.job.entries[e].row]
                    total += value * value * (share * (1 - share))
                out[a] = total * self.job.sizes[j] * self.job.sizes[j]
        return result

    def add(self, chosen, amounts, shift):
        """Add a move of some coordinates to ``shift``."""
        cdef const int64_t* at = numbers_below(chosen, self.size)
        cdef const double* amount = doubles(amounts, len(chosen))
        cdef double* total = doubles(shift, self.n_rows)
        cdef int64_t t
        for t in range(len(chosen)):
            if amount[t] != 0:
                self.add_column(at[t], amount[t], total)

    def products(self, chosen, shift):
        """What ``shift`` has added to some coordinates' slopes."""
        cdef const int64_t* at = numbers_below(chosen, self.size)
        cdef const double* lines = doubles(shift, self.n_rows)
        cdef int64_t t
        result = np.empty(len(chosen))
        cdef double* out = doubles(result, 0)
        for t in range(len(chosen)):
            out[t] = self.product(at[t], lines)
        return result

    cdef inline double product(self, int64_t a, const double* shift) noexcept nogil:
        cdef int64_t j = self.columns[a], n = self.job.n_rows
        cdef const Entry* e = self.job.entries + self.job.starts[j]
        cdef const Entry* end = self.job.entries + self.job.starts[j + 1]
        cdef const double* p = self.shares + self.classes[a] * n
        cdef const double* own = shift + self.classes[a] * n
        cdef const double* mean = shift + self.n_classes * n
        cdef double even = 0.0, odd = 0.0
        self.n_read += 0.5 * (end - e)
        while end - e >= 2:
            even += e[0].value * p[e[0].row] * (own[e[0].row] - mean[e[0].row])
            odd += e[1].value * p[e[1].row] * (own[e[1].row] - mean[e[1].row])
            e += 2
        if e < end:
            even += e.value * p[e.row] * (own[e.row] - mean[e.row])
        return (even + odd) * self.job.sizes[j]

    cdef void add_column(self, int64_t a, double scale, double* total) noexcept nogil:
        cdef int64_t j = self.columns[a], n = self.job.n_rows
        cdef const Entry* e = self.job.entries + self.job.starts[j]
        cdef const Entry* end = self.job.entries + self.job.starts[j + 1]
        cdef const double* p = self.shares + self.classes[a] * n
        cdef double* own = total + self.classes[a] * n
        cdef double* mean = total + self.n_classes * n
        cdef double change
        scale *= self.job.sizes[j]
        self.n_read += 0.5 * (end - e)
        while e < end:
            change = scale * e.value
            own[e.row] += change
            mean[e.row] += change * p[e.row]
            e += 1

    cdef double step(self, int64_t a, int64_t later) noexcept nogil:
        return self.step_on_column(a, self.product(a, self.shift))

    cdef double rise_by(self, const double* change) noexcept nogil:
        cdef int64_t i, c, n = self.job.n_rows, last = self.n_classes * n
        cdef double own, so_far, total = 0.0
        for c in range(self.n_classes):
            for i in range(n):
                own = change[c * n + i] - change[last + i]
                so_far = self.shift[c * n + i] - self.shift[last + i]
                total += self.shares[c * n + i] * own * (so_far + 0.5 * own)
        return total
