"""Looks for sizes and settings at which a kernel loses to its twin. Both run behind the checks.

Usage: python bench/sizes.py [KERNEL...]. With names, it prints each of their trials.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from functools import partial
from itertools import product

import numpy as np

from wibreath import kernels
from wibreath.benchmark.timing import race
from wibreath.present.tables import markdown

BAND_HZ = (1 / 6, 0.5)
SHAPES = (1, 100), (1, 3000), (1, 100_000), (3, 12_007), (64, 100), (64, 3000), (2000, 150)
SHORT_SEARCH = {"population": 12, "generations": 3}
RNG = np.random.default_rng(0)


def real(*shape):
    return RNG.standard_normal(shape, np.float32)


def complex_(*shape):
    return real(*shape, 2).view(np.complex64)[..., 0]


def times(samples):
    return np.arange(samples, dtype=float)


def fitness(streams, samples, rate_hz):
    picks = RNG.integers(streams, size=(8, 5))
    return complex_(streams, samples), picks[:, 1:], complex_(8, 4), picks[:, 0], rate_hz, BAND_HZ


def combinations(sums, samples, rate_hz):
    return complex_(3, samples), complex_(min(sums, 200), 3), rate_hz, BAND_HZ


def alignment(tones, packets, _):
    csi = complex_(packets, 1, tones)
    return csi, csi[0], times(tones)


# For each kernel: its arguments from streams, samples and a setting; the setting's name and values.
RATES = "rate_hz", (2, 10, 22, 120)
NO_SETTING = "", (None,)
TRIALS = {
    "csi_ratio": (lambda s, n, _: (complex_(s, n), complex_(n)), *NO_SETTING),
    "amplitude": (lambda s, n, _: (complex_(n, s),), *NO_SETTING),
    "align_packets": (alignment, *NO_SETTING),
    "resample": (lambda s, n, _: (times(n), real(n, s).T, times(n) + 0.5), *NO_SETTING),
    "band_ssnr": (lambda s, n, hz: (complex_(s, n), hz, BAND_HZ), *RATES),
    "band_energy": (lambda s, n, hz: (real(s, n), hz, BAND_HZ), "rate_hz", (2, 10, 42, 120)),
    "population_fitness": (fitness, *RATES),
    "combination_energy": (combinations, *RATES),
    "genetic_search": (lambda s, n, hz: (complex_(s, n), hz, BAND_HZ), *RATES),
    "weight_search": (lambda s, n, hz: (complex_(min(s, 64), n), hz, BAND_HZ), *RATES),
    "acf_peaks": (lambda s, n, _: (real(n),), *NO_SETTING),
    "acf": (lambda s, n, _: (real(s, n),), *NO_SETTING),
    "hampel": (lambda s, n, half: (real(s, n // 10), half), "half_window", (1, 30, 1000)),
    "savgol": (lambda s, n, window: (real(s, n), window, 3), "window", (5, 151, 1001)),
    "lowess": (lambda s, n, w: (real(s, n), min(w / n, 1)), "window", (10, 100, 400, 2000)),
    "smooth_packets": (
        lambda s, n, step: (times(n), real(n, s), times(n) + 0.5, 11, 3, 75 / n, step),
        "step",
        (1, 10, 100),
    ),
    "cosine_similarity": (lambda s, n, _: (real(s, n),), *NO_SETTING),
    "signed_clustering": (
        lambda s, n, _: (kernels.cosine_similarity(real(min(s, 500), 10)), 0.5),
        *NO_SETTING,
    ),
}


def call_on(backend, name, arguments):
    with kernels.use_backend(backend):
        getattr(kernels, name)(*arguments, **(SHORT_SEARCH if name.endswith("search") else {}))


def speedups(name):
    make, setting, values = TRIALS[name]
    for (streams, samples), value in product(SHAPES, values):
        arguments = make(streams, samples, value)
        calls = [partial(call_on, on, name, arguments) for on in (kernels.backend(), "reference")]
        ours, theirs = race(*calls, seconds=0.06, turn_s=0.003)
        if ours.best_s > 1.1 * theirs.best_s:  # So short a trial cannot tell a loss from noise.
            ours, theirs = race(*calls, seconds=1, turn_s=0.003)
        where = f"{streams} x {samples}" + (f", {setting} {value}" if setting else "")
        yield theirs.best_s / ours.best_s, where


def table():
    rows = []
    for name in TRIALS:
        found = sorted(speedups(name))
        (least, where), (median, _) = found[0], found[len(found) // 2]
        rows.append((f"`{name}`", f"{median:.1f}x", f"{least:.1f}x", where))
    return markdown(("Kernel", "Median speed-up", "Least", "At"), rows)


def summary():
    found = sorted((*trial, name) for name in TRIALS for trial in speedups(name))
    (least, where, name), (median, *_) = found[0], found[len(found) // 2]
    return (
        f"Over {len(found)} trials, the median speed-up is {median:.1f}x. "
        f"The least is {least:.1f}x, for `{name}` at {where}."
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        for speedup, where in speedups(name):
            print(f"{name:<20}{speedup:6.2f}x  {where}")
    if not sys.argv[1:]:
        print(table())
