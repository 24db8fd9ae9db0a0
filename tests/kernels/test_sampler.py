"""The generator, and the orders built on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sagakit._kernels import kernels
from sagakit._sampling import RowOrder


def split_mix(state):
    """The next state and output, in Python's exact integers."""
    state = (state + 0x9E3779B97F4A7C15) % 2**64
    bits = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return state, bits ^ bits >> 31


@pytest.mark.parametrize("seed", [0, 42, 2**64 - 1])
def test_draws_follow_from_the_seed_alone(seed):
    state, expected = split_mix(seed)[1], []
    for _ in range(20):
        state, bits = split_mix(state)
        expected.append((bits >> 11) / 2**53)
    assert kernels.Generator(seed).fractions(20).tolist() == expected


def test_every_permutation_is_equally_likely():
    order = RowOrder("shuffle", 3, 0)
    _, counts = np.unique([order.draw(3) for _ in range(6000)], axis=0, return_counts=True)
    assert_allclose(counts, np.full(6, 1000), rtol=0.12)


def test_cyclic_order_goes_on_across_draws():
    order = RowOrder("cyclic", 3, 0)
    assert [*order.draw(2), *order.draw(5)] == [0, 1, 2, 0, 1, 2, 0]


@pytest.mark.parametrize("sampling", ["uniform", "importance"])
def test_scaled_draws_are_unbiased(sampling):
    order = RowOrder(sampling, 4, 0, np.array([0.0, 1, 1, 30]))
    counts = np.bincount(order.draw(80_000))
    assert_allclose(counts * (1 if order.scales is None else order.scales), 20_000, rtol=0.04)


def test_rows_repeat_as_often_as_their_importance_asks():
    generator, importance = kernels.Generator(0), np.array([0, 0.25, 1, 2.5, 7.75, 0.5])
    counts = np.array(
        [np.bincount(generator.repeat_rows(importance, 1, 99), minlength=6) for _ in range(2000)]
    )
    assert np.all(abs(counts - importance) < 1)
    assert_allclose(counts.mean(axis=0), importance, atol=0.04)
    assert_array_equal(generator.repeat_rows(importance, 4, 1), [1, 2, 3, 4, 5])
