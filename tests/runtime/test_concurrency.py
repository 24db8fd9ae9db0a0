"""Seeds, threads, forks and interruption."""

import _thread
import multiprocessing
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from sagakit import SAGALassoCV, SAGALogisticRegression, SAGARidge
from tests.problems import base_data, fit_quietly

# Large enough for a fit to use a second thread.
LARGE = base_data(20_000, 30)
B = base_data()


def fitted_coef(seed=0, form=np.asarray):
    model = SAGALogisticRegression(solver="svrg", n_jobs=2, random_state=seed)
    return model.fit(form(LARGE.X), LARGE.labels).coef_


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_seed_fixes_every_bit(form):
    np.testing.assert_array_equal(fitted_coef(0, form), fitted_coef(0, form))
    assert not np.array_equal(fitted_coef(0, form), fitted_coef(1, form))


def test_the_seed_draws_the_same_rows_on_every_platform():
    # One epoch of SGD on the identity moves each coefficient once for every draw of its row.
    model = SAGARidge(0, solver="sgd", step_size=0.5, max_iter=1, fit_intercept=False)
    fit_quietly(model.set_params(random_state=0), np.eye(12), np.ones(12))
    assert np.round(-np.log2(1 - model.coef_)).tolist() == [0, 2, 0, 1, 3, 0, 1, 2, 1, 2, 0, 0]


def test_a_random_state_object_is_used_as_scikit_learn_uses_it():
    model = SAGARidge(solver="svrg", tol=1e-3, random_state=np.random.RandomState(0))
    twin = clone(model)
    model.safe_step_size(B.X, B.target)
    first = model.fit(B.X, B.target).coef_
    np.testing.assert_array_equal(twin.fit(B.X, B.target).coef_, first)
    assert not np.array_equal(model.fit(B.X, B.target).coef_, first)


def test_fits_in_two_threads():
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(fitted_coef, range(4)))
    np.testing.assert_array_equal(together, [fitted_coef(seed) for seed in range(4)])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_after_fork():
    expected = fitted_coef()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_allclose(pool.apply_async(fitted_coef).get(120), expected, atol=2e-3)


@pytest.mark.parametrize("model", [SAGARidge(), SAGALassoCV(alphas=2, cv=2, n_jobs=2)], ids=repr)
@pytest.mark.parametrize("was_fitted", [False, True])
def test_an_interrupted_fit_leaves_the_earlier_fit_or_none(model, was_fitted):
    model = clone(model).fit(B.X, B.target) if was_fitted else clone(model)
    before = dict(vars(model.set_params(tol=0, step_size=1e-9, max_iter=10**9)))
    threads = set(threading.enumerate())
    # A background job ignores Ctrl-C, and this fit would then never end.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(LARGE.X, LARGE.target)
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    for late in set(threading.enumerate()) - threads:  # Ctrl-C came just as it was starting
        late.join(10)
    assert set(threading.enumerate()) <= threads
