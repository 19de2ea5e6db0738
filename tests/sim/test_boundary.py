import math

import numpy as np
import pytest
from scipy import optimize, special

from wibreath import Capture, WibreathError, sim
from wibreath.methods.base import Window
from wibreath.methods.published.conjugate import Conjugate
from wibreath.sim.boundary import FARTHEST_M, Site, margin_db, measure_snr_db, usable_distance_m

ROOMS = 700
HEIGHT_M = 0.3


def conjugate_hits(site, distance_m, seed):
    """In one simulated room, with the site turned at random and the transmitter at a distance."""
    rng = np.random.default_rng(seed)
    turn = np.exp(2j * np.pi * rng.random())
    away = complex(*site.transmitter_m[:2])
    transmitter = turn * away / abs(away) * math.sqrt(distance_m**2 - HEIGHT_M**2)
    receiver = turn * complex(*site.receiver_m[:2]) + rng.normal(0, 0.02)
    rate_bpm = rng.uniform(9, 21)
    sleeper = sim.Person(
        rate_bpm, position_m=(0, 0), lying_height_m=HEIGHT_M, depth_mm=site.depth_mm
    )
    scene = sim.Scene(
        site.window_s,
        [sleeper],
        antennas=2,
        tones=30,
        carrier_ghz=site.carrier_ghz,
        packet_rate_hz=site.packet_rate_hz,
        snr_db=site.snr_db - 30 * math.log10(abs(transmitter - receiver)),
        transmitter_m=(transmitter.real, transmitter.imag),
        receiver_m=(receiver.real, receiver.imag),
        path_loss_exponent=3,
        impairments=sim.Impairments(drift=0, bits=None),
        seed=seed,
    )
    capture = sim.simulate(scene).capture
    estimate = Conjugate().estimate(Window(capture.t, capture.csi, None, 0, site.window_s))
    return abs(estimate.rate_bpm - rate_bpm) <= 1


def half_way_m(distances_m, hits):
    """Where a logistic curve through the outcomes crosses one half."""
    (middle, _), _ = optimize.curve_fit(
        lambda x, middle, slope: special.expit(slope * (middle - x)),
        np.log(distances_m),
        hits,
        p0=[np.log(distances_m).mean(), 1],
    )
    return math.exp(middle)


@pytest.mark.parametrize(
    ("transmitter_m", "receiver_m"),
    [((-2, 0, 0.5), (1, 0, 0.5)), ((0, 2, 0.5), (1, 0, 0.5)), ((0, 2, 0.5), (2.5, 0, 0.5))],
)
def test_boundary_is_where_conjugate_fails_in_half_of_the_rooms(transmitter_m, receiver_m):
    site = Site(transmitter_m, receiver_m, packet_rate_hz=10, snr_db=42)
    predicted_m = usable_distance_m(site)
    distances_m = predicted_m * np.geomspace(0.5, 2, ROOMS)
    hits = [conjugate_hits(site, metres, seed) for seed, metres in enumerate(distances_m)]
    found_m = half_way_m(distances_m, hits)
    print(f"predicted {predicted_m:.2f} m, found {found_m:.2f} m")
    assert predicted_m == pytest.approx(found_m, rel=0.27)


def test_boundary_shrinks_as_the_receiver_moves_away():
    usable_m = [usable_distance_m(Site(receiver_m=(x, 0, 0.5))) for x in (0.5, 1, 1.5, 2, 2.5)]
    assert (np.diff(usable_m) < 0).all()


def test_margin_is_zero_on_the_boundary():
    across_m = math.sqrt(usable_distance_m(Site()) ** 2 - HEIGHT_M**2)
    inside, on, outside = margin_db(
        Site(), transmitter_m=[(-k * across_m, 0, 0.5) for k in (0.9, 1, 1.1)]
    )
    assert inside > 0 > outside
    assert on == pytest.approx(0, abs=0.01)


def test_ten_times_the_packets_gain_ten_decibels():
    assert margin_db(Site(packet_rate_hz=1000)) - margin_db(Site()) == pytest.approx(10)


def test_boundary_at_the_extremes():
    assert usable_distance_m(Site(snr_db=-20)) is None
    assert usable_distance_m(Site(snr_db=120)) == FARTHEST_M


@pytest.mark.parametrize(("snr_db", "antennas", "people"), [(15, 1, []), (28, 3, [sim.Person()])])
def test_noise_is_measured_with_or_without_a_sleeper(snr_db, antennas, people):
    faults = sim.Impairments(bits=None)
    # Reflections would move the channel's power, and so the true SNR, by up to a decibel.
    scene = sim.Scene(
        60, people, antennas=antennas, snr_db=snr_db, static_paths=0, impairments=faults
    )
    assert measure_snr_db(sim.simulate(scene).capture) == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize(
    ("seconds", "cause"), [(0, "needs 10 s"), (5, "needs 10 s"), (20, "frozen")]
)
def test_noise_cannot_be_measured_on_a_short_or_frozen_capture(seconds, cause):
    t = np.arange(10 * seconds) / 10
    with pytest.raises(WibreathError, match=cause):
        measure_snr_db(Capture(t, np.ones((len(t), 8))))
