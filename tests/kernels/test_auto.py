"""The default method's kernels against their twins, on every backend."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest

from chance import holds_for
from wibreath import Capture, WibreathError, kernels
from wibreath.kernels import auto
from wibreath.kernels.line_tables import spectrum_for
from wibreath.kernels.reference import auto as twins
from wibreath.sim import Impairments, Person, Scene, simulate

ESP32 = Impairments(gain_rung_db=1, truncates=True, image_db=-30, bursts_per_min=6)
SLEEPER = Person(strength_db=-14, variability=0.1, pauses=[(40, 14)], turns=[(21, 4)], echoes=2)

every_backend = pytest.mark.parametrize("name", kernels.backends()[:-1])


def seconds(capture):
    edges = np.searchsorted(capture.t, np.arange(int(capture.duration_s) + 1))
    return [
        (end_s, capture.t[a:b], capture.csi[a:b])
        for end_s, (a, b) in enumerate(pairwise(edges), 1)
        if b > a
    ]


def stream_history(name, antennas, tones, history_s=240):
    with kernels.use_backend(name):
        return auto.stream_history(antennas, tones, history_s, 5)


def observer(name, window_s):
    with kernels.use_backend(name):
        return auto.observer(spectrum_for((3, 60), window_s), int(2 * window_s))


def assert_same_streams(name, capture):
    link, twin = (stream_history(each, *capture.csi.shape[1:], 9) for each in (name, "reference"))
    for second in seconds(capture):
        assert link.add_second(*second) == pytest.approx(twin.add_second(*second))
        (history, heard, qualities, *counts), expected = link.recent, twin.recent
        np.testing.assert_allclose(history, expected[0], atol=5e-5)
        np.testing.assert_array_equal(heard, expected[1])
        np.testing.assert_allclose(qualities, expected[2], rtol=2e-3, atol=1e-9)
        assert counts == pytest.approx(expected[3:])


@every_backend
@pytest.mark.parametrize(
    ("antennas", "tones", "packet_rate_hz"),
    [(1, 52, 100), (3, 30, 33), (6, 9, 17), (1, 2, 2.5), (2, 131, 1.2), (4, 4, 20)],
)
def test_packets_become_the_same_streams_through_gaps(name, antennas, tones, packet_rate_hz):
    faults = replace(ESP32, outages=[(0, 0.25), (2.5, 2.2), (6.4, 7), (15.3, 0.6)])
    scene = Scene(
        19, antennas=antennas, tones=tones, packet_rate_hz=packet_rate_hz, impairments=faults
    )
    capture = simulate(scene).capture
    quarters = np.random.default_rng(0).integers(4, size=(len(capture), antennas, 1))
    capture.csi *= (1j**quarters).astype(np.complex64)
    assert_same_streams(name, capture)


@every_backend
def test_gains_on_steps_that_blur_and_sharpen_give_the_same_level(name, rng):
    sleeper, faults = Person(strength_db=-14), Impairments(gain_jitter_db=0, bits=None)
    capture = simulate(
        Scene(60, [sleeper], snr_db=45, packet_rate_hz=40, impairments=faults)
    ).capture
    blur = 0.03 * np.sin(capture.t / 7) ** 8 * rng.standard_normal(len(capture))
    steps = 0.1 * np.round(rng.normal(0, 2, len(capture)))
    steps[::97] -= 7  # a very faint packet
    capture.csi *= np.exp(steps + blur).astype(np.float32)[:, None, None]
    assert_same_streams(name, capture)


@every_backend
def test_packets_just_before_a_bin_are_placed_alike(name, noise):
    t = np.arange(1, 100) / 20 - np.linspace(0, 2e-7, 99)
    assert_same_streams(name, Capture(t, 1 + 0.1 * noise(99, 1, 8, dtype=np.complex64)))


# Between them, these rooms bring each constant into play. tools/twin_trial.py checks that.
HARSH = replace(
    ESP32,
    smooth_noise=0.004,
    flurries_per_min=3,
    jumps_per_min=2,
    gain_steps_per_min=3,
    interference_period_s=5,
)
FIDGETS = [(20 + 20.3 * n, 1 + n % 3) for n in range(8)]
ROOMS = {
    "restless": Scene(70, [SLEEPER], impairments=replace(ESP32, outages=[(29.6, 2.6)])),
    "three antennas": Scene(70, [SLEEPER], antennas=3, tones=30, impairments=ESP32),
    "long pause": Scene(250, [replace(SLEEPER, pauses=[(70, 160)], turns=[(215, 3)])]),
    "every pace": Scene(
        200,
        [Person(4.2, [(50, 22), (100, 50), (150, 8)], strength_db=-12, sighs_per_min=3)],
        impairments=ESP32,
    ),
    "faint": Scene(
        200,
        [Person(strength_db=-30, pauses=[(50, 20), (110, 25)], waking=[(140, 50)])],
        impairments=HARSH,
    ),
    "fidgeting": Scene(
        200,
        [Person(strength_db=-12, turns=FIDGETS, pauses=[(t + 11, 8) for t, _ in FIDGETS[::2]])],
        snr_db=35,
    ),
    "gasping": Scene(
        150,
        [
            Person(
                depth_mm=2,
                pauses=[(25 + 25 * n, 6) for n in range(5)],
                recovery_depth=4.5,
                strength_db=-12,
            )
        ],
        snr_db=35,
    ),
    "empty": Scene(100, [], impairments=replace(HARSH, gain_drift_db=0.5)),
}


T = np.arange(5000) / 25


def wave(rate_bpm):
    return np.sin(2 * np.pi * np.cumsum(np.broadcast_to(rate_bpm, T.shape)) / 60 / 25)


def made_up(level, *shapes):
    """Real amplitudes, in which each of `shapes` moves one cosine across the tones."""
    cosines = np.cos(np.pi * np.outer(range(1, len(shapes) + 1), np.arange(16) + 0.5) / 16)
    noise = np.random.default_rng(0).normal(0, 2e-3, (len(T), 16))
    return Capture(T, np.exp(level)[:, None] * (1 + np.transpose(shapes) @ cosines + noise))


def jolts_of_growing_size():
    jolts = (T**1.2 % 21 < 3) * 0.004 * 1.004**T
    return made_up(0.008 * wave(13), 0.001 * wave(13), jolts)


def sighs_of_growing_size():
    chest = wave(13) * (1 + (T % 40 > 37) * 2 * 1.004**T)
    return made_up(0.004 * chest, 0.002 * chest)


def sleepers_who_cross():
    """Their paces and the ways in which they show pass each other, so their order is in doubt."""
    one, other, angle = wave(14 + 3 * np.sin(T / 9)), wave(15 - 3 * np.sin(T / 13)), 1.1 * (T // 7)
    turned = 0.002 * (one + 0.9j * other) * np.exp(1j * angle)
    return made_up(0.006 * one + 0.003 * other, turned.real, turned.imag)


MADE_UP = {
    "jolts": jolts_of_growing_size,
    "sighs": sighs_of_growing_size,
    "crossing": sleepers_who_cross,
}


@cache
def room(name):
    if name in MADE_UP:
        return seconds(MADE_UP[name]())
    return seconds(simulate(replace((ROOMS | COUPLES)[name], packet_rate_hz=25)).capture)


def assert_same_looks(name, all_seconds, window_s=30, projected=False):
    link = stream_history(name, *all_seconds[0][2].shape[1:])
    both = observer(name, window_s), observer("reference", window_s)
    for second in all_seconds:
        link.add_second(*second)
        if second[0] < 10 or second[0] % 7 == 0:  # A second may lack its look.
            continue
        size = len(link.recent[0])
        projection = (np.eye(size) - 0.5 / size).astype(np.float32) if projected else None
        found, expected = (each.look(link, projection) for each in both)
        np.testing.assert_allclose(found[0], expected[0], atol=3e-3)
        np.testing.assert_allclose(np.hstack(found[1:4]), np.hstack(expected[1:4]), rtol=3e-3)
        for waveform, wanted in zip(found[4:], expected[4:], strict=True):
            aligned = np.sign(waveform @ wanted) * waveform
            np.testing.assert_allclose(aligned, wanted, atol=3e-3 * abs(wanted).max())


LONG = ["long pause", "every pace", "fidgeting", "gasping", "jolts", "sighs"]


@every_backend
@pytest.mark.parametrize(
    ("room_name", "window_s", "projected"),
    [
        *((each, 30, False) for each in ROOMS if each not in LONG),
        *(pytest.param(each, 30, False, marks=pytest.mark.long) for each in LONG),
        ("restless", 10.3, True),
    ],
)
def test_lines_and_chests_are_followed_alike(name, room_name, window_s, projected):
    assert_same_looks(name, room(room_name), window_s, projected)


@every_backend
@holds_for(0.93, seeds=6)
def test_two_tones_are_followed_alike(name, seed):
    """They leave so few streams that rounding can decide which of them is the chest."""
    scene = Scene(40, [SLEEPER], tones=2, packet_rate_hz=25, impairments=ESP32, seed=seed)
    assert_same_looks(name, seconds(simulate(scene).capture))


PARTNER = Person(17, strength_db=-17, angle_deg=-40)
COUPLES = {
    "alone": Scene(60, [Person(12, strength_db=-15, depth_mm=12)], impairments=ESP32),
    "on three antennas": Scene(60, [Person(12, strength_db=-15), PARTNER], antennas=3),
    "turning": Scene(
        200,
        [Person(12, strength_db=-15, turns=[(50, 3), (120, 3)]), replace(PARTNER, turns=[(80, 3)])],
        impairments=ESP32,
    ),
    "faint partner": Scene(120, [SLEEPER, replace(PARTNER, strength_db=-36)], impairments=HARSH),
}


@every_backend
@pytest.mark.parametrize("couple", [*COUPLES, "crossing"])
def test_sleepers_are_separated_alike(name, couple):
    link = stream_history(name, *room(couple)[0][2].shape[1:])
    with kernels.use_backend(name):
        both = auto.separator(), twins.Separator()
    for second in room(couple):
        if link.add_second(*second)[0] >= 10:
            found, expected = (each.separate(link, second[0] % 70) for each in both)
            assert [own is None for own in found] == [own is None for own in expected]
            for own, wanted in zip(found, expected, strict=True):
                if own is not None:
                    np.testing.assert_allclose(own, wanted, atol=3e-3)


@pytest.mark.parametrize("name", kernels.backends())
@pytest.mark.parametrize("value", [0, 1e-30, 1e3])
def test_packets_that_stand_still_give_finite_findings(name, value):
    link, csi = stream_history(name, 1, 52), np.full((10, 1, 52), value, np.complex64)
    for end_s in range(1, 41):
        link.add_second(end_s, end_s - 1 + np.arange(10) / 10, csi)
    found = observer(name, 30).look(link, None)
    assert all(np.isfinite(part).all() for part in found)
    with kernels.use_backend(name):
        own, partner = auto.separator().separate(link, 40)
    assert np.isfinite(own).all() and partner is None


def network(name, least=(3,), most=(3,), layers=(((3, 4), (4,)), ((4, 2), (2,)))):
    """Of arrays with these shapes, which hold ones."""
    ones = partial(np.ones, dtype=np.float32)
    with kernels.use_backend(name):
        return auto.network(-ones(least), ones(most), [(ones(w), ones(b)) for w, b in layers])


@pytest.mark.parametrize("name", kernels.backends())
def test_a_network_takes_only_its_own_number_of_features(name):
    run = network(name).run
    assert run(np.float32([9, -1, -0.5])) == pytest.approx([1 / (1 + np.exp(-3))] * 2)
    for shape in [(0,), (2,), (4,), (1, 3), (3, 3)]:
        with pytest.raises(WibreathError, match="takes 3 features"):
            run(np.zeros(shape, np.float32))


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"most": (2,)}, "bound for each feature"),
        ({"least": (1, 3), "most": (1, 3)}, "bound for each feature"),
        ({"layers": []}, "at least one layer"),
        ({"layers": [((4, 2), (2,))]}, r"layer 0 .* \(3, outputs\)"),
        ({"layers": [((3, 2), (5,))]}, r"not \(3, 2\) and \(5,\)"),
        ({"layers": [((3, 1), (1, 1))]}, "layer 0"),
        ({"layers": [((3, 0), (0,))]}, "layer 0"),
        ({"layers": [((3, 4), (4,)), ((5, 2), (2,))]}, r"layer 1 .* \(4, outputs\)"),
    ],
)
def test_a_network_whose_arrays_do_not_fit_is_refused(name, shapes, message):
    with pytest.raises(WibreathError, match=message):
        network(name, **shapes)


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
def test_windows_of_any_sign_and_offset_join_into_one_trace(name):
    with kernels.use_backend(name):
        trace = auto.trace()
    wave, pieces = np.sin(np.arange(900, dtype=np.float32) / 6), []
    for stop, sign in [(300, 1), (310, -1), (310, 1), (345, -1), (346, 1)]:
        pieces.append(trace.extend(stop - 1, sign * wave[stop - 300 : stop], False))
    assert pieces.pop(2) is None
    t, values = map(np.concatenate, zip(*pieces, strict=True))
    np.testing.assert_allclose(t, np.arange(340) / 10)
    np.testing.assert_allclose(values, wave[:340], atol=1e-6)

    _, shifted = trace.extend(365, 1 + wave[66:366], False)
    np.testing.assert_allclose(shifted - wave[340:360], np.minimum(np.arange(1, 21) / 10, 1), 1e-4)
    assert trace.extend(399, -wave[100:400], True)[1][-1] == -wave[393]
    assert trace.extend(899, wave[700:], False)[0][0] == 70


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
def test_only_the_last_20_s_tell_a_windows_sign(name):
    with kernels.use_backend(name):
        trace = auto.trace()
    window = np.ones(400, np.float32)
    trace.extend(399, window.copy(), False)
    window[:180] = -100
    assert trace.extend(409, window, False)[1][-1] == 1


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
@pytest.mark.parametrize(("patterns", "kept"), [(4, 4), (5, 20)])
def test_a_chip_that_repeats_up_to_four_patterns_is_frozen(name, noise, patterns, kept):
    with kernels.use_backend(name):
        buffer = auto.packet_buffer(1, 5, 99)
    buffer.expect(0, 0, 0, np.inf)
    buffer.add(
        np.arange(20.0), noise(patterns, 1, 5, dtype=np.complex64)[np.arange(20) % patterns], 0
    )
    assert len(buffer.take()[0]) == kept


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
def test_the_buffer_keeps_ordinary_packets_and_counts_the_rest(name):
    csi = np.random.default_rng(0).integers(1, 99, (9, 1, 5)).astype(np.complex64)
    csi[1, 0, 2], csi[2, 0, 4], csi[4], csi[5] = np.nan, complex(0, -np.inf), csi[0], 0
    with kernels.use_backend(name):
        buffer = auto.packet_buffer(1, 5, 3)
    buffer.expect(0, 0, 0, 4)
    assert buffer.add(np.arange(9.0), csi, 0) == 4
    buffer.expect(0, 0, 3, np.inf)
    assert buffer.add(np.arange(9.0), csi, 4) == 9
    assert buffer.add(np.array([7.5, 9]), csi, 0) == 0
    t, kept, dropped = buffer.take()
    assert (t.tolist(), dropped) == ([0, 3, 6], (2, 2, 2))
    np.testing.assert_array_equal(kept, csi[[0, 3, 6]])

    buffer.expect(100, 10, 10.5, 11)
    packet = 2 * csi[0]
    declined = [(100.4, packet), (101.0, packet), (np.nan, packet), ("100.6", packet)]
    declined += [(100.6, other) for other in (packet.T, packet.astype(complex), packet[None], None)]
    assert not any(buffer.offer(*each) for each in declined)
    assert buffer.offer(100.75, packet[0])
    assert (buffer.take()[0].tolist(), buffer.latest_s) == ([10.75], 10.75)
