"""The default method's kernels against their twins, on every backend."""

from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest

from wibreath import WibreathError, kernels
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


def stream_history(name, antennas, tones, history_s=180):
    with kernels.use_backend(name):
        return auto.stream_history(antennas, tones, history_s, 5)


def observer(name, window_s):
    with kernels.use_backend(name):
        return auto.observer(spectrum_for((5, 40), window_s), int(2 * window_s))


@every_backend
@pytest.mark.parametrize(
    ("antennas", "tones", "packet_rate_hz"),
    [(1, 52, 100), (3, 30, 33), (6, 9, 17), (1, 2, 2.5), (2, 131, 1.2)],
)
def test_packets_become_the_same_streams_through_gaps(name, antennas, tones, packet_rate_hz):
    faults = replace(ESP32, outages=[(0, 0.25), (2.5, 2.2), (6.4, 7), (15.3, 0.6)])
    scene = Scene(
        19, antennas=antennas, tones=tones, packet_rate_hz=packet_rate_hz, impairments=faults
    )
    capture = simulate(scene).capture
    quarters = np.random.default_rng(0).integers(4, size=(len(capture), antennas, 1))
    capture.csi *= (1j**quarters).astype(np.complex64)
    link, twin = (stream_history(each, antennas, tones, 9) for each in (name, "reference"))
    for second in seconds(capture):
        assert link.add_second(*second) == pytest.approx(twin.add_second(*second))
        (history, heard, qualities, *counts), expected = link.recent, twin.recent
        np.testing.assert_allclose(history, expected[0], atol=5e-5)
        np.testing.assert_array_equal(heard, expected[1])
        np.testing.assert_allclose(qualities, expected[2], rtol=2e-3, atol=1e-9)
        assert counts == pytest.approx(expected[3:])


@cache
def room(antennas, tones):
    faults = replace(ESP32, outages=[(29.6, 2.6)])
    scene = Scene(
        70, [SLEEPER], antennas=antennas, tones=tones, packet_rate_hz=30, impairments=faults
    )
    return seconds(simulate(scene).capture)


def looks(name, antennas, tones, window_s, projected=False):
    """A backend's observations beside its twin's, of the same streams. Some seconds lack one."""
    link = stream_history(name, antennas, tones)
    both = observer(name, window_s), observer("reference", window_s)
    for second in room(antennas, tones):
        link.add_second(*second)
        if second[0] >= 10 and second[0] % 3:
            size = len(link.recent[0])
            projection = (np.eye(size) - 0.5 / size).astype(np.float32) if projected else None
            yield [each.look(link, projection) for each in both]


@every_backend
@pytest.mark.parametrize(
    ("antennas", "tones", "window_s", "projected"),
    [(1, 52, 30, False), (1, 52, 30, True), (3, 30, 30, False), (1, 2, 10.3, False)],
)
def test_lines_and_chests_are_followed_alike(name, antennas, tones, window_s, projected):
    for found, expected in looks(name, antennas, tones, window_s, projected):
        np.testing.assert_allclose(found[0], expected[0], atol=0.02)
        np.testing.assert_allclose(np.hstack(found[1:4]), np.hstack(expected[1:4]), rtol=0.01)
        for waveform, wanted in zip(found[4:], expected[4:], strict=True):
            np.testing.assert_allclose(np.sign(waveform @ wanted) * waveform, wanted, atol=0.02)


def test_those_looks_meet_a_movement_breaths_and_a_pause():
    measures = np.array([found[3] for found, _ in looks(kernels.backends()[0], 1, 52, 30)])
    rate_bpm, _, still_s, _, _, settled_s, _ = measures.T
    assert (np.diff(settled_s) < 0).any()
    assert still_s.max() > 10
    assert rate_bpm[6] == pytest.approx(SLEEPER.rate_bpm, abs=1)


@every_backend
@pytest.mark.parametrize(("antennas", "people"), [(1, 1), (1, 2), (3, 2)])
def test_sleepers_are_separated_alike(name, antennas, people):
    sleepers = [Person(12, strength_db=-15), Person(17, strength_db=-17, angle_deg=-40)][:people]
    scene = Scene(60, sleepers, antennas=antennas, packet_rate_hz=30, impairments=ESP32)
    link = stream_history(name, antennas, 52)
    with kernels.use_backend(name):
        both = auto.separator(), twins.Separator()
    for second in seconds(simulate(scene).capture):
        if link.add_second(*second)[0] >= 10:
            found, expected = (each.separate(link, second[0]) for each in both)
            assert [own is None for own in found] == [own is None for own in expected]
            for own, wanted in zip(found, expected, strict=True):
                if own is not None:
                    np.testing.assert_allclose(own, wanted, atol=0.01)
    assert sum(own is not None for own in found) == people


@pytest.mark.parametrize("name", kernels.backends())
@pytest.mark.parametrize("value", [0, 1e-30, 1e3])
def test_packets_that_stand_still_give_finite_findings(name, value):
    link, csi = stream_history(name, 1, 52), np.full((10, 1, 52), value, np.complex64)
    for end_s in range(1, 41):
        link.add_second(end_s, end_s - 1 + np.arange(10) / 10, csi)
    assert all(np.isfinite(part).all() for part in observer(name, 30).look(link, None))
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
