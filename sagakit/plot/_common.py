"""What the displays share: matplotlib on demand, line styles and labels."""

from types import ModuleType
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline


def pyplot(display: type) -> ModuleType:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            f'{display.__name__} needs matplotlib. Install it with: pip install "sagakit[plot]"'
        ) from error
    return plt


def axes_for(display: object, ax: Any) -> Any:
    plt = pyplot(type(display))
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def line_style(defaults: dict[str, Any], line_kw: dict[str, Any] | None) -> dict[str, Any]:
    """The user's style over the defaults, with aliases such as `ls` resolved."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(line_kw or {}, Line2D)


def inner_estimator(estimator: Any) -> Any:
    """The model at the end of any nest of pipelines, searches and target transformers."""
    if isinstance(estimator, Pipeline):
        return inner_estimator(estimator[-1])
    for attribute in ("best_estimator_", "regressor_"):
        if hasattr(estimator, attribute):
            return inner_estimator(getattr(estimator, attribute))
    return estimator


def describe(parameters: dict[str, Any]) -> str:
    """A legend entry such as ``solver=saga, alpha=0.1``, without the pipeline's prefixes."""
    names = [name.rpartition("__")[2] for name in parameters]
    if len(set(names)) < len(names):
        names = list(parameters)
    values = (
        f"{value:.3g}" if isinstance(value, float) else value for value in parameters.values()
    )
    return ", ".join(f"{name}={value}" for name, value in zip(names, values, strict=True))


def scale_to_penalties(ax: Any, values: np.ndarray) -> None:
    positive = values[values > 0]
    if len(positive) == len(values):
        ax.set_xscale("log")
        if 5 < values.max() / values.min() < 30:  # the minor ticks' labels would overlap
            from matplotlib.ticker import LogLocator, NullFormatter

            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
    elif len(positive):  # a log scale would lose alpha = 0
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.autoscale_view()
