import pytest


@pytest.fixture(autouse=True)
def pyplot():
    """Draw without a screen, and close each test's figures."""
    pytest.importorskip("matplotlib").use("agg")
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
