"""The default method's kernels against their twins, on every backend."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from wibreath import kernels
from wibreath.kernels import _auto
from wibreath.kernels._spectrum import spectrum_for
from wibreath.kernels.reference import auto as twins
from wibreath.sim import Impairments, Person, Scene, simulate

ESP32 = Impairments(gain_rung_db=1, truncates=True, image_db=-30, bursts_per_min=6)
SLEEPER = Person(strength_db=-14, variability=0.1, pauses=[(40, 14)], movements=[(20, 2)], echoes=2)

every_backend = pytest.mark.parametrize("name", kernels.backends()[:-1])


def seconds(capture):
    edges = np.searchsorted(capture.t, np.arange(int(capture.duration_s) + 1))
    return [
        (capture.t[a:b], capture.csi[a:b], s) for s, (a, b) in enumerate(pairwise(edges)) if b > a
    ]


def described(describer, capture):
    quality, found = np.array([1, 1, 0], np.float32), []
    for t, csi, start_s in seconds(capture):
        found.append((*describer.describe(t, csi, start_s, quality), quality.copy()))
    means, weights, qualities = zip(*found, strict=True)
    return np.hstack(means), np.hstack(weights), np.array(qualities).T.copy()


@every_backend
@pytest.mark.parametrize(
    ("antennas", "tones", "packet_rate_hz"),
    [(1, 52, 100), (3, 30, 33), (6, 9, 17), (1, 2, 2.5), (2, 131, 1.2)],
)
def test_packets_are_described_alike(name, antennas, tones, packet_rate_hz):
    scene = Scene(
        4, antennas=antennas, tones=tones, packet_rate_hz=packet_rate_hz, impairments=ESP32
    )
    capture = simulate(scene).capture
    quarters = np.random.default_rng(0).integers(4, size=(len(capture), antennas, 1))
    capture.csi *= (1j**quarters).astype(np.complex64)
    with kernels.use_backend(name):
        means, weights, qualities = described(_auto.describer(antennas, tones), capture)
    expected = described(twins.Describer(antennas, tones), capture)
    np.testing.assert_allclose(means, expected[0], atol=2e-5)
    np.testing.assert_allclose(weights, expected[1], rtol=2e-3, atol=1e-5)
    np.testing.assert_allclose(qualities, expected[2], rtol=2e-3, atol=1e-9)


@cache
def room(antennas, tones):
    scene = Scene(
        64, [SLEEPER], antennas=antennas, tones=tones, packet_rate_hz=30, impairments=ESP32
    )
    means, _, qualities = described(twins.Describer(antennas, tones), simulate(scene).capture)
    return np.ascontiguousarray(means), qualities


@cache
def looks(name, antennas, tones, window_s):
    """Every third second from the first look on: the line's findings, and the chest's."""
    history, qualities = room(antennas, tones)
    heard = np.ones(history.shape[1], np.float32)
    heard[300:325] = 0
    with kernels.use_backend(name):
        line, chest = _auto.line_tracker(spectrum_for((5, 40), window_s)), _auto.chest_follower()
    found = []
    for now in range(100, history.shape[1], 30):
        recent = history[:, max(0, now - 10 * int(2 * window_s)) : now]
        of_line = line.look(recent, qualities[:, : now // 10], 30)
        new_samples = 30 if found else now
        of_chest = chest.follow(
            history[:, :now], heard[:now], new_samples, of_line[2], of_line[1][0]
        )
        found.append((of_line, of_chest, line.belief))
    return found


def assert_same_findings(found, expected):
    np.testing.assert_allclose(found[0], expected[0], atol=0.02)
    np.testing.assert_allclose(found[1], expected[1], rtol=0.01)
    sign = np.sign(found[2] @ expected[2])
    np.testing.assert_allclose(sign * found[2], expected[2], atol=0.02)


@every_backend
@pytest.mark.parametrize(
    ("antennas", "tones", "window_s"), [(1, 52, 30), (3, 30, 30), (1, 2, 10.3)]
)
def test_lines_and_chests_are_followed_alike(name, antennas, tones, window_s):
    both = (looks(each, antennas, tones, window_s) for each in (name, "reference"))
    for found, expected in zip(*both, strict=True):
        assert_same_findings(found[0], expected[0])
        assert_same_findings(found[1], expected[1])
        np.testing.assert_allclose(found[2], expected[2], atol=1e-3)


def test_those_looks_meet_a_movement_breaths_and_a_pause():
    measures = np.array([of_chest[1] for _, of_chest, _ in looks("reference", 1, 52, 30)])
    rate_bpm, _, still_s, _, _, settled_s, _ = measures.T
    assert (np.diff(settled_s) < 0).any()
    assert still_s.max() > 10
    assert rate_bpm[5] == pytest.approx(SLEEPER.rate_bpm, abs=1)


@pytest.mark.parametrize("name", kernels.backends())
@pytest.mark.parametrize("value", [0, 1e-30, 1e3])
def test_streams_that_stand_still_give_finite_findings(name, value):
    history = np.full((17, 400), value, np.float32)
    with kernels.use_backend(name):
        line, chest = _auto.line_tracker(spectrum_for((5, 40), 30)), _auto.chest_follower()
    of_line = line.look(history, np.full((3, 40), 1e-16, np.float32), 10)
    of_chest = chest.follow(history, np.ones(400, np.float32), 400, of_line[2], of_line[1][0])
    assert all(np.isfinite(part).all() for part in (*of_line, *of_chest))


@pytest.mark.parametrize("name", [kernels.backends()[0], "reference"])
def test_the_buffer_keeps_ordinary_packets_and_counts_the_rest(name):
    csi = np.random.default_rng(0).integers(1, 99, (9, 1, 5)).astype(np.complex64)
    csi[1, 0, 2], csi[2, 0, 4], csi[4], csi[5] = np.nan, complex(0, -np.inf), csi[0], 0
    with kernels.use_backend(name):
        buffer = _auto.packet_buffer(1, 5, 3)
    buffer.add(np.arange(9.0), csi)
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
