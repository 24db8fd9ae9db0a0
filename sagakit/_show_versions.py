"""A description of the installation, for bug reports."""

import platform
import sys
from importlib import metadata

from threadpoolctl import threadpool_info

from ._kernels import INSTRUCTION_SET, thread_count
from ._version import __version__

_PACKAGES = (
    "scikit-learn",
    "numpy",
    "scipy",
    "joblib",
    "threadpoolctl",
    "matplotlib",
    "tqdm",
    "dask",
)


def show_versions() -> None:
    """Print the versions of sagakit and its dependencies, the instruction set and the threads.

    Examples
    --------
    >>> import sagakit
    >>> sagakit.show_versions()  # doctest: +ELLIPSIS
    sagakit...
    """
    rows = [
        ("sagakit", __version__),
        ("instruction set", INSTRUCTION_SET),
        ("threads", str(thread_count(None))),
        ("python", " ".join(sys.version.split())),
        ("platform", platform.platform()),
        *((package, _version_of(package)) for package in _PACKAGES),
        *(
            ("BLAS", f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} threads")
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        ),
    ]
    for name, value in rows:
        print(f"{name + ':':<17}{value}")


def _version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
