# The norms of a group penalty's blocks, and its share of the duality gap. A block is a group's
# coefficients for one output, or for all if they are joint. ``numbers`` gives each column's group.

def block_norms(values, factors, numbers, int64_t n_groups, int64_t n_joined):
    """Of ``factors[:, None] * values``, over each group and each ``n_joined`` adjacent outputs."""
    cdef int64_t j, c, d = len(numbers), k = values.shape[1]
    cdef const int64_t* group = numbers_below(numbers, n_groups)
    cdef const double* v = doubles(values, d * k)
    cdef const double* factor = doubles(factors, d)
    cdef double scale
    result = np.zeros((n_groups, k))
    cdef double* out = doubles(result, 0)
    with nogil:
        for j in range(d):
            scale = 1.0 if factor == NULL else factor[j]
            for c in range(k):
                out[group[j] * k + c] += (scale * v[j * k + c]) * (scale * v[j * k + c])
    return np.sqrt(result if n_joined == 1 else result.reshape(n_groups, -1, n_joined).sum(axis=2))


cdef struct BlockTally:
    # In the units that the penalty acts on.
    double size
    double dual_square
    double product
    double l1
    double l2


def group_gap(
    ElasticNet penalty, spreads, numbers, int64_t n_groups, bint is_joint, coef, gradient, noise,
    double scale,
):
    """As ``elastic_net_gap``. The penalty acts on ``spreads * coef``; None stands for ones."""
    cdef int64_t j, c, d = len(numbers), k = coef.shape[1], width = 1 if is_joint else k
    cdef const int64_t* group = numbers_below(numbers, n_groups)
    cdef const double* w = doubles(coef, d * k)
    cdef const double* g = doubles(gradient, d * k)
    cdef const double* error = doubles(noise, d)
    cdef const double* spread = doubles(spreads, d)
    cdef list memory = []
    cdef BlockTally* tallies = <BlockTally*>scratch(memory, 5 * n_groups * width)
    cdef BlockTally* own
    cdef double unit, v, dual, optimal, excess, gap = 0.0, feasible = 1.0
    with nogil:
        for j in range(d):
            unit = 1.0 if spread == NULL else spread[j]
            for c in range(k):
                own = tallies + group[j] * width + (0 if is_joint else c)
                own.size += (w[j * k + c] * unit) * (w[j * k + c] * unit)
        for j in range(n_groups * width):
            tallies[j].size = sqrt(tallies[j].size)
        for j in range(d):
            unit = 1.0 if spread == NULL else spread[j]
            for c in range(k):
                own = tallies + group[j] * width + (0 if is_joint else c)
                own.l1, own.l2 = l1_of(&penalty.net, j) / unit, l2_of(&penalty.net, j) / unit / unit
                # Of the gradients within the noise, take the nearest to optimality.
                v, dual = w[j * k + c] * unit, -scale * g[j * k + c]
                optimal = unit * (own.l2 * v + own.l1 * (v / own.size)) if own.size > 0 else 0.0
                dual = min(dual + error[j], max(dual - error[j], optimal)) / unit
                own.dual_square += dual * dual + 0.0 * g[j * k + c]  # NaN must come through
                own.product += dual * v
        for j in range(n_groups * width):
            own = tallies + j
            dual = sqrt(own.dual_square)
            excess = 0.0 if dual <= own.l1 else dual - own.l1
            v = own.size * (own.l1 + excess) - own.product
            gap += 0.0 if v < 0 else v
            if own.l2 > 0:
                gap += (excess - own.l2 * own.size) / (2 * own.l2) * (excess - own.l2 * own.size)
            if excess > 0 and (own.l1 > 0 or own.l2 == 0):
                feasible = min(feasible, own.l1 / dual)
    return gap, feasible
