"""Seeded data with the awkward features of real tables and text."""

import numpy as np
from scipy import sparse
from scipy.special import expit
from sklearn.feature_extraction.text import TfidfTransformer


def _labels(X, coef: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    z = X @ coef
    return (rng.random(len(z)) < expit(2.5 * (z - z.mean()) / z.std())).astype(float)


def table(n_rows: int = 100_000) -> tuple:
    """20 correlated columns in unlike units, and three one-hot blocks with rare levels."""
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((n_rows, 20)) + rng.standard_normal((n_rows, 1))
    blocks = [(numbers + rng.uniform(0, 5, 20)) * np.logspace(-1, 3, 20)]
    for n_levels in (5, 15, 40):
        shares = 1 / np.arange(1, n_levels + 1)
        blocks.append(np.eye(n_levels)[rng.choice(n_levels, n_rows, p=shares / shares.sum())])
    X = np.hstack(blocks)
    spread = X.std(axis=0)
    spread[20:] = 0.5
    return X, _labels(X, rng.standard_normal(X.shape[1]) / spread, rng)


def text(n_rows: int = 20_000, n_columns: int = 30_000, words_per_row: int = 80) -> tuple:
    """Tf-idf rows of words whose frequencies follow Zipf's law. One word in ten matters."""
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(10, n_columns + 10)
    words = rng.permutation(n_columns)[
        rng.choice(n_columns, n_rows * words_per_row, p=shares / shares.sum())
    ]
    starts = np.arange(n_rows + 1) * words_per_row
    counts = sparse.csr_matrix((np.ones(len(words)), words, starts), shape=(n_rows, n_columns))
    counts.sum_duplicates()
    X = sparse.csr_matrix(TfidfTransformer().fit_transform(counts))
    X.sort_indices()
    return X, _labels(X, rng.standard_normal(n_columns) * (rng.random(n_columns) < 0.1), rng)


def factors(n_rows: int, n_columns: int, n_outputs: int) -> tuple:
    """Dense columns that share ten factors, and noisy targets with a column for each output."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_columns))
    X += rng.standard_normal((n_rows, 10)) @ rng.standard_normal((10, n_columns)) / 3
    scores = X @ rng.standard_normal((n_columns, n_outputs)) / np.sqrt(n_columns)
    return X, scores + rng.standard_normal(scores.shape)
