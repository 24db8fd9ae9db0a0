"""Imports run one way, and matrices, losses and penalties are known only by what they declare."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sagakit

ROOT = Path(sagakit.__file__).parent
# Each may import only those after it.
LAYERS = [
    "__init__",
    "_show_versions",
    "plot",
    "onnx",
    "inference",
    "_estimators",
    "_selection",
    "_base",
    "_reporting",
    "_updating",
    "_engine",
    "_algorithms",
    "_input",
    "_finite_sum",
    "solvers",
    "_problem",
    "_sampling",
    "_matrix",
    "_blocks",
    "_runtime",
    "_kernels",
    "_version",
]
MATRICES, LOSSES, PENALTIES = "_matrix", "_problem/losses", "_problem/penalties"
# By their paths in the package, without the suffix.
TREES = {
    path.relative_to(ROOT).with_suffix("").as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(ROOT.rglob("*.py"))
}


def layer_of(module):
    return module.split("/")[0]


def module_at(*parts):
    paths = "/".join(parts), "/".join([*parts, "__init__"])
    return next((path for path in paths if path in TREES), None)


def imports_of(module):
    """Those inside functions too. ``from . import name`` of a submodule needs only that."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = module.split("/")[: -node.level]
            source += node.module.split(".") if node.module else []
            for alias in node.names:
                is_compiled = ROOT.joinpath(*source, f"{alias.name}.pyi").exists()
                found = module_at(*source, alias.name) or module_at(*source)
                if found and not is_compiled:
                    yield found


GRAPH = {module: set(imports_of(module)) - {module} for module in TREES}


def places(is_wanted, outside=()):
    """The file and line of each such node, but for those in some packages."""
    return [
        f"{module}.py:{node.lineno}"
        for module, tree in TREES.items()
        if not any(module.startswith(f"{package}/") for package in outside)
        for node in ast.walk(tree)
        if is_wanted(node)
    ]


def name_of(node):
    """Of a variable, an attribute, a parameter or a keyword argument."""
    return getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "arg", None)


def family(package, base):
    """The definitions of a class and of all that derive from it, by name."""
    classes = {
        node.name: node
        for module, tree in TREES.items()
        if module.startswith(f"{package}/")
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    }

    def derives(name):
        return name == base or (
            name in classes and any(derives(name_of(parent)) for parent in classes[name].bases)
        )

    return {name: node for name, node in classes.items() if derives(name)}


def members_of(definition):
    """A class's methods and attributes, and what it reads of ``self``."""
    for node in definition.body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield from map(name_of, getattr(node, "targets", None) or [node.target])
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and name_of(node.value) == "self":
            yield node.attr


def test_every_package_is_a_layer():
    assert set(map(layer_of, TREES)) == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_lower_ones(layer):
    higher = LAYERS[: LAYERS.index(layer)]
    upward = [
        f"{module} imports {other}"
        for module in GRAPH
        if layer_of(module) == layer
        for other in sorted(GRAPH[module])
        if layer_of(other) in higher
    ]
    assert upward == []


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(TREES)


def test_no_absolute_import_escapes_these_checks():
    def is_absolute(node):
        if isinstance(node, ast.Import):
            return any(alias.name.split(".")[0] == "sagakit" for alias in node.names)
        is_from = isinstance(node, ast.ImportFrom) and not node.level
        return is_from and node.module.split(".")[0] == "sagakit"

    assert places(is_absolute) == []


def test_only_the_matrices_and_the_validation_ask_what_is_sparse():
    assert places(lambda node: name_of(node) == "is_sparse", outside=[MATRICES, "_input"]) == []


@pytest.mark.parametrize(
    ("package", "base"), [(MATRICES, "DesignMatrix"), (LOSSES, "Loss"), (PENALTIES, "Penalty")]
)
def test_no_class_is_tested_for_outside_its_package(package, base):
    classes = family(package, base)

    def is_class_test(node):
        if isinstance(node, ast.Call) and name_of(node.func) in ("isinstance", "issubclass"):
            tested = node.args[1]
        elif isinstance(node, ast.MatchClass):
            tested = node.cls
        elif isinstance(node, ast.Compare):  # as in ``type(loss) is HuberLoss``
            return any(name_of(part) in classes for part in node.comparators)
        else:
            return False
        return any(name_of(part) in classes for part in ast.walk(tested))

    assert len(classes) > 2
    assert places(is_class_test, outside=[package]) == []


def test_a_penalty_is_read_only_through_its_interface():
    """Estimators have a ``positive`` and ``bounds`` too, so a penalty is told by its name."""
    members = {name: set(members_of(node)) for name, node in family(PENALTIES, "Penalty").items()}
    fields = set().union(*members.values()) - members["Penalty"] - {"__init__"}

    def is_field_read(node):
        if not (isinstance(node, ast.Attribute) and node.attr in fields):
            return False
        owner = name_of(node.value) or ""
        return (
            "penalt" in owner or owner == "unit" or (node.attr in ("l1", "l2") and owner != "self")
        )

    assert {"l1", "factors", "positive", "bounds", "layout", "_with"} <= fields
    assert places(is_field_read, outside=[PENALTIES]) == []
