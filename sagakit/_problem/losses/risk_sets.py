"""Who is at risk at each event time, as a graph that sums over all the risk sets in linear time.

Without late entry a risk set is the next one and some more rows, so a chain adds them up. With it,
a difference of two such sums would cancel wherever risks are far apart. So a row's stretch of
times is covered by at most four nodes instead: the ends of two blocks of times, and two entries of
a disjoint sparse table over the whole blocks between them.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernels

TIME, EVENT, ENTRY, STRATUM = range(4)  # the columns of a survival target
FROM_THE_START = -np.finfo(float).max  # an entry
_BLOCK = 8  # times


class RiskSets(NamedTuple):
    """``times`` and ``strata`` describe the event times, sorted by stratum and then by time."""

    graph: kernels.RiskGraph
    times: np.ndarray
    strata: np.ndarray
    event_weights: np.ndarray
    tie_sizes: np.ndarray  # of the events that Efron's rule sets apart; otherwise 1
    failed: np.ndarray  # the rows with an event
    failed_at: np.ndarray  # the numbers of their times


def risk_sets(y: np.ndarray, weights: np.ndarray | None, is_efron: bool) -> RiskSets:
    n, order = len(y), np.argsort(y[:, TIME])
    if has_strata := bool(np.ptp(y[:, STRATUM])):
        codes = y[order, STRATUM].astype(np.min_scalar_type(int(y[:, STRATUM].max())))
        order = order[np.argsort(codes, kind="stable")]
    times, strata, is_event = y[order, TIME], y[order, STRATUM], y[:, EVENT] > 0
    is_new = np.append(True, (times[1:] != times[:-1]) | (strata[1:] != strata[:-1]))
    starts = np.flatnonzero(is_new)
    has_event = np.logical_or.reduceat(is_event[order], starts)
    times, strata = times[starts[has_event]], strata[starts[has_event]]
    first, stop = np.zeros(n, np.int64), np.empty(n, np.int64)
    stop[order] = np.cumsum(has_event)[np.cumsum(is_new) - 1]
    if has_strata:
        codes = y[:, STRATUM].astype(np.intp)
        first = np.searchsorted(strata, np.arange(codes.max() + 1))[codes]
    opening = first
    if (y[:, ENTRY] > FROM_THE_START).any():  # complex numbers sort by their two parts
        first = np.searchsorted(strata + 1j * times, y[:, STRATUM] + 1j * y[:, ENTRY], "right")

    failed, count = np.flatnonzero(is_event), len(times)
    failed_at = stop[failed] - 1
    sizes = np.bincount(failed_at, minlength=count)
    event_weights = np.bincount(failed_at, weights[failed], count) if weights is not None else sizes
    sizes = sizes if is_efron else np.ones(count, np.int64)
    edges = _Edges(n + count)
    tie_nodes = np.full(count, -1)
    tie_nodes[sizes > 1] = edges.new_nodes(np.count_nonzero(sizes > 1))
    is_tied = sizes[failed_at] > 1
    edges.add(failed[is_tied], tie_nodes[failed_at[is_tied]])
    stop[failed[is_tied]] -= 1
    is_late, nodes = first > opening, n + np.arange(count)
    if len(late := np.flatnonzero(is_late & (first < stop))):
        _cover(edges, late, first[late], stop[late] - 1, nodes)
    rows = np.flatnonzero(~is_late & (first < stop))
    chain = edges.new_nodes(count) if len(late) else nodes
    edges.add(rows, chain[stop[rows] - 1])
    links = np.flatnonzero(strata[1:] == strata[:-1])[::-1]
    edges.add(chain[links + 1], chain[links])
    if len(late):
        edges.add(chain, nodes)
    event_weights = event_weights.astype(float)
    sources, targets = edges.joined()
    graph = kernels.RiskGraph(n, edges.n_nodes, sources, targets, event_weights, tie_nodes, sizes)
    return RiskSets(graph, times, strata, event_weights, sizes, failed, failed_at)


class _Edges:
    """A node's own edges must be added after all those that lead to it."""

    def __init__(self, n_nodes: int) -> None:
        self.n_nodes, self._pairs = n_nodes, list[tuple[np.ndarray, np.ndarray]]()

    def new_nodes(self, count: int | np.integer) -> np.ndarray:
        self.n_nodes += int(count)
        return np.arange(self.n_nodes - count, self.n_nodes)

    def add(self, sources: np.ndarray, targets: np.ndarray) -> None:
        self._pairs.append((sources, targets))

    def joined(self) -> list[np.ndarray]:
        return [np.concatenate(ends, dtype=np.int64) for ends in zip(*self._pairs, strict=True)]


def _cover(
    edges: _Edges, rows: np.ndarray, first: np.ndarray, last: np.ndarray, nodes: np.ndarray
) -> None:
    """Lead each row to the nodes from its first to its last."""
    low, high = first // _BLOCK, last // _BLOCK
    for step in range(_BLOCK):
        is_short = (low == high) & (first + step <= last)
        edges.add(rows[is_short], nodes[first[is_short] + step])
    is_long = low < high
    _across(edges, rows[is_long], first[is_long], last[is_long], nodes, _BLOCK)
    has_blocks = low + 1 < high
    rows, low, high = rows[has_blocks], low[has_blocks] + 1, high[has_blocks] - 1
    blocks = edges.new_nodes(len(nodes) // _BLOCK + 1)
    edges.add(rows[low == high], blocks[low[low == high]])
    levels = np.frexp(low ^ high)[1]  # the ends lie in adjacent runs of 2 ** (level - 1) blocks
    for level in np.unique(levels[levels > 0]).tolist():
        own = levels == level
        _across(edges, rows[own], low[own], high[own], blocks, 2 ** (level - 1))
    edges.add(blocks[np.arange(len(nodes)) // _BLOCK], nodes)


def _across(
    edges: _Edges,
    rows: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    nodes: np.ndarray,
    run: int,
) -> None:
    """Lead each row to its first node and the rest of that run, and to its last run's nodes."""
    onward, backward = edges.new_nodes(len(nodes)), edges.new_nodes(len(nodes))
    edges.add(rows, onward[first])
    edges.add(rows, backward[last])
    inner = np.flatnonzero(np.arange(1, len(nodes)) % run)
    edges.add(onward[inner], onward[inner + 1])
    edges.add(backward[inner + 1][::-1], backward[inner][::-1])
    edges.add(onward, nodes)
    edges.add(backward, nodes)
