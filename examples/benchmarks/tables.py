"""Results as reStructuredText, ready for the manual."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
from joblib import cpu_count

DISTRIBUTIONS = {"glmnet": "glmstar", "sklearnex": "scikit-learn-intelex"}


def rst_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule])


def figure(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, with no exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def hardware(packages: Iterable[str] = ()) -> str:
    """A sentence on the machine and the versions."""
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    names = ("sagakit", "scikit-learn", "numpy", "scipy", *packages)
    versions = ", ".join(f"{name} {_version(name)}" for name in names)
    return (
        f"{processor}, {cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {versions}."
    )


def _version(package: str) -> str:
    try:
        return metadata.version(DISTRIBUTIONS.get(package, package))
    except metadata.PackageNotFoundError:  # a checkout on the path
        return __import__(package).__version__
