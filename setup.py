"""Builds the C++ kernels, and the Cython code that parses, sorts and queues packets.

WIBREATH_WERROR=1 turns C++ warnings into errors. WIBREATH_SANITIZE=1 builds with AddressSanitizer
and UBSan, as tools/sanitize.sh does.
"""

import os
import re
import runpy
from pathlib import Path

import pybind11
from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile
from setuptools import Extension, setup


def files(pattern: str) -> list[str]:
    return sorted(map(str, Path().glob(pattern)))


def jobs_that_fit() -> int:
    """How many compilers the free memory holds, at 300 MB each. Two where it is not known."""
    meminfo = Path("/proc/meminfo")
    free_kb = re.search(r"MemAvailable: *(\d+)", meminfo.read_text()) if meminfo.exists() else None
    return max(int(free_kb[1]) // 300_000, 1) if free_kb else 2


runpy.run_path("tools/tuning_header.py", run_name="__main__")

optimise, link = ["-g0"], []
if os.environ.get("WIBREATH_SANITIZE") == "1":
    link = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    optimise = ["-Og", "-g1", "-fno-omit-frame-pointer", *link]
warnings = ["-Wall", "-Wextra", "-Wshadow"]
if os.environ.get("WIBREATH_WERROR") == "1":
    warnings.append("-Werror")

# No -march: each file in csrc/simd turns on its own instruction set.
kernels = Extension(
    "wibreath.kernels._core",
    files("csrc/**/*.cpp"),
    depends=files("csrc/**/*.h"),
    extra_compile_args=[
        *("-std=c++17", "-pthread", "-fvisibility=hidden", "-fno-math-errno", "-Wno-psabi"),
        # The hot loops are unrolled by hand, so -O3 would only slow the build. GCC's early
        # scheduling makes them spill registers on ARM.
        *("-O2", "-fno-schedule-insns"),
        # Loads that share a register cannot be issued early, which stalls the Pi's in-order cores.
        *("-frename-registers", "-Wno-ignored-optimization-argument"),
        # GCC would let its garbage grow as large as the rest of its memory. Clang ignores this.
        *("--param=ggc-min-expand=10", "-Wno-unused-command-line-argument"),
        *("-isystem", pybind11.get_include()),
        *optimise,
        *warnings,
    ],
    extra_link_args=["-pthread", *link],
)
loops = [
    Extension(
        ".".join(source.relative_to("src").with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent)],
        depends=files(f"{source.parent}/*.h"),
        extra_compile_args=["-fno-math-errno", *optimise],
        extra_link_args=link,
    )
    for source in map(Path, files("src/**/*.pyx"))
]

ParallelCompile("WIBREATH_BUILD_JOBS", max=jobs_that_fit()).install()
metadata = runpy.run_path("tools/package_metadata.py")
setup(
    ext_modules=[kernels, *cythonize(loops, build_dir="build/cython", language_level=3)],
    install_requires=metadata["dependencies"](),
    project_urls=metadata["urls"](),
)
