from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import speed_of_light

import wibreath
from chance import holds_for
from method_trials import INTEL_5300, estimate, rate_error, someone, window_of
from wibreath import WibreathError, kernels
from wibreath.methods.published.rates import spectral_rate_bpm
from wibreath.methods.published.sa_wisense import SaWiSense, best_axis, combine
from wibreath.reading import Waveform
from wibreath.sim import Person, Scene, simulate

ESP32_40_MHZ = {"bandwidth_mhz": 40, "tones": 218, "carrier_ghz": 2.462, "packet_rate_hz": 120}
BAND_HZ = SaWiSense.band_hz


@pytest.fixture(scope="module")
def window():
    scene = Scene(10, [Person(rate_bpm=18, strength_db=-15, echoes=3)], snr_db=40)
    return window_of(simulate(scene).capture, 10)


@pytest.mark.parametrize(("other_slot", "radius"), [(-57, 0.00265), (58, 0.2017)])
def test_the_worked_example_of_eq_14(other_slot, radius):
    """Tones 1 and 2, or 1 and 114, with a chest path 4 m longer and a tenth as strong."""
    freq_hz = 2.462e9 + 312.5e3 * np.array([[-58], [other_slot]])
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    csi = 1 + 0.1 * np.exp(-1j * (2 * np.pi * 4 * freq_hz / speed_of_light + turn))
    circle = kernels.csi_ratio(*csi)
    assert np.ptp(circle.real) / 2 == pytest.approx(radius, rel=2e-3)


def test_the_worked_example_of_eq_26():
    """ACF peaks at 1 and 211, at 50 Hz."""
    wave = np.sin(2 * np.pi * np.arange(42000) / (211 - 1))
    assert SaWiSense().rate_bpm(wave, 50) == pytest.approx(14.29, abs=0.01)


@holds_for(0.93, seeds=4)
def test_no_blind_spot_across_a_wavelength(seed):
    ours, one_tone = [], []
    for step, extra_m in enumerate(np.linspace(0, speed_of_light / 2.462e9, 48, endpoint=False)):
        person = Person(rate_bpm=11 + step * 7 % 17, depth_mm=6, extra_path_m=extra_m)
        window = window_of(simulate(Scene(10, [person], seed=seed, **ESP32_40_MHZ)).capture, 10)
        ours.append(SaWiSense().estimate(window).rate_bpm - person.rate_bpm)
        grid = window.grid(120)
        tone = kernels.resample(window.t, kernels.amplitude(window.csi[:, 0])[:, 0], grid)
        one_tone.append(spectral_rate_bpm(Waveform(grid, tone), BAND_HZ) - person.rate_bpm)
    assert np.mean(np.abs(ours) <= 1) >= 0.912
    assert np.count_nonzero(np.abs(one_tone) > 4) >= 2


@holds_for(0.9, seeds=6)
def test_the_waveform_follows_the_chest(seed):
    scene = Scene(10, [Person(strength_db=-20)], seed=seed, **ESP32_40_MHZ)
    result, truth = estimate("sa-wisense", scene)
    t, value = result.waveform
    assert abs(np.corrcoef(value, truth.waveform(t))[0, 1]) > 0.85


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("packet_rate_hz", [5, 33, 400])
def test_any_antennas_and_packet_rate(antennas, packet_rate_hz):
    scene = {"antennas": antennas, "packet_rate_hz": packet_rate_hz, "snr_db": 35}
    assert np.median([rate_error("sa-wisense", seed, **scene) for seed in range(3)]) < 0.5


@pytest.mark.parametrize("backend", kernels.backends())
def test_every_backend_gives_the_rate_twice_alike(window, backend):
    with kernels.use_backend(backend):
        first, again = (SaWiSense(generations=10).estimate(window) for _ in range(2))
    assert first.rate_bpm == again.rate_bpm == pytest.approx(18, abs=0.5)


def shaken(window, start_s, end_s):
    """A reflection stronger than the static channel sweeps across the tones."""
    moving = ((window.t >= start_s) & (window.t < end_s))[:, None, None]
    phase = 2 * np.pi * window.t[:, None, None] * np.random.default_rng(0).uniform(-2, 2, 52)
    return replace(window, csi=window.csi * np.exp(1j * moving * phase).astype(np.complex64))


def test_frames_with_motion_are_left_out(window):
    assert SaWiSense().estimate(window).details["still_s"] == 10
    result = SaWiSense().estimate(shaken(window, 0, 2))
    assert result.details["still_s"] == pytest.approx(8, abs=0.1)
    assert result.rate_bpm == pytest.approx(18, abs=1)


def test_a_window_of_motion_says_so(window):
    assert SaWiSense().estimate(shaken(window, 0, 10)).details["motion"]


def test_streams_are_turned_onto_the_best_whatever_their_offset_and_size():
    wave = np.sin(2 * np.pi * 0.3 * np.arange(200) / 20)
    streams = np.complex64([3 + 1j * wave, -8j - 5 * wave, (0.1 + 0.1j) * wave])
    combined = combine(streams, np.float32([1, 0.5, 0.5]), 6)
    np.testing.assert_allclose(combined, 2j * wave, atol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_closed_form_projection_matches_a_scan_of_axes(seed):
    t, rng = np.arange(200) / 20, np.random.default_rng(seed)
    hiss = rng.standard_normal((2, 200)).T @ [0.5 + 0.4j, 0.1j]
    z = (np.exp(1j) * np.sin(2 * np.pi * 0.3 * t) + hiss).astype(np.complex64)
    scan = (z * np.exp(1j * np.linspace(0, np.pi, 720))[:, None]).real
    path = np.array([z.real, z.imag])
    best = kernels.band_ssnr(best_axis(path, 20, BAND_HZ) @ path, 20, BAND_HZ)
    # The axis is chosen as if there were a little noise in every direction.
    assert best >= 0.98 * kernels.band_ssnr(scan, 20, BAND_HZ).max()


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_unit_does_not_matter(window, scale):
    result = SaWiSense().estimate(replace(window, csi=window.csi * np.float32(scale)))
    assert result.rate_bpm == pytest.approx(SaWiSense().estimate(window).rate_bpm, abs=0.1)


def test_dead_tones_and_packets_do_no_harm(window):
    csi = window.csi.copy()
    csi[:, :, ::6] = csi[::125] = 0
    assert SaWiSense().estimate(replace(window, csi=csi)).rate_bpm == pytest.approx(18, abs=0.5)


def test_one_tone_has_no_ratio(window):
    one_tone = replace(window, csi=window.csi[..., :1], freq_hz=None)
    assert SaWiSense().estimate(one_tone).rate_bpm is None


def test_a_bad_setting_is_named():
    with pytest.raises(WibreathError, match="mu must be from 0 to 1"):
        wibreath.Monitor("sa-wisense", options={"mu": 2.0})


@pytest.mark.parametrize(("depth_mm", "snr_db"), [(20, 35), (5, 70)])
@holds_for(0.98, seeds=15)
def test_deep_or_very_clean_breathing_is_not_doubled(depth_mm, snr_db, seed):
    person = someone(seed, depth_mm=depth_mm, rate_bpm=13)
    scene = Scene(10, [person], snr_db=snr_db, packet_rate_hz=50, seed=seed, **INTEL_5300)
    assert estimate("sa-wisense", scene)[0].rate_bpm == pytest.approx(13, abs=1)
