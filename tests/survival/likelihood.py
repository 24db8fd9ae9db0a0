"""The partial likelihood from its definition, one risk set at a time, and data for it."""

import numpy as np
from scipy.special import logsumexp

from tests.reference import Reference


def cohort(n_rows=120, n_columns=4, seed=0, n_times=25):
    """X, y as (time, event), and the further arguments of ``fit``."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < 0.7)
    times = np.ceil(n_times * (1 - np.exp(-rng.exponential(np.exp(X[:, 1] - X[:, 0])))))
    events = (rng.random(n_rows) < 0.7) | (np.arange(n_rows) < 3)
    more = {
        "sample_weight": rng.uniform(0.2, 3, n_rows),
        "offset": rng.normal(0, 0.3, n_rows),
        "entry": np.floor(times * rng.uniform(-0.5, 1, n_rows)),
        "strata": np.array(["a", "b", "c"])[np.arange(n_rows) % 3],
    }
    return X, np.column_stack([times, events]), more


def denominators(y, ties, sample_weight=None, entry=None, strata=None):
    """A line for each event: the rows' weights in its denominator, and its own weight."""
    (times, events), n = y.T, len(y)
    weights = np.ones(n) if sample_weight is None else sample_weight
    entry = np.full(n, -np.inf) if entry is None else entry
    strata, lines, shares = np.zeros(n) if strata is None else strata, [], []
    for row in np.flatnonzero(events * weights):
        is_at_risk = (strata == strata[row]) & (entry < times[row]) & (times[row] <= times)
        fails = is_at_risk & (times == times[row]) & (events * weights > 0)
        gone = fails[:row].sum() / fails.sum() * (ties == "efron")
        lines.append(weights * (is_at_risk - gone * fails))
        shares.append(weights[fails].mean())
    return np.array(lines), np.array(shares), weights * events


def negative_log_likelihood(z, lines, shares, failing):
    """And its gradient in z."""
    with np.errstate(divide="ignore"):
        logs = np.log(lines) + z
    totals = logsumexp(logs, axis=1)
    return shares @ totals - failing @ z, shares @ np.exp(logs - totals[:, None]) - failing


def reference(X, y, ties="efron", offset=0.0, terms=None, **more):
    """Its loss is the negative log partial likelihood over the sum of the weights."""
    parts, total = denominators(y, ties, **more), np.sum(more.get("sample_weight", 0 * y[:, 0] + 1))

    def losses(z):
        value, slopes = negative_log_likelihood(z[:, 0] + offset, *parts)
        return np.full(len(z), value / total), slopes[:, None] * len(z) / total

    return Reference(losses, X, np.full(len(X), 1 / len(X)), 1, False, **terms or {})
