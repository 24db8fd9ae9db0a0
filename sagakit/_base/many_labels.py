"""A binary model for each column of a 0/1 y."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._blocks import only
from .._engine import Settings, Solution
from .._engine.joint_labels import JointLabels
from .._engine.shared_targets import Result
from .._input.dataset import Dataset
from .._input.targets import LabelMatrix
from .._input.task import Workspace
from .._runtime.memory import require_memory
from .solving import Fitter, Outcome, Parameters


def solve_labels(
    model: Any,
    data: Dataset,
    labels: LabelMatrix,
    settings: Settings,
    start: Parameters | None,
    values: np.ndarray | None,
) -> Iterator[tuple[int, Outcome]]:
    """Each label's number and model, in any order. ``values`` gives each a C of its own."""
    model, count = copy.copy(model), labels.shape[1]
    n_bytes = 3 * count * data.n_features * data.dtype.itemsize
    require_memory(n_bytes, f"{count:,} labels on {data.n_features:,} columns")
    for value in [None] if values is None else np.unique(values).tolist():
        if value is not None:
            model._set_strength(value)
        chosen = np.arange(count) if value is None else np.flatnonzero(values == value)
        left = {
            label: start and (start[0][[label]], start[1][[label]]) for label in chosen.tolist()
        }
        if start is None and model.class_weight is None:  # or each label has weights of its own
            for label, workspace, found in _solve_together(model, data, labels, chosen, settings):
                if isinstance(found, Solution):
                    del left[label]
                    coef = workspace.put_back(found.coef.T)
                    yield label, Outcome(coef, found.intercept, [found], [])
                elif found is not None:
                    left[label] = workspace.put_back(found[:-1].T), found[-1]
        for label, own in left.items():
            task = model._task(labels.dataset(data, label))
            workspace = Workspace(task, model._n_threads(), not settings.is_automatic)
            yield label, Fitter(workspace, settings).solve(model._penalties(workspace), own)


def _solve_together(
    model: Any, data: Dataset, labels: LabelMatrix, chosen: np.ndarray, settings: Settings
) -> Iterator[tuple[int, Workspace, Result]]:
    weights = only(data.parts).weights
    counts = labels.count(weights)
    n_rows = data.n_rows if weights is None else np.count_nonzero(weights)
    varying = chosen[(counts[chosen] > 0) & (counts[chosen] < n_rows)]
    if len(varying) < 2:
        return
    task = model._task(labels.dataset(data, varying[0]))
    workspace = Workspace(task, model._n_threads())
    penalty = workspace.on_columns(model._penalties(workspace)[0])
    joint = JointLabels(workspace.problem(0), penalty, settings, labels.columns)
    if joint.is_suitable:
        for label, found in joint.solve(varying[np.argsort(counts[varying], kind="stable")]):
            yield label, workspace, found
