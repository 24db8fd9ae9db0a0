"""Settings for the whole test suite."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sagakit._engine import planned_by
from tests import plans

# The same examples on every run. HYPOTHESIS_PROFILE=thorough draws many new ones instead.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def _seeded():
    """A fit without a ``random_state`` then draws the same rows on every run."""
    if os.environ.get("HYPOTHESIS_PROFILE") != "thorough":
        np.random.seed(0)  # noqa: NPY002 (scikit-learn's None means this generator)


@pytest.fixture
def no_exact_route():
    """Small problems then meet the loop, as large ones do."""
    with planned_by(plans.iterative):
        yield


@pytest.fixture
def on_single_rows():
    """Small problems then take steps on single rows, as wide ones do."""
    with planned_by(plans.on_single_rows):
        yield


@pytest.fixture(params=["auto", "loop"])
def both_routes(request):
    if request.param == "loop":
        if "dask" in request.node.name:
            pytest.skip("Dask has no exact route")
        request.getfixturevalue("no_exact_route")
