"""The kernels against other packages, on one thread. Needs scikit-learn and statsmodels."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import resource
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, signal
from sklearn.cluster import spectral_clustering
from sklearn.metrics.pairwise import cosine_similarity
from statsmodels.nonparametric.smoothers_lowess import lowess

from wibreath import kernels, sim
from wibreath.benchmark import cases
from wibreath.benchmark.measure import disagreement
from wibreath.benchmark.timing import race
from wibreath.present.tables import markdown

SECONDS = 1
LOWESS_STREAMS = 4


def scipy_ssnr(x):
    spectrum = fft.fft(x).view(np.float32).reshape(*x.shape, 2)
    first, last = (round(hz * x.shape[1] / cases.RATE_HZ) for hz in cases.BAND_HZ)
    parts = (
        spectrum[:, first : last + 1],
        spectrum[:, -last : 1 - first],
        spectrum[:, last + 1 : -last],
    )
    positive, negative, above = (np.einsum("ijk,ijk->i", part, part) for part in parts)
    return (positive + negative) / above


@cache
def low_waves(samples, last):
    cycles = np.outer(np.arange(samples) / samples, np.r_[0 : last + 1, -last:0])
    return (np.exp(-2j * np.pi * cycles) / np.sqrt(samples)).astype(np.complex64)


def low_bins_ssnr(x):
    """The kernel's own idea: only the low bins, and the rest by Parseval."""
    first, last = (round(hz * x.shape[1] / cases.RATE_HZ) for hz in cases.BAND_HZ)
    x = x - x[:, :1]
    power, parts = np.abs(x @ low_waves(x.shape[1], last)) ** 2, x.view(np.float32)
    whole = (parts[:, None] @ parts[..., None]).ravel()
    return power[:, first : 1 - first].sum(1) / (whole - power.sum(1))


def scipy_acf_peaks(x, method):
    centred = x[0] - x[0].mean()
    products = signal.correlate(centred, centred, method=method)[len(centred) - 1 :]
    return signal.find_peaks(products / products[0], height=0)[0]


def scipy_hampel(x):
    """Two 1-D running medians. The second only approximates each window's own deviation."""
    median_of = partial(ndimage.median_filter, size=2 * cases.HAMPEL_HALF_WINDOW + 1, mode="mirror")
    cleaned = np.empty_like(x)
    for row, out in zip(x, cleaned, strict=True):
        median = median_of(row)
        deviation = np.abs(row - median)
        out[:] = np.where(deviation > 3 * 1.4826 * median_of(deviation), median, row)
    return cleaned


def statsmodels_lowess(x):
    t = np.arange(x.shape[1], dtype=float)
    return [
        lowess(row, t, cases.LOWESS_SPAN, it=0, is_sorted=True)[:, 1] for row in x[:LOWESS_STREAMS]
    ]


def sklearn_clustering(x):
    groups = spectral_clustering((1 + cosine_similarity(x)) / 2, n_clusters=2, random_state=0)
    return np.where(groups == groups[0], 1, -1)


def same_peaks(ours, theirs):
    return np.allclose(ours.lags, theirs, atol=0.5)


def close(tolerance):
    return lambda ours, theirs: disagreement(ours[: len(theirs)], theirs) <= tolerance


# Case, rival, its function, and whether the results agree.
RIVALS = [
    ("ratio", "copying the array", np.copy, None),
    ("ssnr", "`scipy.fft` and sums", scipy_ssnr, close(1e-4)),
    ("ssnr", "`scipy.fft.fft` alone", fft.fft, None),
    ("ssnr", "the same few bins, by BLAS", low_bins_ssnr, close(1e-3)),
    ("clustering", "scikit-learn", sklearn_clustering, close(0)),
    ("acf", "`scipy.signal`, direct", partial(scipy_acf_peaks, method="direct"), same_peaks),
    ("acf", "`scipy.signal`, by FFT", partial(scipy_acf_peaks, method="fft"), same_peaks),
    ("hampel", "`scipy.ndimage`", scipy_hampel, lambda a, b: np.mean(a == b) > 0.95),
    ("lowess", "statsmodels", statsmodels_lowess, close(1e-5)),
]


def row(name, rival, ours_s, theirs_s):
    speedup = theirs_s / ours_s
    return name, rival, f"{speedup:.0f}x" if speedup >= 100 else f"{speedup:.3g}x"


def against_rivals(names=()):
    for name, rival, function, agree in RIVALS:
        if names and name not in names:
            continue
        case = cases.CASES[name]
        job = case.make(case.streams, case.samples)
        ours = partial(job.run, kernels)
        theirs = partial(function, job.data)
        assert not agree or agree(ours(), theirs()), f"{name} disagrees with {rival}"
        ours_s, theirs_s = (timing.best_s for timing in race(ours, theirs, seconds=SECONDS))
        if function is statsmodels_lowess:
            theirs_s *= case.streams / LOWESS_STREAMS
        yield row(name, rival, ours_s, theirs_s)


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def race_commands(*commands):
    calls = [partial(subprocess.run, words, check=True, capture_output=True) for words in commands]
    return [timing.best_s for timing in race(*calls, seconds=0, clock=children_cpu_s)]


def commands():
    wibreath = Path(sys.executable).with_name("wibreath")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "minute.npz")
        scene = sim.Scene(60, bandwidth_mhz=40, tones=218, packet_rate_hz=cases.RATE_HZ)
        sim.write_npz(path, sim.simulate(scene))
        words = wibreath, "analyze", path, "--method", "sa-wisense", "--no-gate"
        times_s = race_commands(words, ["env", "WIBREATH_BACKEND=reference", *words])
    yield row("`analyze --method sa-wisense`", "the twins", *times_s)
    times_s = race_commands([wibreath, "--help"], [sys.executable, "-c", "import numpy"])
    yield row("`--help`", "`import numpy`", *times_s)


def table(names=()):
    headings = "Work", "Against", "Speed-up"
    return markdown(headings, [*against_rivals(names), *([] if names else commands())])


if __name__ == "__main__":
    print(table(sys.argv[1:]))
