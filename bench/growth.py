"""How each kernel's time grows at ten times the size, with a second thread, and by backend."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from wibreath import kernels
from wibreath.benchmark.cases import CASES
from wibreath.benchmark.report import duration
from wibreath.benchmark.timing import race
from wibreath.kernels._backend import compiled
from wibreath.present.tables import markdown

SECONDS = 0.4


def growth_table():
    rows = []
    for name, (make, streams, samples, _) in CASES.items():
        sizes = (streams, samples), (10 * streams, samples), (streams, 10 * samples)
        calls = [partial(make(*size).run, kernels) for size in sizes]
        base, wide, long = (timing.best_s for timing in race(*calls, seconds=SECONDS))
        rows.append((name, f"{wide / base:.1f}x", f"{long / base:.1f}x"))
    return markdown(("Work", "10x the streams", "10x the samples"), rows)


def thread_table():
    def gain(one, two):
        alone, shared = race(one, two, seconds=SECONDS, clock=time.perf_counter)
        return f"{alone.best_s / shared.best_s:.2f}x"

    rows = []
    for name, (make, streams, samples, _) in CASES.items():
        if make(streams, samples).threaded:
            calls = (partial(make(n, samples).run, kernels) for n in (streams, 10 * streams))
            rows.append((name, *(gain(call, partial(call, threads=2)) for call in calls)))
    # Two hardware threads of one core gain nothing here.
    spin, halves = compiled().multiply_adds, [2_000_000] * 2
    with ThreadPoolExecutor(2) as pool:
        ceiling = gain(partial(spin, sum(halves)), lambda: list(pool.map(spin, halves)))
    rows.append(("multiply-adds alone", ceiling, ""))
    return markdown(("Work", "Gain from two threads", "At 10x the streams"), rows)


def backend_table():
    def run_on(backend, job):
        with kernels.use_backend(backend):
            job.run(kernels)

    names, rows = kernels.backends()[:-1], []
    for name, case in CASES.items():
        job = case.make(case.streams, case.samples)
        timings = race(*(partial(run_on, backend, job) for backend in names), seconds=SECONDS)
        rows.append((name, *(duration(timing.best_s) for timing in timings)))
    return markdown(("Work", *names), rows)


if __name__ == "__main__":
    print(growth_table(), thread_table(), backend_table(), sep="\n\n")
