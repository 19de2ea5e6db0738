"""One case against its reference: agreement first, then time."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wibreath import kernels
from wibreath.benchmark.cases import Case, Job
from wibreath.benchmark.timing import copier, race
from wibreath.errors import WibreathError


@dataclass(frozen=True)
class Row:
    """One line of results.

    Attributes:
        kernel_s, reference_s: The best time of a call.
        spread, reference_spread: How far the median time lies above the best, as a share of it.
        limit: What bounds one core: "memory" (a plain copy with the same traffic) or "arithmetic".
        over_limit: The kernel's time over the time that this bound allows. Both are None where
            the work's arithmetic is not counted, or the backend's peak is not known.
        error: The greatest difference between the two results, over their greatest value.
    """

    name: str
    size: str
    note: str
    threads: int
    kernel_s: float
    reference_s: float
    speedup: float
    spread: float
    reference_spread: float
    limit: str | None
    over_limit: float | None
    error: float
    tolerance: float


def run_reference(job: Job) -> Any:
    with kernels.use_backend("reference"):
        return job.run(kernels.reference)


def disagreement(ours: Any, theirs: Any) -> float:
    ours, theirs = np.asarray(ours, complex), np.asarray(theirs, complex)
    if ours.shape != theirs.shape:
        return np.inf
    return float(np.abs(ours - theirs).max(initial=0) / (np.abs(theirs).max(initial=0) or 1))


def measure(
    name: str, case: Case, peak_per_s: float | None, seconds: float, threads: int = 1
) -> Row:
    job = case.make(case.streams, case.samples)
    ours = partial(job.run, kernels, **({"threads": threads} if job.threaded else {}))
    error = disagreement(ours(), run_reference(job))
    if not error <= job.tolerance:
        raise WibreathError(
            f"{name} on {kernels.backend()} differs from its reference by {error:.2g}, "
            f"where {job.tolerance:g} is allowed"
        )
    calls: list[Callable[[], object]] = [ours, partial(run_reference, job)]
    bounds_s: dict[str, float] = {}
    if job.multiply_adds is not None and peak_per_s:
        bounds_s["arithmetic"] = job.multiply_adds * job.data.nbytes / 4 / peak_per_s
        calls.append(copier(round(job.traffic * job.data.nbytes)))
    clock = time.perf_counter if threads > 1 else time.process_time
    kernel, reference, *copy = race(*calls, seconds=seconds, clock=clock)
    if copy:
        bounds_s["memory"] = copy[0].best_s
    limit = max(bounds_s, key=bounds_s.__getitem__, default=None)
    return Row(
        name=name,
        size=f"{case.streams} x {case.samples}",
        note=case.note,
        threads=threads if job.threaded else 1,
        kernel_s=kernel.best_s,
        reference_s=reference.best_s,
        speedup=reference.best_s / kernel.best_s,
        spread=kernel.spread,
        reference_spread=reference.spread,
        limit=limit,
        over_limit=kernel.best_s / bounds_s[limit] if limit else None,
        error=error,
        tolerance=job.tolerance,
    )
