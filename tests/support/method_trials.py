"""Simulated trials behind the methods' tests. Run this file for the figures in docs/methods.md."""

from unittest import mock

import numpy as np

from wibreath.methods import published_class
from wibreath.methods.base import Window
from wibreath.methods.published import respirfi
from wibreath.methods.published.polarity import slope_sign
from wibreath.sim import Person, Scene, Walker, simulate

INTEL_5300 = {"antennas": 3, "tones": 30, "carrier_ghz": 5.785}
# Strips from 1 m to 2 m beside and behind someone who sits at (0.85, 1).
WALKWAYS = [((-1.15, 2), (2.85, 3)), ((1.85, 0.5), (2.85, 3)), ((-1.15, 0.5), (-0.15, 3))]


def window_of(capture, end_s, length_s=None):
    start_s = end_s - (length_s or end_s)
    first, stop = np.searchsorted(capture.t, [start_s, end_s])
    return Window(capture.t[first:stop], capture.csi[first:stop], capture.freq_hz, start_s, end_s)


def estimate(method, scene, **options):
    """The estimate for a scene as one window, and the scene's truth."""
    simulation = simulate(scene)
    window = window_of(simulation.capture, scene.duration_s)
    return published_class(method)(**options).estimate(window), simulation.truth


def someone(seed, **fixed):
    """A person at a random rate and place, and at a random point of the Fresnel zone."""
    rng = np.random.default_rng([seed, 1])
    drawn = {
        "rate_bpm": rng.uniform(11, 23),
        "ie_ratio": rng.uniform(0.4, 1),
        "angle_deg": rng.uniform(25, 65) * rng.choice([-1, 1]),
        "distance_m": rng.uniform(2, 4),
        "extra_path_m": rng.uniform(0, 0.12),
    }
    return Person(**{**drawn, **fixed})


def rate_error(method, seed, **scene):
    person = someone(seed)
    result, _ = estimate(method, Scene(30, [person], seed=seed, **{**INTEL_5300, **scene}))
    return abs(result.rate_bpm - person.rate_bpm)


def respirfi_trial(seed, bandwidth_mhz=160, **scene):
    """Signed correlation with the chest, whether polarity was claimed, I:E and rate errors."""
    person = someone(seed)
    scene = Scene(15, [person], bandwidth_mhz=bandwidth_mhz, seed=seed, **scene)
    result, truth = estimate("respirfi", scene)
    t, value = result.waveform
    return (
        np.corrcoef(value, truth.waveform(t))[0, 1],
        result.details["polarity"] == "known",
        abs((result.details["ie_ratio"] or np.nan) / person.ie_ratio - 1),
        abs(result.rate_bpm - person.rate_bpm),
    )


def rosense_error(seed, walkers, packet_rate_hz=100):
    """In the paper's layout: a 1.7 m link at 5.24 GHz, with the person 1 m from it."""
    person = someone(seed, position_m=(0.85, 1), variability=0.05)
    scene = Scene(
        60,
        [person],
        walkers,
        transmitter_m=(1.7, 0),
        packet_rate_hz=packet_rate_hz,
        seed=seed,
        **{**INTEL_5300, "carrier_ghz": 5.24},
    )
    result, truth = estimate("rosense", scene)
    return abs(result.rate_bpm - float(truth.rate_bpm(60, window_s=60)))


def walkers_nearby(count):
    return [Walker(area_m=area) for area in WALKWAYS[:count]]


def angle_error(seed, **scene):
    person = someone(seed)
    result, _ = estimate("beamforming", Scene(30, [person], seed=seed, **{**INTEL_5300, **scene}))
    return abs(result.details["angle_deg"] - person.angle_deg)


def both_found(seed, **scene):
    """Whether two people, and no third, are each found within 1 bpm and 5 degrees."""
    rng = np.random.default_rng([seed, 2])
    slow = someone(seed, rate_bpm=rng.uniform(9, 14))
    other_side_deg = -np.sign(slow.angle_deg) * rng.uniform(15, 60)
    fast = someone(seed + 1000, rate_bpm=rng.uniform(18, 26), angle_deg=other_side_deg)
    scene = Scene(30, [slow, fast], seed=seed, **{**INTEL_5300, **scene})
    found = estimate("beamforming", scene)[0].details["people"]
    found.sort(key=lambda person: person["rate_bpm"])
    return len(found) == 2 and all(
        abs(one["rate_bpm"] - true.rate_bpm) <= 1 and abs(one["angle_deg"] - true.angle_deg) <= 5
        for one, true in zip(found, scene.people, strict=True)
    )


def algorithm_1_alone(amplitude, groups, _):
    return slope_sign(amplitude.mean(1), groups), True


def main(seeds=range(100, 150)):
    def show(label, values):
        least, mean, most = (f(values) for f in (np.nanmin, np.nanmean, np.nanmax))
        print(f"{label:58} mean {mean:6.3f}  least {least:6.3f}  most {most:6.3f}", flush=True)

    for label, scene in {
        "160 MHz": {"tones": 1992},
        "160 MHz, no direct path": {"tones": 484, "multipath_db": 6},
        "20 MHz": {"bandwidth_mhz": 20, "carrier_ghz": 5.57},
    }.items():
        correlation, known, ie, error = np.transpose([respirfi_trial(s, **scene) for s in seeds])
        show(f"respirfi, {label}: size of correlation", np.abs(correlation))
        show(f"respirfi, {label}: polarity right", known * (correlation > 0))
        show(f"respirfi, {label}: polarity wrong", known * (correlation < 0))
        show(f"respirfi, {label}: bpm off", error)
        if label == "160 MHz":
            show(f"respirfi, {label}: I:E off", ie)
    with mock.patch.object(respirfi, "inhalation_sign", algorithm_1_alone):
        right = [respirfi_trial(s, tones=484)[0] > 0 for s in seeds]
    show("respirfi, 160 MHz, Algorithm 1 alone: polarity right", right)
    for count in (1, 2, 3):
        show(
            f"rosense, {count} near: bpm off",
            [rosense_error(s, walkers_nearby(count)) for s in seeds],
        )
        show(f"rosense, {count} anywhere: bpm off", [rosense_error(s, count) for s in seeds])
        far = [rate_error("rosense", s, walkers=count) for s in seeds]
        show(f"rosense, {count} anywhere, person far, 30 s: bpm off", far)
        far = [rate_error("rosense", s, walkers=count, carrier_ghz=2.437) for s in seeds]
        show(f"rosense, {count} anywhere, person far, 30 s, 2.4 GHz: bpm off", far)
    show("beamforming: degrees off", [angle_error(s) for s in seeds])
    show("beamforming: both found", [both_found(s) for s in seeds])
    for method in ("beamforming", "conjugate", "antenna-ga", "farsense"):
        show(f"{method}: bpm off", [rate_error(method, s) for s in seeds])


if __name__ == "__main__":
    main()
