# Four doubles at a time, in whichever instructions the module is compiled for.

cdef extern from "simd.h" nogil:
    # Four doubles. Passing it off as one makes Cython emit the operators that the header defines.
    ctypedef double vec
    vec vload(const double*)
    vec vwiden(const float*)
    void vstore(double*, vec)
    vec vset(double, double, double, double)
    double vfirst(vec)
    double vsum(vec)
    vec vfma(vec, vec, vec)
    vec vmin(vec, vec)
    vec vmax(vec, vec)
    vec vabs(vec)
    vec vif_less(vec a, vec b, vec yes, vec no)
    bint vany_less(vec, vec)
    void vtranspose(vec*, vec*, vec*, vec*)
    void vload_pairs(double** records, int offset, vec* first, vec* second)
    void vstore_pairs(double** records, int offset, vec first, vec second)
    vec vexp(vec)
    vec vexpm1(vec)
    vec vexpm1_small(vec)
    vec vlog(vec)
    vec vlog1p(vec)
    void prefetch(const void*)


cdef inline double dot(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef vec even = 0.0, odd = 0.0
    cdef double rest = 0.0
    cdef int64_t j = 0
    while j + 8 <= size:
        even = vfma(vload(a + j), vload(b + j), even)
        odd = vfma(vload(a + j + 4), vload(b + j + 4), odd)
        j += 8
    if j + 4 <= size:
        even = vfma(vload(a + j), vload(b + j), even)
        j += 4
    while j < size:
        rest += a[j] * b[j]
        j += 1
    return vsum(even + odd) + rest


cdef inline void add_scaled(
    double* total, double scale, const double* x, int64_t size
) noexcept nogil:
    cdef int64_t j = 0
    while j + 4 <= size:
        vstore(total + j, vfma(scale, vload(x + j), vload(total + j)))
        j += 4
    while j < size:
        total[j] += scale * x[j]
        j += 1


cdef inline double weighted_squares(
    const double* values, const double* weights, int64_t n_rows, int64_t k
) noexcept nogil:
    """The sum over rows of k values each. ``weights`` is NULL for ones."""
    cdef int64_t i, n_whole = n_rows & ~3 if k == 1 else 0
    cdef vec lanes = 0.0
    if weights == NULL:
        return dot(values, values, n_rows * k)
    for i in range(0, n_whole, 4):
        lanes = vfma(vload(weights + i) * vload(values + i), vload(values + i), lanes)
    cdef double total = vsum(lanes)
    for i in range(n_whole, n_rows):
        total += weights[i] * dot(values + i * k, values + i * k, k)
    return total


cdef inline double sum_of(const double* values, int64_t size) noexcept nogil:
    cdef int64_t j
    cdef vec lanes = 0.0
    for j in range(0, size - 3, 4):
        lanes = lanes + vload(values + j)
    cdef double total = vsum(lanes)
    for j in range(size & ~3, size):
        total += values[j]
    return total
