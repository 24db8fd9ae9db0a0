"""Compiles the kernels. On x86-64, those with vector loops are built again for AVX2 and FMA.

SAGAKIT_SANITIZE=1 builds with bounds checks and AddressSanitizer.
"""

import os
import sys
import sysconfig
import zlib
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sagakit/_kernels")
# The slowest to compile come first, so that the cores finish together.
VECTOR_MODULES = (
    "sparse_steps", "passes", "dense_steps", "moments", "proximal", "corners", "survival",
)  # fmt: skip
SOURCE_SUFFIXES = (".pyx", ".pxd", ".pxi", ".h")
SANITIZE = os.environ.get("SAGAKIT_SANITIZE") == "1"
# One build serves every Python from 3.11 on, and its glue compiles faster. Free-threaded Python has
# no such interface.
IS_STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
# Staleness is judged by dates, not by flags, so each kind of build needs a folder of its own.
OPTIONS = list(map(os.environ.get, ("CC", "CXX", "CFLAGS", "CXXFLAGS", "CPPFLAGS", "LDFLAGS")))
BUILD = Path("build", f"{zlib.crc32(repr([SANITIZE, IS_STABLE_ABI, OPTIONS]).encode()):08x}")
GENERATED = BUILD / "cython"


def targets_x86_64() -> bool:
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    return ("x86_64" in target or "amd64" in target) and "arm64" not in target


class BuildKernels(build_ext):
    def run(self) -> None:
        """An editable install would build in a temporary folder, and so afresh each time."""
        given = self.build_lib
        self.build_lib = str(BUILD / "editable") if self.editable_mode else given
        super().run()
        self.build_lib = given

    def copy_extensions_to_source(self) -> None:
        self.force = True  # what is there may be newer, yet of another kind of build
        super().copy_extensions_to_source()

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        compile_flags = (
            ["/O2"] if msvc else ["-O2", "-fpeel-loops", "-g0", "-std=c++14", "-fno-math-errno"]
        )
        if not msvc:  # a module includes whole files, and uses only some of their functions
            compile_flags += ["-Wno-unused-function"]
            compile_flags += ["-fno-sized-deallocation"]  # manylinux2014's libstdc++ lacks it
        link_flags = [] if msvc else ["-pthread"]
        if SANITIZE:
            compile_flags += ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
            link_flags += ["-fsanitize=address"]
        for extension in self.extensions:
            extension.extra_compile_args = list(compile_flags)
            extension.extra_link_args = link_flags
            is_avx2 = ".avx2." in extension.name
            if not msvc and not SANITIZE and not extension.name.endswith(".core"):
                # The compiler's time goes to the build that nearly everybody runs.
                is_usual = is_avx2 or not targets_x86_64()
                extension.extra_compile_args += ["-O3" if is_usual else "-O1"]
            if is_avx2:
                extension.define_macros += [("SAGAKIT_AVX2", "1")]
                extension.extra_compile_args += ["/arch:AVX2"] if msvc else ["-mavx2", "-mfma"]
            if not msvc and not SANITIZE:  # the loops are small functions with constant flags
                always = "inline __attribute__((always_inline))"
                extension.define_macros.append(("CYTHON_INLINE", always))
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


def module(name: str, source: Path, *depends: str) -> Extension:
    return Extension(
        f"sagakit._kernels.{name}",
        [str(source)],
        include_dirs=[str(KERNELS)],
        depends=[*map(str, sorted(KERNELS.glob("*.h"))), *depends],
        language="c++",
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE_ABI else [],
        py_limited_api=IS_STABLE_ABI,
    )


def avx2_twin(portable: Extension) -> Extension:
    """The same generated C++, included from another folder.

    MSVC writes a module's import library beside its object, under the module's last name.
    """
    source = Path(portable.sources[0])
    wrapper = source.parent / "avx2" / source.name
    if not wrapper.exists():
        wrapper.parent.mkdir(exist_ok=True)
        wrapper.write_text(f'#include "../{source.name}"\n')
    return module(f"avx2.{source.stem}", wrapper, str(source))


def translate(names: tuple[str, ...]) -> None:
    """To C++, unless that is up to date.

    Cython's own check would never say so under pip, which installs it with new dates each time.
    """
    stamp = GENERATED / f"cython-{Cython.__version__}"
    sources = [Path(__file__), *(p for p in KERNELS.iterdir() if p.suffix in SOURCE_SUFFIXES)]
    if stamp.exists() and stamp.stat().st_mtime > max(path.stat().st_mtime for path in sources):
        return
    cythonize(
        [module(name, KERNELS / f"{name}.pyx") for name in names],
        build_dir=str(GENERATED),
        # Where processes are spawned, each would run this file again.
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "wraparound": False,
            "initializedcheck": SANITIZE,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
            "binding": False,  # plain built-in functions compile faster
        },
    )
    stamp.touch()


def extensions() -> list[Extension]:
    translate(names := (*VECTOR_MODULES, "core"))
    *vector_modules, core = (module(name, GENERATED / KERNELS / f"{name}.cpp") for name in names)
    builds = [[avx2_twin(m), m] if targets_x86_64() else [m] for m in vector_modules]
    return [core, *(extension for twins in builds for extension in twins)]


if __name__ == "__main__":
    setup(
        ext_modules=extensions(),
        cmdclass={"build_ext": BuildKernels},
        options={
            "build": {"build_base": str(BUILD)},
            "bdist_wheel": {"py_limited_api": "cp311"} if IS_STABLE_ABI else {},
        },
    )
