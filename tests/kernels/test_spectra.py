import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wibreath import kernels

pytestmark = pytest.mark.usefixtures("backend")
BAND = (0.167, 0.5)


def energy_by_definition(x, rate_hz, band_hz):
    samples = x.shape[-1]
    power = abs(np.fft.fft(x.astype(complex))) ** 2 / samples
    hz = np.minimum(np.arange(samples), samples - np.arange(samples)) * rate_hz / samples
    low, high = band_hz
    parts = hz == 0, (hz > 0) & (hz < low), (hz > 0) & (hz >= low) & (hz <= high), hz > high
    return np.array([power[..., part].sum(-1) for part in parts])


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("samples", [1, 2, 3, 8, 16, 17, 31, 48, 100, 601, 1200])
@pytest.mark.parametrize(
    ("rate_hz", "band_hz"), [(120, BAND), (10, BAND), (8, (0, 4)), (5, (3, 9))]
)
def test_band_energy_follows_the_definition(noise, dtype, samples, rate_hz, band_hz):
    x = noise(3, samples, dtype=dtype) + 2
    expected = energy_by_definition(x, rate_hz, band_hz)
    actual = kernels.band_energy(x, rate_hz, band_hz)
    assert_allclose(actual, expected, rtol=1e-4, atol=1e-6 * samples)


@pytest.mark.parametrize("hz", [0.3, -0.3, 0.5])
@pytest.mark.parametrize("noise_level", [1, 1e-1, 1e-2, 1e-3])
def test_ssnr_stays_exact_for_a_clean_tone_on_a_large_mean(noise, hz, noise_level):
    tone = np.exp(2j * np.pi * hz * np.arange(1200) / 120)
    x = (30 + tone + noise_level * noise(1200, dtype=np.complex64)).astype(np.complex64)
    _, _, within, above = energy_by_definition(x, 120, BAND)
    assert kernels.band_ssnr(x, 120, BAND) == pytest.approx(within / above, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("samples", [7680, 12_007, 30_721])
@pytest.mark.parametrize("noise_level", [1, 1e-3])
def test_the_many_bins_of_a_long_stream_are_as_exact(noise, dtype, samples, noise_level):
    cycles = np.array([1, samples // 400, samples // 240])
    tones = np.exp(2j * np.pi * np.outer(cycles, np.arange(samples)) / samples).sum(0)
    x = 30 + (tones if dtype == np.complex64 else tones.imag)
    x = (x + noise_level * noise(2, samples, dtype=dtype)).astype(dtype)
    expected = energy_by_definition(x, 120, BAND)
    assert_allclose(kernels.band_energy(x, 120, BAND), expected, rtol=1e-3)


def test_ssnr_of_two_real_tones():
    t = np.arange(500) / 50
    x = (
        3 * np.sin(2 * np.pi * 0.2 * t)
        + np.cos(2 * np.pi * 7 * t)
        + 9 * np.sin(2 * np.pi * 0.1 * t)
    )
    assert kernels.band_ssnr(x, 50, BAND) == pytest.approx(9, rel=1e-4)


def test_a_constant_or_broken_stream_scores_zero_and_spares_the_others(noise):
    x = noise(5, 300, dtype=np.complex64)
    x[0], x[1], x[2, 17], x[3, 0] = 0, 0.3 + 7j, np.nan, np.inf
    ssnr = kernels.band_ssnr(x, 30, BAND)
    assert_array_equal(ssnr[:4], 0)
    assert ssnr[4] == pytest.approx(kernels.band_ssnr(x[4], 30, BAND), rel=1e-5)


@pytest.mark.parametrize("samples", [5, 99, 300])
def test_combination_energy_is_that_of_the_sums_amplitude(noise, samples):
    streams, weights = noise(3, samples, dtype=np.complex64), noise(9, 3, dtype=np.complex64)
    expected = energy_by_definition(abs(weights @ streams), 10, BAND)
    assert_allclose(kernels.combination_energy(streams, weights, 10, BAND), expected, rtol=1e-3)


@pytest.mark.parametrize(("samples", "band_hz"), [(64, (1, 5)), (300, BAND), (3001, BAND)])
def test_each_combination_is_exact_whatever_the_others_hold(noise, samples, band_hz):
    chest = np.sin(2 * np.pi * (samples // 25) * np.arange(samples) / samples)
    streams = np.complex64([30 + chest, noise(samples), np.ones(samples)])
    noise_levels = np.geomspace(1e-2, 3, 19)
    weights = np.c_[np.ones(19), noise_levels, np.zeros(19)]
    weights[3], weights[9] = (0, 0, 2), np.nan
    energy = np.array(kernels.combination_energy(streams, weights, 10, band_hz))
    assert_allclose(energy[:, 3], [4 * samples, 0, 0, 0], rtol=1e-6, atol=1e-8)
    assert_array_equal(energy[:, 9], 0)
    others = np.delete(np.arange(19), [3, 9])
    expected = energy_by_definition(abs(weights[others] @ streams), 10, band_hz)
    assert_allclose(energy[:, others], expected, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("samples", [2, 3, 17, 64, 255, 256, 257, 700, 1200, 2500])
def test_acf_is_the_normalised_sum_of_lagged_products(noise, samples):
    x = noise(2, samples).cumsum(-1) + 50
    centred = x - x.mean(-1, keepdims=True, dtype=float)
    products = np.array([np.correlate(row, row, "full")[samples - 1 :] for row in centred])
    expected = products / products[:, :1]
    assert_allclose(kernels.acf(x), expected, atol=2e-5)
    assert_allclose(kernels.acf(x[1], samples // 3), expected[1, : samples // 3 + 1], atol=2e-5)


def test_acf_of_a_constant_is_zero():
    assert_array_equal(kernels.acf(np.full(77, 0.1)), np.zeros(77))


@pytest.mark.parametrize("period", [20.0, 33.3, 41.75])
def test_peaks_fall_between_samples(period):
    lags, heights = kernels.acf_peaks(np.cos(2 * np.pi * np.arange(130) / period))
    assert_allclose(lags, np.arange(period, 129, period), atol=0.01)
    assert_allclose(heights, 1, atol=1e-3)


def test_peaks_heed_their_limits_and_count_a_plateau_once():
    curve = [9, 0, 1, 0, 3, 3, 0, -2, -1, -2, 0, 5]
    assert kernels.acf_peaks(curve).lags.tolist() == [2, 4.5]
    assert kernels.acf_peaks(curve, min_lag=3, min_height=-5).lags.tolist() == [4.5, 8]
    assert kernels.acf_peaks([1, 2]).lags.size == 0
