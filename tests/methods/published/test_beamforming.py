import numpy as np
import pytest

from chance import holds_for
from method_trials import INTEL_5300, angle_error, both_found, estimate, someone, window_of
from wibreath import Capture, WibreathError
from wibreath.methods.published.beamforming import Beamforming
from wibreath.methods.published.beams import null_weights
from wibreath.present.plots import figure, spectrum
from wibreath.sim import Person, Scene, simulate


@pytest.mark.parametrize("antennas", [3, 4])
def test_angle_is_within_five_degrees(antennas):
    assert max(angle_error(seed, antennas=antennas, packet_rate_hz=30) for seed in range(20)) <= 5


def test_two_people_are_both_found():
    assert np.mean([both_found(seed, packet_rate_hz=30) for seed in range(30)]) >= 0.9


def test_harmonics_are_not_taken_for_people():
    for seed in range(10):
        person = someone(seed, rate_bpm=9 + seed / 2, ie_ratio=0.4, depth_mm=10)
        scene = Scene(30, [person], packet_rate_hz=30, seed=seed, **INTEL_5300)
        assert len(estimate("beamforming", scene)[0].details["people"]) == 1


def test_the_null_beam_cancels_the_chest():
    chest = 0.2 * np.exp(1j * np.sin(2 * np.pi * 0.25 * np.arange(300) / 10))
    arrival = np.exp(-1j * np.pi * np.arange(3) * np.sin(0.6))
    csi = np.array([1, 0.8j, -1.1])[:, None] + np.outer(arrival, chest)
    (weights,) = null_weights(csi[None], (0.1, 0.5))
    amplitudes = np.abs(np.vstack([csi, weights @ csi]))
    *antennas, beam = amplitudes.std(1) / amplitudes.mean(1)
    assert beam < 0.1 * np.mean(antennas)


def test_phase_offsets_restore_the_angle():
    capture = simulate(Scene(30, [Person(angle_deg=30)], packet_rate_hz=30, **INTEL_5300)).capture
    offsets_deg = (0, 100, -140)
    skewed = capture.csi * np.exp(1j * np.radians(offsets_deg))[:, None]
    window = window_of(Capture(capture.t, skewed), 30)
    calibrated = Beamforming(phase_offsets_deg=offsets_deg).estimate(window)
    assert calibrated.details["angle_deg"] == pytest.approx(30, abs=2)
    assert abs(Beamforming().estimate(window).details["angle_deg"] - 30) > 5
    with pytest.raises(WibreathError, match="each of 3 antennas"):
        Beamforming(phase_offsets_deg=(0, 1)).estimate(window)


@holds_for(0.9, seeds=4)
def test_spacing_scales_the_angle(seed):
    scene = Scene(30, [Person(angle_deg=20)], packet_rate_hz=30, seed=seed, **INTEL_5300)
    result, _ = estimate("beamforming", scene, spacing=0.25)
    assert result.details["angle_deg"] == pytest.approx(43, abs=3)


@pytest.mark.parametrize(("antennas", "label"), [(2, "{:.1f} bpm"), (3, "{:.1f} bpm, {:.0f}°")])
def test_the_spectrum_is_drawn_with_its_people(antennas, label):
    scene = Scene(30, packet_rate_hz=30, snr_db=45, **{**INTEL_5300, "antennas": antennas})
    axes = figure().subplots()
    details = estimate("beamforming", scene)[0].details
    spectrum.draw(axes, details["_spectrum"])
    expected = [label.format(each["rate_bpm"], each["angle_deg"]) for each in details["people"]]
    assert expected and [text.get_text() for text in axes.texts] == expected


def test_a_dead_antenna_leaves_a_rate_but_no_angle():
    capture = simulate(Scene(30, [Person(angle_deg=30)], packet_rate_hz=30, **INTEL_5300)).capture
    capture.csi[:, 1] = 0
    result = Beamforming().estimate(window_of(capture, 30))
    assert result.rate_bpm == pytest.approx(15, abs=1)
    assert result.details["angle_deg"] is None
