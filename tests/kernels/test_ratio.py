import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wibreath import kernels

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("samples", [1, 2, 7, 8, 9, 33, 200])
@pytest.mark.parametrize(
    "leading",
    [((5,), (5,)), ((5,), ()), ((), (5,)), ((), ()), ((1, 1), (3,)), ((3, 4), (4,)), ((0,), ())],
)
def test_ratio_is_complex_division(noise, samples, leading):
    top, bottom = (noise(*shape, samples, dtype=np.complex64) for shape in leading)
    ratio = kernels.csi_ratio(top, bottom)
    assert ratio.dtype == np.complex64
    assert_allclose(ratio, top.astype(complex) / bottom, rtol=1e-6)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("bad", [0, np.nan, np.inf, complex(1, np.nan)])
def test_a_useless_denominator_zeroes_its_own_sample_alone(noise, shared, bad):
    top, bottom = noise(2, 3, 37, dtype=np.complex64)
    bottom = bottom[0] if shared else bottom
    expected = top / bottom
    bottom[..., [4, 36]] = bad
    expected[..., [4, 36]] = 0
    assert_allclose(kernels.csi_ratio(top, bottom), expected, rtol=1e-6)


def test_a_quotient_that_is_not_finite_is_zero():
    assert_array_equal(kernels.csi_ratio([np.nan, np.inf, 1e30, 0], [1, 1, 1e-30, 0]), 0)


@pytest.mark.parametrize("scale", [1e-30, 1e-19, 1e19, 1e30])
def test_ratio_and_amplitude_ignore_the_unit(noise, scale):
    top, bottom = noise(2, 3, 21, dtype=np.complex64)
    assert_allclose(kernels.csi_ratio(scale * top, scale * bottom), top / bottom, rtol=2e-6)
    assert_allclose(kernels.amplitude(scale * top), kernels.amplitude(top), rtol=2e-6)


@pytest.mark.parametrize("tones", [1, 3, 8, 9, 30, 52])
def test_amplitude_removes_each_packets_gain(noise, tones):
    csi = noise(6, tones, dtype=np.complex64)
    expected = abs(csi) / np.sqrt(np.mean(abs(csi) ** 2, 1, keepdims=True))
    gains = np.arange(6)[:, None]
    assert_allclose(kernels.amplitude(gains * csi), (gains > 0) * expected, rtol=2e-6)


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("slots", [[0], [0, 1, 2], np.r_[-26:0, 1:27], np.r_[-58:-1, -40:-9, 2:59]])
def test_aligned_packets_lose_their_gain_phase_and_timing(rng, noise, antennas, slots):
    freq_hz = 2.4e9 + 312.5e3 * np.sort(slots)
    template = 2 + 0.5 * noise(antennas, len(slots), dtype=np.complex64)
    gains = noise(20, 1, 1, dtype=np.complex64)
    gains[3] = 0
    csi = template * gains * np.exp(2j * np.pi * rng.uniform(-2e-7, 2e-7, (20, 1, 1)) * freq_hz)
    assert_allclose(
        kernels.align_packets(csi, template, freq_hz), (gains != 0) * template, atol=0.01
    )


def test_alignment_holds_in_heavy_noise(rng, noise):
    tones = np.arange(53)
    clean = np.exp(1j * rng.uniform(-1, 1, (200, 1, 1)) * tones)
    csi = clean * (1 + 0.4 * noise(200, 1, 53, dtype=np.complex64))
    aligned = kernels.align_packets(csi, np.ones((1, 53)), tones)
    assert aligned.mean(-1).real.min() > 0.8
    assert_allclose(
        aligned, kernels.reference.align_packets(csi, np.ones((1, 53)), tones), atol=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 52), (3, 30), (4, 7)])
@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_averages_match_the_twin_in_any_unit(noise, shape, unit):
    csi, edges = noise(40, *shape, dtype=np.complex64), [2, 3, 13, 14, 39]
    csi[5] = csi[13] = csi[20, 0] = 0
    averages = kernels.average_packets(csi * np.float32(unit), edges)
    assert_allclose(averages, kernels.reference.average_packets(csi, edges), atol=1e-5)


def test_an_average_is_real_on_the_strongest_antenna_and_keeps_the_ratios(noise):
    channel = np.array([[3j, 1], [1, -3]])
    (average,) = kernels.average_packets(noise(9, 1, 1, dtype=np.complex64) * channel, [0, 9])
    assert_allclose(average, [[1.5, -0.5], [-0.5j, 1.5]], atol=1e-5)
