import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from wibreath import WibreathError, kernels

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("streams", "packets", "points"), [(1, 1, 3), (3, 9, 0), (70, 50, 77)])
def test_resample_is_linear_interpolation(rng, noise, dtype, order, streams, packets, points):
    t = 1.7e9 + rng.exponential(0.01, packets).cumsum()
    grid = rng.uniform(t[0] - 0.05, t[-1] + 0.05, points)
    x = np.asarray(noise(streams, packets, dtype=dtype), order=order)
    even = kernels.resample(t, x, grid)
    assert even.dtype == dtype
    assert_allclose(even, [np.interp(grid, t, row) for row in x], atol=1e-6)


def test_resample_takes_the_last_of_equal_times():
    assert kernels.resample([0, 1, 1, 2], [0, 2, 4, 6], [0.5, 1, 1.5]).tolist() == [1, 4, 5]


def hampel_by_definition(x, half, n_sigmas):
    padded, cleaned = np.pad(x, half, "reflect"), x.copy()
    for i, value in enumerate(x):
        window = padded[i : i + 2 * half + 1]
        median = np.median(window)
        if abs(value - median) > n_sigmas * 1.4826 * np.median(abs(window - median)):
            cleaned[i] = median
    return cleaned


@pytest.mark.parametrize(("samples", "half"), [(1, 2), (2, 5), (9, 0), (9, 20), (50, 1), (90, 7)])
@pytest.mark.parametrize("ties", [False, True])
def test_hampel_follows_the_definition(noise, samples, half, ties):
    x = noise(3, samples) ** 3
    x = x.round() if ties else x
    assert_array_equal(
        kernels.hampel(x, half, 2), [hampel_by_definition(row, half, 2) for row in x]
    )
    assert_array_equal(kernels.hampel(x[0], half, 2), hampel_by_definition(x[0], half, 2))


def test_hampel_removes_spikes_and_nothing_else():
    clean = np.linspace(0, 1, 200, dtype=np.float32)
    spiked = clean.copy()
    spiked[[50, 120, 121]] = 1e30, -40, -40
    assert_allclose(kernels.hampel(spiked, 5), clean, atol=0.011)
    assert_array_equal(kernels.hampel(clean, 5), clean)


@pytest.mark.parametrize("shape", [(37, 100), (1, 3000), (2, 1111)])
def test_hampel_at_zero_sigmas_is_a_running_median(noise, shape):
    x = noise(*shape)
    assert_array_equal(kernels.hampel(x, 6, 0), ndimage.median_filter(x, (1, 13), mode="mirror"))


@pytest.mark.parametrize(("window", "order"), [(1, 0), (5, 0), (11, 3), (31, 2), (201, 3)])
@pytest.mark.parametrize("extra", [0, 1, 40, 127, 128, 333])
def test_savgol_agrees_with_scipy(noise, window, order, extra):
    x = noise(3, window + extra)
    expected = signal.savgol_filter(x.astype(float), window, order)
    assert_allclose(kernels.savgol(x, window, order), expected, atol=5e-5)


@pytest.mark.parametrize("samples", [1, 2, 3, 6, 10])
def test_savgol_shrinks_its_window_and_still_keeps_a_parabola(samples):
    parabola = (np.arange(samples) - 2.0) ** 2
    assert_allclose(kernels.savgol(parabola, 11, 3), parabola, atol=1e-4)


@pytest.mark.parametrize("samples", [2, 19, 300, 301])
@pytest.mark.parametrize("span", [0.001, 0.014, 0.05, 0.07, 0.5, 1])
def test_lowess_agrees_with_statsmodels(noise, samples, span):
    smoothers = pytest.importorskip("statsmodels.nonparametric.smoothers_lowess")
    x = noise(samples).cumsum()
    expected = smoothers.lowess(x, np.arange(samples), span, it=0, return_sorted=False)
    assert_allclose(kernels.lowess(x, span), expected, atol=5e-5)


@pytest.mark.parametrize(("samples", "span"), [(1, 1), (5, 0.2), (150, 1), (900, 0.05), (2100, 1)])
def test_lowess_keeps_a_line(samples, span):
    lines = np.outer([1, -2], np.linspace(1, 2, samples))
    assert_allclose(kernels.lowess(lines, span), lines, rtol=1e-5)


@pytest.mark.parametrize(
    ("streams", "samples", "window"), [(1, 20_011, 401), (27, 2500, 301), (40, 500, 255)]
)
def test_a_long_window_is_as_exact(noise, streams, samples, window):
    x = noise(streams, samples) + 3
    smooth = kernels.savgol(x, window, 2)
    assert_allclose(smooth, signal.savgol_filter(x.astype(float), window, 2), atol=1e-5)
    assert_array_equal(kernels.savgol(x, window, 2, threads=3), smooth)
    x[-1, -1] = np.nan
    with pytest.raises(WibreathError, match="NaN"):
        kernels.savgol(x, window, 2)


@pytest.mark.parametrize(
    ("packets", "streams", "points"),
    [(1, 1, 1), (9, 3, 40), (170, 50, 151), (30, 700, 40), (1, 99, 1)],
)
@pytest.mark.parametrize(("window", "order", "span"), [(1, 0, 0.01), (11, 3, 0.1), (31, 2, 1)])
def test_smooth_packets_is_the_three_filters(
    rng, noise, packets, streams, points, window, order, span
):
    t, x = np.sort(rng.uniform(0, 9, packets)), noise(packets, streams)
    for grid, step in [
        (np.linspace(-1, 10, points), 1),
        (rng.uniform(0, 9, points), min(points, 7)),
    ]:
        expected = kernels.lowess(
            kernels.savgol(kernels.resample(t, x.T, grid), window, order), span
        )
        actual = kernels.smooth_packets(t, x, grid, window, order, span, step)
        assert_allclose(actual, expected[:, ::step], atol=3e-5)
