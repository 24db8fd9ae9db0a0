"""A ridge's leave-one-out residuals for any strengths, from one eigendecomposition.

Each is the row's residual over one less its leverage (Allen 1974; Rifkin and Lippert 2007).
"""

import threading
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from ..._blocks import only
from ..._matrix.row_gram import RowGram
from ..._problem.structure import Structure
from ..._runtime.blas import one_blas_thread
from ..._runtime.memory import require_memory
from ..scheduling import run_in_turns

# Hears some rows, strengths and targets, and the residuals there. Several threads may call it.
Listener = Callable[[slice, slice, slice, np.ndarray], None]

_NUMBERS_AT_ONCE, _FEWEST_ROWS = 2**17, 256
_WELL_POSED = 1e-7  # of the largest eigenvalue: a smaller one has too few digits
_FACTORABLE = 1e-12  # of the trace: under a weaker penalty, rounding could fail a factor
_COPIES = 4  # of the matrix
_FEW_STRENGTHS, _THREADED = (
    6,
    1000,
)  # are quicker by a factor each; and the lines that repay threads
_OUTPUTS_AT_ONCE = 128  # of a sparse product, whose coefficients then stay in the cache


def supports(structure: Structure) -> bool:
    return (
        structure.loss.is_quadratic
        and structure.penalty.is_smooth
        and bool(structure.least_l2_weight)
    )


def report_residuals(
    structure: Structure, targets: np.ndarray, strengths: np.ndarray, gram: RowGram, hear: Listener
) -> None:
    """``structure`` has the penalty at a strength of one, and centred columns."""
    design, stats = only(structure.designs), structure.stats
    size = min(stats.n_rows, stats.n_columns + 1)
    require_memory(8 * _COPIES * size**2, f"leave-one-out with a matrix of {size:,} lines")
    with one_blas_thread():
        means = design.weigh(np.ones(len(targets))) @ targets * (stats.fit_intercept / len(targets))
        centred = np.subtract(targets, means, order="C")
        if stats.n_rows > size:
            return _by_columns(structure, centred, strengths, hear)
        matrix = gram.under(structure.inverse_l2_weights[:-1])
    with one_blas_thread(0 if size >= _THREADED else np.inf):
        for some, found in _by_rows(structure, matrix, centred, strengths):
            hear(slice(0, len(targets)), some, slice(None), found)


def _spectrum(matrix: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Columns in unlike units need the singular values of a factor, which keep their digits."""
    values, vectors = np.linalg.eigh(matrix)  # SciPy 1.11 fails on a single line
    if values[0] + least >= _WELL_POSED * values[-1]:
        return np.maximum(values, 0), vectors
    sizes = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    upper, order, rank, _ = dpstrf(matrix / sizes / sizes[:, None])
    factor = np.empty((rank, len(matrix)))
    factor[:, order - 1] = np.triu(upper[:rank]) * sizes[order - 1]
    falling = np.argsort(-sizes)
    _, roots, right = svd(factor[:, falling], lapack_driver="gesvd" if rank < 200 else "gesdd")
    vectors[falling] = right.T
    return np.pad(roots**2, (0, len(matrix) - rank)), vectors


def _by_columns(
    structure: Structure, targets: np.ndarray, strengths: np.ndarray, hear: Listener
) -> None:
    design = only(structure.designs)
    (gram, products), n = design.normal_equations(targets), design.n_rows
    mean, roots = gram[:-1, -1], np.sqrt(structure.inverse_l2_weights[:-1, None])
    covariance = (gram[:-1, :-1] - np.outer(mean, mean)) * roots * roots.T
    values, vectors = _spectrum(covariance, strengths.min())
    vectors = vectors * roots * (values > 0)
    basis = np.vstack([vectors, -mean @ vectors])
    inverses, shares = 1 / (values[:, None] + strengths), design.row_shares()[:, None]
    loadings, n_targets = basis.T @ products, targets.shape[1]
    n_strengths = max(1, min(len(strengths), 16 * _NUMBERS_AT_ONCE // (_FEWEST_ROWS * n_targets)))
    count = max(_FEWEST_ROWS, _NUMBERS_AT_ONCE // max(len(values), n_strengths * n_targets))
    basis, alone = np.ascontiguousarray(basis), design.with_threads(1)

    def report(
        some: slice, coef: np.ndarray, blocks: list[np.ndarray], starts: range
    ) -> Iterator[None]:
        for start in starts:
            rows = slice(start, min(start + count, n))
            numbers = np.arange(start, rows.stop, dtype=np.int64)
            scores = alone.matvec(basis, numbers)
            errors = (
                np.hstack([alone.matvec(own, numbers) for own in blocks])
                if blocks
                else scores @ coef
            )
            errors = errors.reshape(len(scores), -1, n_targets)
            errors -= targets[rows, None]
            leverages = np.square(scores, out=scores) @ inverses[:, some] + design.fit_intercept
            errors *= 1 / (1 - shares[rows] * leverages)[:, :, None]
            hear(rows, some, slice(None), errors)
            yield

    n_workers = max(1, min(design.n_threads, n // count // 2))
    for first in range(0, len(strengths), n_strengths):
        some, blocks = slice(first, first + n_strengths), []
        coef = (inverses[:, some, None] * loadings[:, None]).reshape(len(values), -1)
        if design.has_sparse_gram and coef.shape[1] > _OUTPUTS_AT_ONCE:
            ends = range(0, coef.shape[1], _OUTPUTS_AT_ONCE)
            blocks = [basis @ coef[:, at : at + _OUTPUTS_AT_ONCE] for at in ends]
        starts = range(0, n, count)
        size = -(-len(starts) // n_workers)
        jobs = [
            report(some, coef, blocks, starts[at : at + size]) for at in range(0, len(starts), size)
        ]
        run_in_turns(jobs, n_workers, threading.Event())


def _by_rows(
    structure: Structure, matrix: np.ndarray, targets: np.ndarray, strengths: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    design, n = only(structure.designs), len(matrix)
    roots = np.sqrt(design.row_shares())[:, None]
    matrix *= roots
    matrix *= roots.T
    top, right = matrix.trace() or 1.0, roots * targets
    if design.fit_intercept:  # its direction gets an eigenvalue of its own, above all the others
        pull = matrix @ roots
        pull -= roots * (np.vdot(roots, pull) + 2 * top) / 2
        pair = np.hstack([pull, roots]), np.hstack([roots, pull])
        matrix = dgemm(-1.0, *pair, 1.0, matrix.T, trans_b=True, overwrite_c=True).T
    if len(strengths) <= _FEW_STRENGTHS and strengths.min() > _FACTORABLE * top:
        for at, strength in enumerate(strengths.tolist()):
            own = matrix.copy().T
            own.flat[:: n + 1] += strength
            root = dtrtri(dpotrf(own, overwrite_a=True)[0], overwrite_c=True)[0]
            diagonal = np.einsum("ij,ij->i", root, root)[:, None]
            diagonal -= design.fit_intercept * roots**2 / (2 * top + strength)
            duals = dgemm(1.0, root, dgemm(1.0, root, right, trans_a=True))
            yield slice(at, at + 1), (duals / (-roots * diagonal))[:, None]
        return
    values, vectors = eigh(matrix.T, driver="evd", overwrite_a=True, check_finite=False)
    values, vectors = values[: n - design.fit_intercept], vectors[:, : n - design.fit_intercept]
    inverses = 1 / (np.maximum(values, 0)[:, None] + strengths)
    loadings = dgemm(1.0, vectors, right, trans_a=True)
    diagonals = dgemm(1.0, vectors**2, inverses) * roots
    count = max(1, 8 * _NUMBERS_AT_ONCE // targets.size)
    for first in range(0, len(strengths), count):
        some = slice(first, first + count)
        amounts = (inverses[:, some, None] * loadings[:, None]).reshape(len(values), -1)
        duals = dgemm(1.0, vectors, amounts).reshape(n, -1, targets.shape[1])
        yield some, duals / -diagonals[:, some, None]
