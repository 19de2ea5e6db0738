import itertools

import numpy as np
import pytest

import wibreath
from chance import holds_for
from method_trials import estimate, respirfi_trial, someone, window_of
from wibreath import Capture, kernels
from wibreath.methods.published.polarity import early_share, inhalation_sign, slope_sign
from wibreath.methods.published.respirfi import RespirFi, opposed_groups
from wibreath.sim import Scene, simulate


def trials(seeds, **scene):
    return np.transpose([respirfi_trial(seed, **scene) for seed in range(seeds)])


@pytest.mark.parametrize("static_paths", [0, 8])
@holds_for(0.95, seeds=16)
def test_waveform_polarity_and_ie_ratio_at_160_mhz(static_paths, seed):
    correlation, known, ie_off, bpm_off = respirfi_trial(seed, tones=484, static_paths=static_paths)
    assert correlation >= 0.85
    assert known
    assert ie_off <= 0.15
    assert bpm_off < 0.25


def test_polarity_is_unknown_at_20_mhz_but_the_waveform_holds():
    correlation, known, ie_error, _ = trials(16, bandwidth_mhz=20, carrier_ghz=5.57)
    assert not known.any()
    assert np.isnan(ie_error).all()
    assert np.abs(correlation).mean() > 0.6


def test_polarity_is_seldom_wrong_without_a_direct_path():
    scene = {"tones": 242, "packet_rate_hz": 50, "multipath_db": 6}
    correlation, known, *_ = trials(40, **scene)
    assert known.mean() < 0.3 and (known * (correlation < 0)).sum() <= 4  # 2% of rooms


@pytest.mark.parametrize(("echo_ns", "share"), [(30, 0), (-30, 0.2)])
def test_early_power_is_that_before_the_strongest_path(echo_ns, share):
    freq_hz = np.linspace(5.5e9, 5.66e9, 1000)
    paths = np.exp(-2j * np.pi * np.outer(freq_hz, [70e-9, (70 + echo_ns) * 1e-9]))
    packet = paths @ [1, 0.5]
    assert early_share(packet, freq_hz) == pytest.approx(share, abs=0.01)
    assert early_share(np.abs(packet), freq_hz) == 0


def test_an_empty_room_has_no_polarity():
    for seed in range(8):
        scene = Scene(15, [], bandwidth_mhz=160, tones=242, packet_rate_hz=50, seed=seed)
        assert estimate("respirfi", scene)[0].details["polarity"] == "unknown"


@holds_for(0.95, seeds=8)
def test_polarity_survives_a_receivers_filter_and_tones_in_falling_order(seed):
    scene = Scene(15, [someone(seed)], bandwidth_mhz=160, tones=242, packet_rate_hz=50, seed=seed)
    simulation = simulate(scene)
    capture = simulation.capture
    shaped = capture.csi * np.linspace(0.7, 1.3, capture.csi.shape[2])
    falling = Capture(capture.t, shaped[..., ::-1], capture.freq_hz[::-1])
    t, value = RespirFi().estimate(window_of(falling, 15)).waveform
    assert np.corrcoef(value, simulation.truth.waveform(t))[0, 1] > 0.85


@holds_for(0.95, seeds=6)
def test_the_monitors_trace_rises_on_inhalation(seed):
    scene = Scene(30, [someone(seed)], bandwidth_mhz=160, tones=242, packet_rate_hz=50, seed=seed)
    simulation = simulate(scene)
    readings = wibreath.analyze(simulation.capture, "respirfi", gate=False)
    t, value = np.hstack([reading.waveform for reading in readings if reading.waveform])
    assert np.corrcoef(value, simulation.truth.waveform(t))[0, 1] > 0.85


@pytest.mark.parametrize("sign", [1, -1])
def test_algorithm_1_decides_when_breaths_are_too_shallow_to_bend(sign):
    inhaled = np.sin(np.linspace(0, 8 * np.pi, 150))
    theta = np.linspace(0.3, 20, 200)[:, None] - 0.01 * inhaled
    amplitude = 1 + 0.2 * np.cos(theta) + np.random.default_rng(0).normal(0, 1e-3, theta.shape)
    response = sign * np.sin(theta[:, 0])
    groups = (np.sign(response) * (np.abs(response) > 0.8)).astype(np.int8)
    assert slope_sign(amplitude.mean(1), groups) == sign
    assert inhalation_sign(amplitude, groups, sign * inhaled) == (sign, True)


@pytest.mark.parametrize("seed", range(20))
def test_grouping_agrees_with_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    breath = np.sin(np.linspace(0, 8 * np.pi, 200))
    streams = rng.choice([-1, 1], (10, 1)) * breath + rng.normal(0, 0.5, (10, 200))
    similarity = kernels.cosine_similarity(streams)
    splits = np.array(list(itertools.product([1, -1], repeat=10)))
    best = splits[np.einsum("si,ij,sj->s", splits, similarity, splits).argmax()]
    assert abs(opposed_groups(streams, RespirFi.similar, RespirFi.keep) @ best) == 10


def test_grouping_drops_a_tone_that_fits_neither_group():
    phase = np.linspace(0, 8 * np.pi, 200)
    streams = np.array([np.sin(phase)] * 3 + [-np.sin(phase)] * 2 + [np.cos(2 * phase)])
    groups = opposed_groups(streams, RespirFi.similar, RespirFi.keep)
    assert list(groups * groups[0]) == [1, 1, 1, -1, -1, 0]
