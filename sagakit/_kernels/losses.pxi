# The losses: value, derivative and curvature with respect to a row's linear predictor.

from libc.math cimport NAN

from sagakit._kernels.core cimport N_INLINED_LOSSES


# Losses with several exponentials would swell every loop, so they are called instead of inlined.
cdef enum:
    TWEEDIE = N_INLINED_LOSSES
    BINOMIAL
    NEGATIVE_BINOMIAL
    SQUARED_HINGE
    ROUNDED_CORNER


# By ``Loss.name``.
cdef dict KIND_OF_LOSS = {
    "squared_error": SQUARED,
    "huber": HUBER,
    "poisson": POISSON,
    "logistic": LOGISTIC,
    "softmax": SOFTMAX,
    "gamma": GAMMA,
    "tweedie": TWEEDIE,
    "binomial": BINOMIAL,
    "negative_binomial": NEGATIVE_BINOMIAL,
    "squared_hinge": SQUARED_HINGE,
    "rounded_corner": ROUNDED_CORNER,
}


cdef struct Terms:
    vec value
    vec derivative
    vec curvature


cdef inline double weight_of(const Targets* targets, int64_t i) noexcept nogil:
    return targets.weights[i] if targets.weights != NULL else 1.0


cdef inline void squared(vec z, vec y, Terms* out) noexcept nogil:
    out.derivative = z - y
    out.value = 0.5 * out.derivative * out.derivative
    out.curvature = 1.0


cdef inline void huber(vec z, vec y, vec threshold, Terms* out) noexcept nogil:
    out.derivative = vmin(threshold, vmax(-threshold, z - y))
    out.value = out.derivative * (z - y - 0.5 * out.derivative)
    # The secant's slope: an outlier's own curvature is zero only until it becomes an inlier.
    out.curvature = threshold / vmax(threshold, vabs(z - y))


cdef inline void poisson(vec z, vec y, bint with_value, Terms* out) noexcept nogil:
    cdef vec log_ratio
    out.curvature = vexp(z)
    out.derivative = out.curvature - y
    out.value = out.curvature
    if with_value and vany_less(0.0, y):
        # Half the deviance, in a form that does not cancel for large counts.
        log_ratio = z - vlog(vif_less(0.0, y, y, 1.0))
        out.value = vif_less(0.0, y, y * (vexpm1(log_ratio) - log_ratio), out.curvature)


cdef inline void gamma(vec z, vec y, bint with_value, Terms* out) noexcept nogil:
    cdef vec log_ratio
    out.curvature = y * vexp(-z)
    out.derivative = 1.0 - out.curvature
    if with_value:
        log_ratio = z - vlog(y)
        out.value = vexpm1(-log_ratio) + log_ratio


cdef Terms tweedie(vec z, vec y, double power, bint with_value) noexcept nogil:
    cdef double a = 2.0 - power, b = power - 1.0
    cdef vec log_y, falling, rising = vexp(a * z)
    cdef Terms out
    out.value, out.derivative, out.curvature = rising * (1.0 / a), rising, a * rising
    if not vany_less(0.0, y):  # as with most insurance policies
        return out
    falling = vif_less(0.0, y, y * vexp(-b * z), 0.0)
    out.derivative, out.curvature = rising - falling, vfma(b, falling, out.curvature)
    if with_value:
        log_y = vlog(vif_less(0.0, y, y, 1.0))
        rising, falling = vexpm1(a * (z - log_y)) * (1.0 / a), vexpm1(b * (log_y - z)) * (1.0 / b)
        out.value = vif_less(0.0, y, vexp(a * log_y) * (rising + falling), out.value)
    return out


cdef inline void logistic(vec z, vec y, bint with_value, Terms* out) noexcept nogil:
    cdef vec sign = 1.0 - 2.0 * y
    cdef vec error = sign * z  # positive on the wrong side
    cdef vec odds = vexp(-vabs(z) if with_value else -error)
    cdef vec share = 1.0 / (1.0 + odds)
    out.curvature = odds * share * share
    if with_value:
        out.derivative = sign * vif_less(error, 0.0, odds * share, share)
        out.value = vmax(0.0, error) + vlog1p(odds)
    else:  # a step on one row waits for this, so it takes the shortest way
        out.derivative = sign / (1.0 + odds)


cdef vec bernoulli_divergence(vec share, vec rest, vec excess) noexcept nogil:
    """As its namesake in NumPy: the loss of a share, at log-odds ``excess`` above its own."""
    cdef vec rising = rest * excess, falling = -share * excess
    cdef vec beyond = vmax(0.0, vmax(rising, falling) - 700.0)  # the logarithm is linear there
    rising, falling = vexpm1(vmin(700.0, rising)), vexpm1(vmin(700.0, falling))
    return vlog1p(vmax(0.0, share * rising + rest * falling)) + beyond


cdef Terms binomial(vec z, vec y, bint with_value) noexcept nogil:
    cdef vec odds = vexp(-vabs(z))
    cdef vec larger = 1.0 / (1.0 + odds)
    cdef vec smaller = odds * larger, nearest = vmin(y, 1.0 - y), share, inside
    cdef Terms out
    out.value, out.curvature = 0.0, smaller * larger
    out.derivative = vif_less(z, 0.0, smaller - y, (1.0 - y) - smaller)
    if not with_value:
        return out
    out.value = vmax(0.0, (1.0 - 2.0 * y) * z) + vlog1p(odds)  # of a 0 or a 1
    if vany_less(0.0, nearest):
        share = vif_less(0.0, nearest, y, 0.5)
        inside = bernoulli_divergence(share, 1.0 - share, z - vlog(share / (1.0 - share)))
        out.value = vif_less(0.0, nearest, inside, out.value)
    return out


cdef Terms negative_binomial(vec z, vec y, double dispersion, bint with_value) noexcept nogil:
    cdef vec mean = vexp(vmin(400.0, z))  # the loss is linear from there on
    cdef vec shrinkage = 1.0 / (1.0 + dispersion * mean), trials = 1.0 + dispersion * y
    cdef vec excess, positive
    cdef Terms out
    out.value, out.derivative = 0.0, (mean - y) * shrinkage
    out.curvature = (trials * shrinkage) * (mean * shrinkage)
    if not with_value:
        return out
    out.value = vlog1p(dispersion * mean) + vmax(0.0, z - 400.0)  # of a zero
    if vany_less(0.0, y):
        excess = z - vlog(vif_less(0.0, y, y, 1.0))
        positive = trials * bernoulli_divergence(dispersion * y / trials, 1.0 / trials, excess)
        out.value = vif_less(0.0, y, positive, out.value)
    out.value = out.value / dispersion
    return out


cdef inline Terms squared_hinge(vec z, vec y) noexcept nogil:
    cdef vec sign = 1.0 - 2.0 * y
    cdef vec shortfall = vmax(0.0, vfma(sign, z, 1.0))
    cdef Terms out
    out.value, out.derivative = shortfall * shortfall, 2.0 * sign * shortfall
    out.curvature = vif_less(0.0, shortfall, 2.0, 0.0)
    return out


cdef inline Terms rounded_corner(vec z, vec level, vec width) noexcept nogil:
    cdef Terms out
    out.derivative = vmin(width - width * level, vmax(-width * level, z))
    out.value = out.derivative * (z - 0.5 * out.derivative)
    out.curvature = width / (width + vabs(z - out.derivative))  # a secant's, as for Huber's loss
    return out


cdef Terms called_loss(const Targets* targets, vec z, vec y, bint with_value) noexcept nogil:
    cdef Terms unknown
    if targets.kind == SQUARED_HINGE:
        return squared_hinge(z, y)
    if targets.kind == ROUNDED_CORNER:
        return rounded_corner(z, y, targets.parameter)
    if targets.kind == TWEEDIE:
        return tweedie(z, y, targets.parameter, with_value)
    if targets.kind == BINOMIAL:
        return binomial(z, y, with_value)
    if targets.kind == NEGATIVE_BINOMIAL:
        return negative_binomial(z, y, targets.parameter, with_value)
    unknown.value = unknown.derivative = unknown.curvature = NAN
    return unknown


cdef inline void scalar_loss(
    const Targets* targets, vec z, vec y, bint with_value, Terms* out
) noexcept nogil:
    """Four rows of a loss with one output."""
    if targets.kind == SQUARED:
        squared(z, y, out)
    elif targets.kind == LOGISTIC:
        logistic(z, y, with_value, out)
    elif targets.kind == HUBER:
        huber(z, y, targets.parameter, out)
    elif targets.kind == POISSON:
        poisson(z, y, with_value, out)
    elif targets.kind == GAMMA:
        gamma(z, y, with_value, out)
    else:
        out[0] = called_loss(targets, z, y, with_value)


cdef inline double vlargest(vec x) noexcept nogil:
    cdef double lanes[4]
    vstore(lanes, x)
    return max(max(lanes[0], lanes[1]), max(lanes[2], lanes[3]))


cdef double softmax(
    double* z, int64_t label, int64_t n_classes, double* curvature, double* odds_against
) noexcept nogil:
    """Turn one row's predictors into derivatives.

    Given ``curvature``, the value is the result plus ``log1p(odds_against)``. That is left to the
    caller, who can take it for four rows at once.
    """
    # Lanes are masked, not stored one by one: loading a vector that was stored in pieces stalls.
    cdef int64_t c, last = padded(n_classes) - 4
    cdef double own = z[label], shift = own, own_odds = 1.0, others, scale, trace
    cdef vec lane = vset(0, 1, 2, 3), odds, rest = 0.0, squares = 0.0, likeliest = 0.0
    cdef vec distance = lane - <double>label, left = <double>n_classes - lane
    cdef vec tops = vif_less(lane, n_classes - last, vload(z + last), own)
    for c in range(0, last, 4):
        tops = vmax(tops, vload(z + c))
    if vany_less(own + 20.0, tops):  # seldom, so the exponentials need not wait for the maximum
        shift = vlargest(tops)
        own_odds = vfirst(vexp(own - shift))
    for c in range(0, n_classes, 4):
        # Summing the other classes apart keeps the precision of a nearly certain prediction.
        odds = vif_less(0.0, vmin(left, vabs(distance)), vexp(vload(z + c) - shift), 0.0)
        rest, squares, likeliest = rest + odds, vfma(odds, odds, squares), vmax(likeliest, odds)
        vstore(z + c, odds)
        distance, left = distance + 4.0, left - 4.0
    others = vsum(rest)
    scale = 1.0 / (others + own_odds)
    distance = lane - <double>label
    for c in range(0, n_classes, 4):
        vstore(z + c, scale * vif_less(0.0, vabs(distance), vload(z + c), -others))
        distance = distance + 4.0
    if curvature == NULL:
        return 0.0
    # The trace of diag(p) - pp' and the largest p both bound its largest eigenvalue.
    trace = others * scale * (1.0 + own_odds * scale) - vsum(squares) * scale * scale
    curvature[0] = min(scale * max(own_odds, vlargest(likeliest)), max(0.0, trace))
    odds_against[0] = others + (own_odds - 1.0)
    return shift - own


cdef double several_labels(
    double* z, const double* y, int64_t k, double* curvature, double* odds_against
) noexcept nogil:
    """Each has a logistic loss of its own. The logarithms of their odds are taken as one."""
    cdef int64_t c, last = k - 1
    cdef vec sign, error, odds, share, is_used, values = 0.0, products = 1.0, curvatures = 0.0
    cdef double lanes[4]
    for c in range(0, k, 4):
        if c + 4 <= k:
            sign = 1.0 - 2.0 * vload(y + c)
        else:
            sign = 1.0 - 2.0 * vset(y[c], y[min(c + 1, last)], y[min(c + 2, last)], 0.0)
        is_used = vif_less(vset(0, 1, 2, 3), k - c, 1.0, 0.0)
        error = vif_less(0.0, is_used, sign * vload(z + c), 0.0)
        odds = is_used * vexp(-vabs(error))
        share = is_used / (1.0 + odds)
        vstore(z + c, sign * vif_less(error, 0.0, odds * share, share))
        values, products = values + vmax(0.0, error), vfma(products, odds, products)
        curvatures = vfma(odds * share, share, curvatures)
    if curvature != NULL:
        vstore(lanes, products)
        curvature[0] = vsum(curvatures) / k
        odds_against[0] = lanes[0] * lanes[1] * lanes[2] * lanes[3] - 1.0
    return vsum(values)


cdef inline double several_outputs(
    const Targets* targets, int64_t i, int64_t k, double* z, double* curvature,
    double* odds_against,
) noexcept nogil:
    """As ``softmax``, for row i under any loss that has several outputs."""
    cdef int64_t c
    if targets.kind == SOFTMAX:
        return softmax(z, <int64_t>targets.y[i], k, curvature, odds_against)
    if targets.kind == LOGISTIC:
        return several_labels(z, targets.y + i * k, k, curvature, odds_against)
    for c in range(k):
        z[c] -= targets.y[i * k + c]
    if curvature == NULL:
        return 0.0
    curvature[0], odds_against[0] = 1.0, 0.0
    return 0.5 * dot(z, z, k)


cdef inline void differentiate(
    const Targets* targets, int64_t k, int64_t i, double* z
) noexcept nogil:
    """Turn the products of row i with the coefficients into its derivatives."""
    cdef Terms terms
    if k > 1:
        several_outputs(targets, i, k, z, NULL, NULL)
    else:
        if targets.offsets != NULL:
            z[0] += targets.offsets[i]
        scalar_loss(targets, z[0], targets.y[i], False, &terms)
        z[0] = vfirst(terms.derivative)
