"""What holds for every kernel: signatures, layouts, threads, refusals and backends."""

import inspect
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wibreath import WibreathError, kernels
from wibreath.kernels import reference

BAND = (0.2, 0.5)
STREAMS, SAMPLES = 70, 70
TIMES = np.arange(SAMPLES)
PICKS = np.arange(40).reshape(20, 2)

# The arguments of each kernel, given one real matrix.
ARGUMENTS = {
    "acf": lambda x: (x,),
    "acf_peaks": lambda x: (x[0],),
    "align_packets": lambda x: (np.expand_dims(x, 1), np.ones((1, SAMPLES)), TIMES),
    "amplitude": lambda x: (x,),
    "average_packets": lambda x: (np.expand_dims(x, 1), [0, 3, STREAMS]),
    "band_energy": lambda x: (x, 10, BAND),
    "band_ssnr": lambda x: (x, 10, BAND),
    "combination_energy": lambda x: (x, np.eye(STREAMS)[:9], 10, BAND),
    "cosine_similarity": lambda x: (x,),
    "csi_ratio": lambda x: (x, x[::-1]),
    "genetic_search": lambda x: (x, 10, BAND),
    "hampel": lambda x: (x, 3),
    "lowess": lambda x: (x, 0.2),
    "population_fitness": lambda x: (x, PICKS, PICKS + 1j, PICKS[:, 0] + 30, 10, BAND),
    "resample": lambda x: (TIMES, x, TIMES / 2),
    "savgol": lambda x: (x, 7, 2),
    "signed_clustering": lambda x: (x, 0.5),
    "smooth_packets": lambda x: (TIMES, x, TIMES / 2, 5, 2, 0.2, 3),
    "weight_search": lambda x: (x[:2], 10, BAND),
}
# The kernels that give zero for a bad x[0, 5], and where in their result.
FIRST_SPOILT = {"csi_ratio": 5, "band_energy": 0, "band_ssnr": 0, "combination_energy": 0}
THREADED = [n for n in ARGUMENTS if "threads" in inspect.signature(getattr(kernels, n)).parameters]


def run(name, x, **keywords):
    if name.endswith("search"):
        keywords |= {"population": 4, "generations": 2}
    result = getattr(kernels, name)(*ARGUMENTS[name](x), **keywords)
    return np.concatenate([np.ravel(part) for part in result])


@pytest.fixture
def x(rng):
    values = rng.integers(1, 50, (STREAMS, SAMPLES))
    return (values + values.T).astype(np.float32)


def test_each_kernel_has_a_twin_with_the_same_signature():
    functions = {name for name in kernels.__all__ if inspect.isfunction(getattr(kernels, name))}
    assert (
        functions - {"backend", "backends", "use_backend"} == {*reference.__all__} == {*ARGUMENTS}
    )
    for name in ARGUMENTS:
        ours, twin = getattr(kernels, name), getattr(reference, name)
        assert inspect.signature(ours) == inspect.signature(twin)


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_layout_and_dtype_do_not_matter(backend, name, x):
    before, expected = x.copy(), run(name, x)
    strided, backwards = x.repeat(2, 1)[:, ::2], x[::-1, ::-1].copy()[::-1, ::-1]
    converted = [x.astype(dtype) for dtype in ("f8", "f2", ">f4", "i2", "u1")]
    for same in (np.asfortranarray(x), strided, backwards, unaligned(x), x.tolist(), *converted):
        assert_allclose(run(name, same), expected, rtol=1e-5, atol=1e-6)
    assert_array_equal(x, before)


@pytest.mark.parametrize("name", THREADED)
def test_threads_do_not_change_the_result(backend, name, x):
    for threads in (2, 9):
        assert_array_equal(run(name, x, threads=threads), run(name, x))
    with pytest.raises(WibreathError, match="threads must be from 1"):
        run(name, x, threads=0)


def test_several_callers_use_threads_at_once(noise):
    x = noise(40, 200)
    with ThreadPoolExecutor(4) as callers:
        results = list(callers.map(lambda i: kernels.acf(x, threads=2 + i % 3), range(200)))
    assert_array_equal(results, [kernels.acf(x)] * 200)


HELPERS_LIVES = """
import os, threading, time
import numpy as np
from wibreath import kernels

def wait_for(count):
    while len(os.listdir("/proc/self/task")) != count:
        time.sleep(0.01)

x, before = np.random.default_rng(0).random((40, 200)), len(os.listdir("/proc/self/task"))
alone = kernels.acf(x)
caller = threading.Thread(target=lambda: kernels.acf(x, threads=4))
caller.start(), caller.join(), wait_for(before)
kernels.acf(x, threads=3), kernels.acf(x, threads=2), wait_for(before + 2)
for threads in (1, 2):
    if not os.fork():
        raise SystemExit(int((kernels.acf(x, threads=threads) != alone).any()))
    assert os.wait()[1] == 0
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_helpers_start_on_demand_end_with_their_caller_and_allow_a_fork():
    environment = os.environ | {"WIBREATH_BACKEND": "scalar", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", HELPERS_LIVES], env=environment, check=True, timeout=120)


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_values_are_refused_or_give_zero(backend, name, x, bad):
    clean = x.copy()
    x[0, 5] = bad
    threads = {"threads": 3} if name in THREADED else {}
    if name in FIRST_SPOILT:
        result = run(name, x, **threads)
        assert np.isfinite(result).all()
        assert result[FIRST_SPOILT[name]] == 0 != run(name, clean)[FIRST_SPOILT[name]]
    elif name == "population_fitness":  # Only that sample's quotient is zero.
        clean[PICKS[0], 5] = 0
        assert_allclose(run(name, x, **threads), run(name, clean), rtol=1e-3)
    else:
        with pytest.raises(WibreathError, match="NaN, infinity"):
            run(name, x, **threads)


ONES = np.ones((3, 20))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("csi_ratio", (ONES, ONES[:2]), r"\(3, 20\) does not fit .* \(2, 20\)"),
        ("csi_ratio", (ONES, ONES[:, :1]), "does not fit"),
        ("csi_ratio", (ONES, 2.0), "denominator must have samples"),
        ("csi_ratio", ([["a"]], ONES), "must hold numbers"),
        ("csi_ratio", (None, ONES), "must hold numbers"),
        ("band_ssnr", ([[1, 2], [3]], 10, BAND), "rectangular"),
        ("band_ssnr", (ONES[:, :0], 10, BAND), "must have samples"),
        ("band_ssnr", (ONES, 0, BAND), "rate_hz must be finite and positive"),
        ("band_ssnr", (ONES, np.nan, BAND), "rate_hz must be from 0 .* not nan"),
        ("band_ssnr", (ONES, None, BAND), "rate_hz must be a number"),
        ("band_ssnr", (ONES, 10, 0.5), "must be a pair"),
        ("band_ssnr", (ONES, 10, (0.5, 0.2)), "high edge"),
        ("band_ssnr", (ONES, 10, (-1, 0.2)), "low edge"),
        ("combination_energy", (ONES, ONES, 10, BAND), "do not fit 3 streams"),
        (
            "population_fitness",
            (ONES, [[3]], [[1]], [0], 10, BAND),
            "numerators must be from 0 to 2",
        ),
        ("population_fitness", (ONES, [[0]], [[1]], [-1], 10, BAND), "denominators must be from 0"),
        ("population_fitness", (ONES, [[2**32]], [[1]], [0], 10, BAND), "must be from 0 to 2"),
        ("population_fitness", (ONES, [[0.5]], [[1]], [0], 10, BAND), "must be integers"),
        ("population_fitness", (ONES, [[0, 1]], [[1]], [0], 10, BAND), r"of shape \(1, 1\)"),
        ("genetic_search", (ONES[:0], 10, BAND), "at least one stream"),
        ("genetic_search", (ONES[0], 10, BAND), "2-dimensional"),
        ("average_packets", (ONES[:, None], [0, 4]), "edges must be from 0 to 3"),
        ("average_packets", (ONES[:, None], [0, 2, 2]), "edges that rise"),
        ("average_packets", (ONES[:, None], [1]), "two or more edges"),
        ("average_packets", (ONES[:, None], [[0, 1]]), "edges must be integers"),
        ("acf", (ONES, 20), "max_lag must be from 0 to 19"),
        ("acf", (ONES * 1j,), "must be real"),
        ("acf_peaks", (ONES,), "1-dimensional"),
        ("resample", (np.arange(19), ONES, [1]), "expected t"),
        ("resample", (-np.arange(20), ONES, [1]), "must not go back"),
        ("resample", (np.arange(20), ONES, [np.nan]), "must be finite"),
        ("hampel", (ONES, -1), "half_window must be from 0"),
        ("hampel", (ONES, 2.5), "must be a whole number"),
        ("hampel", (ONES, 2, -3), "n_sigmas"),
        ("savgol", (ONES, 4, 2), "must be odd"),
        ("savgol", (ONES, 5, 5), "order must be from 0 to 4"),
        ("smooth_packets", ([0, 1, 2], ONES, [], 5, 2, 0.5), "grid must have samples"),
        ("smooth_packets", ([0, 1, 2], ONES, [1], 5, 2, 0.5, 0), "step must be from 1"),
        ("lowess", (ONES, 1.5), "span"),
        ("signed_clustering", (ONES, 0.5), "square"),
    ],
)
def test_bad_arguments_are_named(backend, name, arguments, message):
    with pytest.raises(WibreathError, match=message):
        getattr(kernels, name)(*arguments)


def test_a_search_too_large_for_memory_is_refused():
    with pytest.raises(WibreathError, match="too many"):
        kernels.genetic_search(ONES, 10, BAND, population=10**6, generations=10**6)


def test_the_default_backend_is_the_fastest_and_the_environment_overrides_it(monkeypatch):
    monkeypatch.delenv("WIBREATH_BACKEND", raising=False)
    assert kernels.backends()[-2:] == ("scalar", "reference")
    assert kernels.backend() == kernels.backends()[0]
    monkeypatch.setenv("WIBREATH_BACKEND", "scalar")
    assert kernels.backend() == "scalar"
    with kernels.use_backend("reference"), ThreadPoolExecutor(1) as other_thread:
        assert kernels.backend() == "reference"
        assert other_thread.submit(kernels.backend).result() == "scalar"
    assert kernels.backend() == "scalar"


def test_a_backend_that_the_cpu_lacks_is_an_error(monkeypatch):
    missing = "avx2" if "neon" in kernels.backends() else "neon"
    with pytest.raises(WibreathError, match="cannot run"), kernels.use_backend(missing):
        pass
    monkeypatch.setenv("WIBREATH_BACKEND", missing)
    with pytest.raises(WibreathError, match=f"WIBREATH_BACKEND is '{missing}'.*scalar, reference"):
        kernels.acf(ONES)


def test_python_threads_run_while_a_kernel_does(noise):
    x, go, ran = noise(16, 1000), threading.Event(), threading.Event()
    bystander = threading.Thread(target=lambda: go.wait() and ran.set())
    interval = sys.getswitchinterval()
    # With no forced switches, only a released GIL lets the bystander in.
    sys.setswitchinterval(1000)
    try:
        with kernels.use_backend("scalar"):
            bystander.start()
            go.set()
            assert any(kernels.hampel(x, 20).size and ran.is_set() for _ in range(2000))
    finally:
        sys.setswitchinterval(interval)
        bystander.join()
