"""How each kernel's time grows at ten times the size, and what a second thread gains."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from wibreath import kernels
from wibreath.benchmark.cases import CASES
from wibreath.benchmark.measure import run_reference
from wibreath.benchmark.timing import race
from wibreath.kernels.dispatch import compiled
from wibreath.present.tables import markdown

SECONDS = 0.4


def growth_table(names=CASES):
    rows = []
    for name in names:
        make, streams, samples, _ = CASES[name]
        jobs = make(streams, samples), make(10 * streams, samples), make(streams, 10 * samples)
        calls = [partial(job.run, kernels) for job in jobs]
        calls += [partial(run_reference, job) for job in jobs[::2]]
        base, wide, long, twin, long_twin = (t.best_s for t in race(*calls, seconds=SECONDS))
        rows.append((name, *(f"{x:.0f}x" for x in (wide / base, long / base, long_twin / twin))))
    return markdown(("Work", "10x streams", "10x samples", "Twin, 10x samples"), rows)


def thread_table():
    def gain(one, two):
        alone, shared = race(one, two, seconds=SECONDS, clock=time.perf_counter)
        return f"{alone.best_s / shared.best_s:.2f}x"

    rows = []
    for name, (make, streams, samples, _) in CASES.items():
        if (job := make(streams, samples)).threaded:
            call = partial(job.run, kernels)
            rows.append((name, gain(call, partial(call, threads=2))))
    # Two hardware threads of one core gain nothing here.
    spin, halves = compiled().multiply_adds, [2_000_000] * 2
    with ThreadPoolExecutor(2) as pool:
        ceiling = gain(partial(spin, sum(halves)), lambda: list(pool.map(spin, halves)))
    rows.append(("multiply-adds alone", ceiling))
    return markdown(("Work", "Gain"), rows)


if __name__ == "__main__":
    print(growth_table(), thread_table(), sep="\n\n")
