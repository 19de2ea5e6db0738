"""The review's kernels against their twins on every backend, and against onnxruntime."""

from functools import cache

import numpy as np
import pytest

from wibreath import WibreathError, kernels
from wibreath.kernels import auto
from wibreath.review.model import FEATURES, SHIPPED_MODEL
from wibreath.review.stretch import Hindsight, Stretch
from wibreath.sim import Impairments, Person, Scene, simulate
from wibreath.state.model_file import read_model

SLEEPER = Person(strength_db=-20, variability=0.1, pauses=[(90, 20)], turns=[(50, 4)], echoes=2)
FAULTS = Impairments(smooth_noise=0.01, flurries_per_min=2, jumps_per_min=2, outages=[(30, 2.5)])
MODEL = read_model(SHIPPED_MODEL, FEATURES, Hindsight._fields)


@cache
def stretch(antennas=1, tones=52, seed=0):
    scene = Scene(
        161,
        [SLEEPER],
        antennas=antennas,
        tones=tones,
        packet_rate_hz=15,
        impairments=FAULTS,
        seed=seed,
    )
    capture, streams = simulate(scene).capture, auto.stream_history(antennas, tones, 180, 5)
    for end_s in range(1, 161):
        if (own := np.floor(capture.t) == end_s - 1).any():
            streams.add_second(end_s, capture.t[own], capture.csi[own])
    history, heard, (_, _, tone_noise), *_ = streams.recent
    return Stretch(history.copy(), heard.copy(), tone_noise.copy())


def network():
    return auto.review_network(MODEL.weights["filters"], MODEL.layers)


@pytest.mark.parametrize(
    ("antennas", "tones", "length_s"), [(1, 52, 160), (1, 52, 20), (3, 30, 97), (1, 2, 41)]
)
def test_the_same_waves_are_found(backend, antennas, tones, length_s):
    part = stretch(antennas, tones).last(length_s)
    slopes, of_waves, of_seconds = auto.find_waves(*part)
    with kernels.use_backend("reference"):
        expected = auto.find_waves(*part)
    signs = np.where((slopes * expected[0]).sum(axis=1, keepdims=True) < 0, -1, 1)
    np.testing.assert_allclose(signs * slopes, expected[0], atol=0.01, rtol=2e-3)
    moving = slopes.any(axis=1)  # Two tones have too few shapes to fill every wave.
    np.testing.assert_allclose(of_waves[moving], expected[1][moving], atol=2e-3)
    np.testing.assert_allclose(of_seconds, expected[2], atol=2e-3)


@pytest.mark.parametrize(("length_s", "loudness"), [(160, 1), (97, 1), (20, 1), (60, 3000)])
def test_the_shipped_model_answers_as_in_onnxruntime(backend, length_s, loudness):
    onnxruntime = pytest.importorskip("onnxruntime")
    slopes, *features = auto.find_waves(*stretch().last(length_s))
    inputs = loudness * slopes, *features
    session = onnxruntime.InferenceSession(SHIPPED_MODEL)
    named = {name.name: each[None] for name, each in zip(session.get_inputs(), inputs, strict=True)}
    np.testing.assert_allclose(network().run(*inputs), session.run(None, named)[0][0], atol=2e-4)


@pytest.mark.long
def test_such_answers_hold_a_sleeper_a_turn_and_a_pause():
    """In these noisy rooms, the three have mean chances of about 0.82, 0.62 and 0.38."""
    answers = [network().run(*auto.find_waves(*stretch(seed=seed))) for seed in range(20)]
    said = Hindsight(*np.mean(answers, axis=0).T)
    assert said.in_bed[20] > 0.58 and said.moving[52] > 0.4 and said.pause[100] > 0.16
    assert max(said.moving[130], said.pause[70]) < 0.1


@pytest.mark.parametrize("value", [0, 1e-30, 1e3])
def test_streams_that_stand_still_hold_nobody(backend, value):
    still = Stretch(*(np.full_like(each, value) for each in stretch()))
    said = Hindsight(*network().run(*auto.find_waves(*still._replace(heard=stretch().heard))).T)
    assert said.in_bed.max() < 0.5


@pytest.mark.parametrize(
    "damage",
    [
        lambda filters, layers: (filters[1:], layers),
        lambda filters, layers: (filters[:, 1:], layers),
        lambda filters, layers: (filters, layers[:-1]),
        lambda filters, layers: (filters, [*layers[:-1], (layers[-1][0][:, 1:], layers[-1][1])]),
    ],
)
def test_a_model_of_another_shape_is_refused(damage):
    with pytest.raises(WibreathError, match="does not have the layers"):
        auto.review_network(*damage(MODEL.weights["filters"], MODEL.layers))
