"""What every method built from a paper must do."""

import json
import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import wibreath
from chance import holds_for
from method_trials import INTEL_5300, rate_error, someone, window_of
from wibreath import Capture, Monitor, WibreathError, kernels
from wibreath.methods import published_class
from wibreath.methods.base import Window
from wibreath.methods.published.streams import EvenCsi
from wibreath.sim import Person, Scene, simulate

METHODS = ["respirfi", "rosense", "beamforming", "conjugate", "antenna-ga", "farsense"]
# Of rooms in which each finds the rate. Amplitudes alone show little on so narrow a channel.
SHARES = dict.fromkeys(METHODS, 0.98) | {"respirfi": 0.85}
CLEAR = {"strength_db": -12, "echoes": 3}
every_method = pytest.mark.parametrize("method", METHODS)


@cache
def clear_room(seed):
    scene = Scene(33, [Person(14, **CLEAR)], packet_rate_hz=20, snr_db=45, seed=seed, **INTEL_5300)
    return simulate(scene).capture


@pytest.fixture
def capture():
    return clear_room(0)


@every_method
def test_finds_the_rate_wherever_the_person_is(method):
    @holds_for(SHARES[method], seeds=14)
    def is_found(seed):
        assert rate_error(method, seed, packet_rate_hz=40, snr_db=30) < 0.4

    is_found()


@every_method
@pytest.mark.parametrize("packet_rate_hz", [5, 1000])
@holds_for(0.9, seeds=3)
def test_works_at_any_packet_rate(method, packet_rate_hz, seed):
    assert rate_error(method, seed, packet_rate_hz=packet_rate_hz, snr_db=35) < 0.5


@every_method
@holds_for(0.95, seeds=3)
def test_follows_a_wider_band(method, seed):
    scene = Scene(30, [Person(44, **CLEAR)], packet_rate_hz=30, snr_db=35, seed=seed, **INTEL_5300)
    window = window_of(simulate(scene).capture, 30)
    result = published_class(method)(band_hz=(0.1, 1.0)).estimate(window)
    assert result.rate_bpm == pytest.approx(44, abs=1)


@every_method
@holds_for(0.95, seeds=3)
def test_reports_through_the_monitor(method, seed):
    readings = wibreath.analyze(clear_room(seed), method, window_s=30, gate=False)
    assert [reading.rate_bpm for reading in readings[29:32]] == pytest.approx([14] * 3, abs=0.5)
    assert readings[-1].waveform is not None
    assert json.loads(readings[-1].to_json())["details"]


@every_method
def test_backends_agree(method, capture):
    rates = []
    for backend in kernels.backends():
        with kernels.use_backend(backend):
            rates.append(published_class(method)().estimate(window_of(capture, 30)).rate_bpm)
    assert np.ptp(rates) < 0.1


def silence(csi, index):
    csi = csi.copy()
    csi[index] = 0
    return csi


HARMLESS = {
    "zero tones": lambda csi: silence(csi, np.s_[..., ::3]),
    "a dead antenna": lambda csi: silence(csi, np.s_[:, 0]),
    "zero packets": lambda csi: silence(csi, np.s_[::50]),
    "huge values": lambda csi: csi * np.float32(1e25),
    "tiny values": lambda csi: csi * np.float32(1e-25),
    "repeated tones": lambda csi: csi.repeat(2, axis=2),
}


@every_method
@pytest.mark.parametrize("change", HARMLESS)
def test_odd_csi_keeps_its_rate(method, change):
    @holds_for(SHARES[method], seeds=10 if method == "respirfi" else 4)
    def is_kept(seed):
        capture = clear_room(seed)
        freq_hz = capture.freq_hz.repeat(2) if change == "repeated tones" else None
        window = window_of(Capture(capture.t, HARMLESS[change](capture.csi), freq_hz), 30)
        assert published_class(method)().estimate(window).rate_bpm == pytest.approx(14, abs=0.5)

    is_kept()


@every_method
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(60))
def test_senseless_csi_gives_a_number_or_nothing(method, seed):
    rng = np.random.default_rng(seed)
    kind = published_class(method)
    duration_s = rng.choice([4, 4.3, 11, 30])
    shape = (rng.choice([8, 40, 300]), rng.integers(kind.min_antennas, 5), rng.choice([1, 2, 9]))
    noise = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    csi = [
        noise,
        np.zeros(shape),
        np.ones(shape),
        noise.real.round(),
        noise * (rng.random(shape) < 0.02),
        noise * 10.0 ** rng.integers(-30, 30, shape),
    ][seed % 6]
    t = np.sort(rng.uniform(0, duration_s, shape[0])).round(rng.choice([0, 6]))
    band_hz = [kind.band_hz, (0.05, 0.085), (1.1, 1.16), (0.05, 1.16)][rng.integers(4)]

    result = kind(band_hz=band_hz).estimate(Window(t, csi.astype("c8"), None, 0, duration_s))

    assert result.rate_bpm is None or 0 < result.rate_bpm < 120
    assert result.waveform is None or np.isfinite(result.waveform.value).all()
    if seed % 6 == 0 and shape[2] > 1:
        assert result.rate_bpm is not None


@pytest.mark.parametrize("method", ["beamforming", "conjugate", "antenna-ga", "farsense"])
def test_one_antenna_is_refused_with_the_methods_that_would_work(method):
    with pytest.raises(WibreathError, match=r"needs 2 antennas.*rosense, respirfi"):
        Monitor(method).push(0.0, np.ones(30))


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("respirfi", "percentile", 101.0),
        ("rosense", "savgol_s", -1.0),
        ("beamforming", "tones", 0),
        ("beamforming", "phase_offsets_deg", ["a"]),
        ("conjugate", "hampel_s", -1.0),
        ("antenna-ga", "population", 1),
        ("farsense", "keep", 2.0),
    ],
)
def test_a_bad_option_is_named(method, option, value):
    with pytest.raises(WibreathError, match=option):
        Monitor(method, options={option: value})


def test_averaging_keeps_the_ratio_of_antennas_and_drops_each_packets_gain_and_phase():
    rng = np.random.default_rng(0)
    channel = np.array([[1 + 2j, 3], [-2j, 1 + 1j]])
    offsets = rng.uniform(0.5, 2, 1000) * np.exp(2j * np.pi * rng.random(1000))
    capture = Capture(np.arange(1000) / 100, offsets[:, None, None] * channel)
    even = EvenCsi()(window_of(capture, 10))
    assert np.abs(even - even[..., :1]).max() < 1e-5
    np.testing.assert_allclose(even[0, :, 0] / even[1, :, 0], channel[0] / channel[1], rtol=1e-5)


def test_antenna_ga_finds_a_sum_with_more_breathing_than_either_antenna():
    t = np.arange(300) / 10
    breath, clutter = np.sin(2 * np.pi * 0.25 * t), np.sin(2 * np.pi * 1.3 * t)
    streams = np.array([10 + 0.1 * breath + clutter, 4 - 0.1 * breath + clutter], np.complex64)
    enhanced = published_class("antenna-ga")().enhance(streams)
    assert abs(np.corrcoef(enhanced, breath)[0, 1]) > 0.9


def test_farsense_has_no_blind_spot():
    for step in range(8):
        person = someone(0, extra_path_m=step * 0.0518 / 8)
        scene = Scene(20, [person], static_paths=0, packet_rate_hz=20, **INTEL_5300)
        result = published_class("farsense")().estimate(window_of(simulate(scene).capture, 20))
        assert result.rate_bpm == pytest.approx(person.rate_bpm, abs=0.5)


WITHOUT_SCIPY = """
import sys
import numpy as np
from wibreath import Capture, analyze

t = np.arange(0, 20, 0.02)
csi = np.random.default_rng(0).normal(5, 0.01, (len(t), 1, 52)) + 1j
csi += 0.1 * np.exp(1j * (np.sin(1.5 * t)[:, None, None] + np.arange(52) / 5))
assert analyze(Capture(t, csi), sys.argv[1], gate=False)[-1].rate_bpm
assert "scipy" not in sys.modules
"""


@pytest.mark.parametrize("name", ["sa-wisense", "respirfi"])
def test_the_one_antenna_methods_run_without_the_slow_import_of_scipy(name):
    environment = os.environ | {"WIBREATH_BACKEND": ""}
    subprocess.run([sys.executable, "-c", WITHOUT_SCIPY, name], env=environment, check=True)
