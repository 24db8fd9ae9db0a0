# Sums over the risk sets of Cox's partial likelihood, along the edges of a graph.
#
# The first nodes are the rows. Each of the next is an event time, and adds up the risks of the rows
# at risk then. Where Efron's rule breaks a tie, the rows that fail have a node of their own. Edges
# only ever add, so nothing cancels; and they are in an order that finishes a node before its use.

# If the logarithms of the risks span more than this, each node gets a scale of its own.
cdef double WIDEST_LOG_RISKS = 300.0


@cython.final
cdef class RiskGraph:
    """For each time it has the events' weight, the node that Efron's rule needs or -1, and the
    number of events in that.
    """

    cdef object arrays
    cdef int64_t n_rows, n_times, n_nodes, n_edges, n_tied
    cdef const int64_t* sources
    cdef const int64_t* targets
    cdef const double* event_weights
    cdef const int64_t* tie_nodes
    cdef const int64_t* tie_sizes

    def __init__(self, n_rows, n_nodes, sources, targets, event_weights, tie_nodes, tie_sizes):
        self.arrays = sources, targets, event_weights, tie_nodes, tie_sizes
        self.n_rows, self.n_nodes = n_rows, n_nodes
        self.n_edges, self.n_times = len(sources), len(event_weights)
        self.n_tied = np.count_nonzero(tie_nodes >= 0)
        self.sources = integers(sources, self.n_edges)
        self.targets = integers(targets, self.n_edges)
        self.event_weights = doubles(event_weights, self.n_times)
        self.tie_nodes = integers(tie_nodes, self.n_times)
        self.tie_sizes = integers(tie_sizes, self.n_times)
        last = max(sources.max(initial=0), targets.max(initial=0), tie_nodes.max(initial=0))
        is_outside = sources.min(initial=0) < 0 or targets.min(initial=n_rows) < n_rows
        if is_outside or max(last + 1, n_rows + self.n_times) > n_nodes:
            raise IndexError("A node is outside the graph.")

    def largest(self, values):
        """Of the rows' values, in each time's risk set."""
        nodes = np.empty(self.n_nodes)
        nodes[:self.n_rows] = values
        self.spread_maxima(doubles(nodes, self.n_nodes))
        return nodes[self.n_rows:self.n_rows + self.n_times]

    cdef void spread_maxima(self, double* nodes) noexcept nogil:
        cdef int64_t e, k, tie
        for k in range(self.n_rows, self.n_nodes):
            nodes[k] = -INFINITY
        for e in range(self.n_edges):
            nodes[self.targets[e]] = max(nodes[self.targets[e]], nodes[self.sources[e]])
        for k in range(self.n_times):
            tie = self.tie_nodes[k]
            if tie >= 0:
                nodes[tie] = nodes[self.n_rows + k] = max(nodes[tie], nodes[self.n_rows + k])

    cdef void forward(self, double* nodes, const double* factors) noexcept nogil:
        cdef int64_t e
        memset(nodes + self.n_rows, 0, 8 * (self.n_nodes - self.n_rows))
        for e in range(self.n_edges):
            nodes[self.targets[e]] += nodes[self.sources[e]] * factor_of(factors, e)

    cdef void backward(self, double* nodes, const double* factors) noexcept nogil:
        cdef int64_t e
        for e in range(self.n_edges - 1, -1, -1):
            nodes[self.sources[e]] += nodes[self.targets[e]] * factor_of(factors, e)


cdef inline double factor_of(const double* factors, int64_t edge) noexcept nogil:
    return 1.0 if factors == NULL else factors[edge]


@cython.final
cdef class RiskSums:
    """The risk sets where the rows' weights times their risks have these logarithms.

    ``expected`` has each row's expected weight of events. For each time, ``log_totals`` has the
    logarithm of its sum of risks, and ``log_sums`` the mean of those of its denominators.
    """

    cdef RiskGraph graph
    cdef readonly object expected, log_sums, log_totals
    cdef list memory
    cdef double* risks  # of the rows, in their scales
    cdef double* factors  # of the edges, from one scale to the next; NULL for ones
    # For each time, the weighted sums over its denominators of 1 and of the failing rows' share in
    # it, over the denominator; and of the three products of those, over its square.
    cdef double* terms

    def __init__(self, RiskGraph graph, log_risks):
        cdef int64_t e, k, tie, n = graph.n_rows
        cdef double top = log_risks.max()
        self.graph, self.memory = graph, []
        self.terms = reserve(self.memory, 5 * graph.n_times)
        nodes, both = np.empty(graph.n_nodes), np.empty((2, graph.n_times))
        cdef double* node = doubles(nodes, graph.n_nodes)
        scales, risks = top, log_risks - top
        if risks.min() < -WIDEST_LOG_RISKS:
            nodes[:n], risks[:] = log_risks, 0.0
            graph.spread_maxima(node)
            self.factors = reserve(self.memory, graph.n_edges)
            for e in range(graph.n_edges):
                top = node[graph.sources[e]]
                self.factors[e] = exp(top - node[graph.targets[e]]) if top > -INFINITY else 0.0
            scales = nodes[n:n + graph.n_times].copy()
        self.memory.append(np.exp(risks, out=risks))
        self.risks, nodes[:n] = doubles(risks, n), risks
        cdef double* logs = doubles(both, 2 * graph.n_times)
        with nogil:
            graph.forward(node, self.factors)
            for k in range(graph.n_times):
                tie = graph.tie_nodes[k]
                logs[k] = self.sum_denominators(k, node)
                logs[graph.n_times + k] = node[n + k] + (node[tie] if tie >= 0 else 0.0)
            memset(node, 0, 8 * graph.n_nodes)
            for k in range(graph.n_times):
                node[n + k] = self.terms[5 * k]
                if graph.tie_nodes[k] >= 0:
                    node[graph.tie_nodes[k]] = self.terms[5 * k + 1]
            graph.backward(node, self.factors)
        self.log_sums, self.log_totals = np.log(both, out=both) + scales
        self.expected = nodes[:n] * risks

    cdef double sum_denominators(self, int64_t k, const double* nodes) noexcept nogil:
        """Fill in a time's terms, and give the geometric mean of its denominators."""
        cdef int64_t done, tie = self.graph.tie_nodes[k], size = self.graph.tie_sizes[k]
        cdef double others = nodes[self.graph.n_rows + k], weight = self.graph.event_weights[k]
        cdef double* terms = self.terms + 5 * k
        if tie < 0:
            terms[0], terms[2] = weight / others, weight / others / others
            return others
        cdef double failing = nodes[tie], whole = others + failing
        cdef vec left, share, inverse, ratio, logs = 0.0
        cdef vec a = 0.0, b = 0.0, aa = 0.0, ab = 0.0, bb = 0.0
        for done in range(0, size, 4):
            left = <double>(size - done) - vset(0, 1, 2, 3)
            share = vif_less(0.0, left, left * (1.0 / size), 1.0)
            ratio = vfma(share, failing, others) * (1.0 / whole)
            inverse = vif_less(0.0, left, 1.0 / (ratio * whole), 0.0)
            logs, share = logs + vlog(ratio), share * inverse
            a, b = a + inverse, b + share
            aa, ab = vfma(inverse, inverse, aa), vfma(inverse, share, ab)
            bb = vfma(share, share, bb)
        weight /= size
        terms[0], terms[1] = weight * vsum(a), weight * vsum(b)
        terms[2], terms[3], terms[4] = weight * vsum(aa), weight * vsum(ab), weight * vsum(bb)
        return whole * exp(vsum(logs) / size)

    def times(self, values):
        """The Hessian of the summed loss in the predictors, times one value for each row.

        Also those values' mean under the risks, at each time.
        """
        cdef RiskGraph graph = self.graph
        cdef int64_t i, k, tie, n = graph.n_rows
        cdef const double* value = doubles(values, n)
        cdef const double* expected = doubles(self.expected, n)
        cdef const double* terms
        cdef list memory = []
        cdef double* sums = reserve(memory, graph.n_nodes)
        cdef double* back = scratch(memory, graph.n_nodes)
        product, means = np.empty(n), np.empty(graph.n_times)
        cdef double* out = doubles(product, n)
        cdef double* mean = doubles(means, graph.n_times)
        with nogil:
            for i in range(n):
                sums[i] = self.risks[i] * value[i]
            graph.forward(sums, self.factors)
            for k in range(graph.n_times):
                terms, tie = self.terms + 5 * k, graph.tie_nodes[k]
                mean[k], back[n + k] = terms[0] * sums[n + k], terms[2] * sums[n + k]
                if tie >= 0:
                    mean[k] += terms[1] * sums[tie]
                    back[n + k] += terms[3] * sums[tie]
                    back[tie] = terms[3] * sums[n + k] + terms[4] * sums[tie]
                mean[k] /= graph.event_weights[k]
            graph.backward(back, self.factors)
            for i in range(n):
                out[i] = expected[i] * value[i] - self.risks[i] * back[i]
        return product, means

    def column_means(self, Matrix matrix):
        """M, such that the Hessian in the coefficients is ``X' diag(expected) X - M' M``.

        Its rows are the risk sets' weighted means of X, padded with zeros as X's rows are.
        """
        cdef RiskGraph graph = self.graph
        cdef const Source* X = &matrix.source
        cdef int64_t e, j, k, source, tie, work = 0, n = graph.n_rows, width = X.width
        if X.n_rows != n:
            raise ValueError("The matrix and the risk sets differ in their rows.")
        sums = np.zeros((graph.n_nodes - n, width))
        cdef double* nodes = doubles(sums, 0)
        cdef list memory = []
        cdef double* buffer = scratch(memory, row_buffer_size(X))
        cdef double* own
        cdef double* other
        cdef double scale, coupling, rest
        cdef Row row
        with nogil:
            for e in range(graph.n_edges):
                source, own = graph.sources[e], nodes + (graph.targets[e] - n) * width
                scale = factor_of(self.factors, e)
                if e + 4 < graph.n_edges and not is_sparse(X):
                    prefetch_span(<char*>(nodes + (graph.targets[e + 4] - n) * width), 8 * width)
                if source >= n:
                    add_scaled(own, scale, nodes + (source - n) * width, width)
                elif is_sparse(X):
                    row, scale = read_sparse(X, source, buffer), scale * self.risks[source]
                    for j in range(row.size):
                        own[row.columns[j]] += scale * row.values[j]
                    own[X.n_columns] += scale * X.intercept
                else:
                    read_dense(X, source, buffer)
                    add_scaled(own, scale * self.risks[source], buffer, width)
                allow_interrupt(&work, width)
            for k in range(graph.n_times):  # times the Cholesky factor of the last three terms
                own, tie, scale = nodes + k * width, graph.tie_nodes[k], sqrt(self.terms[5 * k + 2])
                for j in range(width):
                    own[j] *= scale
                if tie >= 0:
                    other, coupling = nodes + (tie - n) * width, self.terms[5 * k + 3] / scale
                    rest = sqrt(max(0.0, self.terms[5 * k + 4] - coupling * coupling))
                    add_scaled(own, coupling, other, width)
                    for j in range(width):
                        other[j] *= rest
        return sums[:graph.n_times + graph.n_tied]
