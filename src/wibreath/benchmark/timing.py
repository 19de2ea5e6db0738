"""Timing that holds up on a busy machine, and that machine's limits."""

import math
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np
import scipy

from wibreath import __version__, kernels
from wibreath.kernels.dispatch import compiled

_LEAST_ROUNDS = 3
_SAMPLE_S = 1e-4
_KEPT_BYTES = 31 << 20


class Timing(NamedTuple):
    """Seconds a call. Other programs only ever add time, so ratios use the best."""

    best_s: float
    median_s: float

    @property
    def spread(self) -> float:
        return self.median_s / self.best_s - 1


def race(
    *calls: Callable[[], object],
    seconds: float,
    clock: Callable[[], float] = time.process_time,
    turn_s: float = 0.02,
) -> list[Timing]:
    """Time the calls in turns, so that they meet the same load and clock speed.

    CPU time leaves out the waits for a core. Work on several threads needs the wall clock.
    """
    # Once glibc has freed a block this large, it keeps smaller ones. A twin's temporary arrays
    # would otherwise go back to the system, and their page faults count against it in every call.
    np.empty(_KEPT_BYTES, np.uint8)
    samples: list[list[float]] = [[] for _ in calls]
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < _LEAST_ROUNDS or time.perf_counter() < end:
        rounds += 1
        for call, times in zip(calls, samples, strict=True):
            turn_end = clock() + turn_s
            while (start := clock()) < turn_end:
                # Reading the clock costs too, so quick calls are timed several at once.
                repeats = math.ceil(_SAMPLE_S / max(times[-1], 1e-6)) if times else 1
                for _ in range(repeats):
                    call()
                times.append((clock() - start) / repeats)
    return [_timing(times) for times in samples]


def _timing(times: list[float]) -> Timing:
    median_s = median_high(times)  # One of the times, so the best is never above it.
    # A virtual machine's CPU clock can stand still for a moment, and no call is that much faster.
    return Timing(min(x for x in times if x >= median_s / 3), median_s)


def copier(traffic_bytes: int) -> Callable[[], None]:
    """A plain copy that reads and writes this many bytes in all."""
    source, target = np.ones((2, max(traffic_bytes // 2, 1)), np.uint8)
    return lambda: np.copyto(target, source)


def peak_multiply_adds_per_s() -> float | None:
    """One core's rate on registers alone, with the backend's own instructions."""
    if (core := compiled()) is None:
        return None
    rounds = 20_000
    (timing,) = race(lambda: core.multiply_adds(rounds), seconds=0.1)
    return core.multiply_adds(rounds) / timing.best_s


def describe_machine() -> dict[str, Any]:
    return {
        "cpu": _cpu_name(),
        "architecture": platform.machine(),
        "cores": os.cpu_count(),
        "backend": kernels.backend(),
        "wibreath": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def _cpu_name() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    # A Raspberry Pi names its board under "Model".
    return facts.get("Model") or facts.get("model name") or platform.processor() or "unknown CPU"
