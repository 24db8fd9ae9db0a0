# What the kernel modules hand to one another. None of it depends on the instruction set.
#
# Coefficients are float64 arrays of shape (n_columns + 1, n_outputs), the intercept last.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t


cdef struct Source:
    const char* values
    const char* indices
    const char* indptr  # NULL if each row has ``n_factors`` indices
    int value_size
    int index_size  # 0 if dense
    int64_t n_rows
    const int64_t* subset  # where each of those rows is stored; NULL for all, in order
    int64_t n_columns
    int64_t n_stored  # rows outside the subset included
    int64_t row_step  # dense: entries from one row to the next, and from one column to the next
    int64_t column_step
    int64_t row_size  # the mean number of entries
    int64_t width  # of a dense row: the columns and the intercept's, padded
    int64_t longest  # room for a sparse row
    double intercept  # the value in the intercept's column: 1 or 0
    const double* centre  # subtracted from every row; padded like one
    double ending[4]  # what follows the columns in a dense row's last vector
    int n_centred  # sparse: the centred columns, and each column's place among them or -1
    const int32_t* centred
    const int32_t* place
    # A table of factors: ``indices`` has each row's levels, whose values are 1, and only those can
    # be ``centred``. The other columns are a dense matrix of their own.
    const Source* numbers  # NULL for any other storage
    const int32_t* number_columns
    int64_t n_factors
    const double* ones  # the values of a row, if it is nothing but its levels


# The losses that are inlined into the loops. losses.pxi numbers the others, from the last entry on.
cdef enum:
    SQUARED
    HUBER
    POISSON
    LOGISTIC
    SOFTMAX
    GAMMA
    N_INLINED_LOSSES


cdef struct Targets:
    int kind
    double parameter
    int64_t n_outputs
    int64_t lanes  # room for one row's predictors: 1, or the classes padded
    const double* y
    const double* weights  # NULL for ones
    const double* offsets  # added to the predictor of a loss with one output; NULL for none


cdef struct Net:
    double l1
    double l2
    const double* own  # each column's l1, l2, lower bound and upper bound; NULL if all are alike
    bint positive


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


cdef struct Panel:
    # Part of a row-major matrix, or the transpose of one.
    void* start
    int64_t stride
    bint is_transposed


ctypedef void (*Part)(void* context, int number) noexcept nogil


cdef class Matrix:
    cdef Source source
    cdef list arrays
    cdef int n_threads

    cdef int read_csr(self, X) except -1
    cdef object read_factors(self, X, subset, centre)


cdef class Response:
    cdef Targets targets
    cdef object arrays


cdef class ElasticNet:
    cdef Net net
    cdef object own


cdef class Steps:
    cdef Plan plan
    cdef Matrix matrix
    cdef object coef
    cdef list memory


cdef class Chain:
    cdef Steps run
    cdef int64_t row_cost

    cdef void begin(self) noexcept nogil
    cdef void advance(self, int64_t start, int64_t stop) noexcept nogil
    cdef void finish(self) noexcept nogil


cdef class Subproblem:
    cdef int take_step(
        self, double* w, const double* g, double length, double negligible
    ) except -1 nogil


cdef double* doubles(object array, int64_t size) except? NULL
cdef int64_t* integers(object array, int64_t size) except? NULL
cdef double* reserve(list owner, int64_t size) except NULL
cdef double* scratch(list owner, int64_t size) except NULL
cdef int check_cancelled() except -1
cdef const int64_t* checked_rows(const Source* X, object rows) except? NULL
cdef void run_parts(Part part, void* context, int n_parts) noexcept nogil
cdef void multiply(
    Panel a, Panel b, Panel out, int64_t n_rows, int64_t n_columns, int64_t n_terms, bint adds,
    bint is_single,
) noexcept nogil
cdef void add_square(
    Panel a, double scale, Panel out, int64_t side, int64_t n_terms, bint is_single
) noexcept nogil
cdef bint extend_factor(double* factor, int64_t stride, int64_t done, int64_t side) noexcept nogil


cdef inline Panel panel(const void* start, int64_t stride) noexcept nogil:
    cdef Panel result
    result.start, result.stride, result.is_transposed = <void*>start, stride, False
    return result


cdef inline Panel transposed(const void* start, int64_t stride) noexcept nogil:
    cdef Panel result = panel(start, stride)
    result.is_transposed = True
    return result


cdef inline int64_t padded(int64_t size) noexcept nogil:
    return (size + 3) & ~3


cdef inline int64_t lanes_for(int64_t n_outputs) noexcept nogil:
    return 1 if n_outputs == 1 else padded(n_outputs)


cdef inline int allow_interrupt(int64_t* work, int64_t amount) except -1 nogil:
    """Count multiplications, and let Ctrl-C through every few hundredths of a second."""
    work[0] += amount + 16
    if work[0] > (1 << 25):
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
            check_cancelled()
    return 0


cdef inline int threads_for(int64_t work, int limit) noexcept nogil:
    """A thread pays once it has some fifty microseconds of multiplications to do."""
    return <int>max(1, min(limit, work >> 18))


cdef inline int64_t boundary(int64_t count, int part, int n_parts) noexcept nogil:
    """Where a part's share of ``count`` things begins."""
    return count * part // n_parts


cdef inline int64_t stored_row(const Source* X, int64_t i) noexcept nogil:
    return i if X.subset == NULL else X.subset[i]
