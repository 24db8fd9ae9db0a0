# Harrell's concordance, by a Fenwick tree over the ranks of the risks.


cdef inline double sum_below(const double* tree, int64_t rank) noexcept nogil:
    cdef double total = 0.0
    while rank > 0:
        total += tree[rank - 1]
        rank &= rank - 1
    return total


def concordant_pairs(changes, ranks, weights, int64_t n_ranks):
    """Go through a schedule in which a row joins (change 1), leaves (-1) or fails (0).

    A failure is paired with each row that is there. Give the weight of the pairs in which it has
    the higher rank, ties counting half, and that of all pairs.
    """
    cdef int64_t t, rank, n_present = 0, count = len(changes)
    cdef const int64_t* change = integers(changes, count)
    cdef const int64_t* own = integers(ranks, count)
    cdef const double* weight = doubles(weights, count)
    cdef list memory = []
    cdef double* tree = scratch(memory, n_ranks)
    cdef double concordant = 0.0, total = 0.0
    if count and not 0 <= ranks.min() <= ranks.max() < n_ranks:
        raise IndexError("A rank is outside the tree.")
    with nogil:
        for t in range(count):
            rank = own[t]
            if change[t] == 0 and n_present:
                concordant += 0.5 * weight[t] * (sum_below(tree, rank) + sum_below(tree, rank + 1))
                total += weight[t] * sum_below(tree, n_ranks)
            n_present += change[t]
            while change[t] != 0 and rank < n_ranks:
                tree[rank] += change[t] * weight[t]
                rank |= rank + 1
    return concordant, total
