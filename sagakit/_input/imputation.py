"""The values that stand in for missing numbers: the weighted means of the training rows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._blocks import only
from .._matrix import design_matrix
from .._matrix.csr import Csr
from .._matrix.factor_table import FactorTable
from .arrays import Floats, sum_of_weights
from .dataset import Dataset, Part

_NONE_PRESENT = 1e-10  # of the weight


def with_fills(data: Dataset, rows: NDArray[np.int64] | None = None) -> Dataset:
    """The same data, with its gaps filled from those rows (None: all)."""
    encoding = data.header.encoding
    if encoding is None or encoding.fills is None:
        return data
    gappy, numbers = encoding.indicated, np.flatnonzero(encoding.is_number)
    if rows is not None and not len(gappy):
        return data
    # The second round adds what the first lost to rounding, so a constant column stays constant.
    for _ in range(2 if len(gappy) else 1):
        training = data if rows is None else data.take(rows)
        sum_of_weights(training.totals)
        parts = training.parts.with_shares(training.shares(training.totals.sum(axis=1)))
        centre = np.zeros(data.n_features)
        centre[encoding.starts[gappy]] = encoding.fills[gappy]
        (means,) = parts.mean(_means, centre if centre.any() else None)
        present = 1 - means[encoding.indicators]
        fills = np.zeros(encoding.n_features)
        fills[encoding.sources[numbers]] = means[numbers]
        fills[gappy] = encoding.fills[gappy] + fills[gappy] / np.maximum(present, _NONE_PRESENT)
        fills[gappy[present <= _NONE_PRESENT]] = 0
        encoding = replace(encoding, fills=fills.astype(data.dtype).astype(float))
        parts = data.parts.map(_filled, encoding.fills)
        X = only(parts).matrix if parts.is_local else None
        data = Dataset(parts, data.surveys, X, header=data.header._replace(encoding=encoding))
    return data


def _means(part: Part, centre: Floats | None) -> tuple[Floats]:
    design = design_matrix(part.X, part.weights, fit_intercept=True, n_threads=1, subset=part.rows)
    with np.errstate(over="ignore", invalid="ignore"):  # the squares are not used
        return (design.centred(centre).moments()[0],)


def _filled(part: Part, fills: Floats) -> Part:
    if (gaps := part.gaps) is None:
        return part

    def filled(values: NDArray[np.floating]) -> NDArray[np.floating]:
        values = values.copy()
        values.reshape(-1)[gaps.places] = fills[gaps.columns]
        return values

    if isinstance(X := part.X, FactorTable):
        return replace(part, X=replace(X, numbers=filled(X.numbers)))
    return replace(part, X=X._replace(data=filled(X.data)) if isinstance(X, Csr) else filled(X))
