"""The work that is timed, on simulated CSI at the sizes of the papers."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath import Capture, analyze, kernels
from wibreath.arrays import Complex, Real
from wibreath.kernels import auto
from wibreath.kernels.line_tables import spectrum_for
from wibreath.kernels.reference.auto import StreamHistory
from wibreath.kernels.tuning import MEMORY_S
from wibreath.methods import published_class
from wibreath.methods.auto import DEFAULT_BAND_BPM, DEFAULT_WINDOW_S
from wibreath.methods.base import Window
from wibreath.sim import Person, Scene, simulate
from wibreath.state.evidence import BRIDGED_S
from wibreath.state.model import FEATURES, load_model

RATE_HZ = 120
BAND_HZ = (1 / 6, 0.5)
HAMPEL_HALF_WINDOW = 5
LOWESS_SPAN = 0.05
SIMILAR = 0.5
DEFAULT_RATE_HZ = 100
FIRST_LOOK_S = 10
# The antennas, tones and packet rate of a link like that in each method's paper.
METHOD_LINKS = {
    "sa-wisense": (1, 114, 120),
    "respirfi": (1, 500, 50),
    **dict.fromkeys(
        ("rosense", "beamforming", "conjugate", "antenna-ga", "farsense"), (3, 30, 100)
    ),
}
_HOPS = 15


@dataclass(frozen=True)
class Job:
    """One case's work on its data.

    Attributes:
        run: Takes `wibreath.kernels` or its `reference`, and `threads` if `threaded`.
        data: The main input.
        traffic: The bytes that must be read and written, over those of `data`.
        multiply_adds: How many vector lanes of arithmetic the algorithm needs for each real value
            of `data`. None where it has not been counted, which leaves the limit unknown.
        tolerance: The greatest difference between the two results, over their greatest value.
    """

    run: Callable[..., Any]
    data: NDArray
    traffic: float = 2
    multiply_adds: float | None = None
    tolerance: float = 1e-5
    threaded: bool = True


class Case(NamedTuple):
    make: Callable[[int, int], Job]
    streams: int
    samples: int
    note: str = ""


@lru_cache(maxsize=3)
def _room(tones: int, samples: int, rate_hz: float = RATE_HZ, antennas: int = 1) -> Window:
    duration_s = samples / rate_hz
    scene = Scene(
        duration_s,
        people=[Person(strength_db=-20)],
        bandwidth_mhz=40 if tones < 500 else 160,
        tones=min(tones, 2000),
        packet_rate_hz=rate_hz,
        antennas=antennas,
    )
    capture = simulate(scene).capture
    picks = np.sort(np.arange(tones) % capture.csi.shape[2])
    freq_hz = None if capture.freq_hz is None else capture.freq_hz[picks]
    return Window(capture.t, capture.csi.take(picks, axis=2), freq_hz, 0, duration_s)


def _csi(tones: int, samples: int) -> Complex:
    room = _room(tones, samples)
    aligned = kernels.align_packets(room.csi, room.csi[0], np.arange(tones))
    return kernels.resample(room.t, aligned[:, 0].T, room.grid(RATE_HZ))


def _waves(streams: int, samples: int) -> Real:
    """Breathing of either sign in noise, with a spike in one sample of 500."""
    rng = np.random.default_rng(0)
    x = 0.3 * rng.standard_normal((streams, samples), np.float32)
    x += np.outer(rng.uniform(0.5, 1, streams), np.sin(np.arange(samples) / 60)).astype(np.float32)
    x[::3] *= -1
    x.flat[rng.integers(x.size, size=x.size // 500)] += 5
    return x


def _band_cost(samples: int) -> float:
    return 3.5 + math.floor(BAND_HZ[1] * samples / RATE_HZ)


def _ratio(tones: int, samples: int) -> Job:
    x = _csi(tones, samples)
    return Job(lambda k, **kw: k.csi_ratio(x, x[0], **kw), x, multiply_adds=2)


def _antenna_ratio(tones: int, samples: int) -> Job:
    x = _csi(tones, samples)
    other = x[::-1].copy()
    return Job(lambda k, **kw: k.csi_ratio(x, other, **kw), x, traffic=3, multiply_adds=4)


def _amplitude(tones: int, samples: int) -> Job:
    x = _room(tones, samples).csi[:, 0]
    return Job(lambda k, **kw: k.amplitude(x, **kw), x, traffic=1.5, multiply_adds=2)


def _alignment(tones: int, samples: int) -> Job:
    x, places = _room(tones, samples).csi, np.arange(tones)
    return Job(lambda k, **kw: k.align_packets(x, x[0], places, **kw), x, 2, 48, tolerance=1e-4)


def _resampling(tones: int, samples: int) -> Job:
    room = _room(tones, samples)
    x, grid = room.csi[:, 0].T, room.grid(RATE_HZ)
    return Job(lambda k, **kw: k.resample(room.t, x, grid, **kw), x, multiply_adds=2)


def _ssnr(tones: int, samples: int) -> Job:
    x = _csi(tones, samples)
    cost = _band_cost(samples)
    return Job(lambda k, **kw: k.band_ssnr(x, RATE_HZ, BAND_HZ, **kw), x, 1, cost, tolerance=1e-4)


def _fitness(tones: int, samples: int) -> Job:
    x, rng = _csi(tones, samples), np.random.default_rng(0)
    picks, weights = rng.integers(tones, size=(64, 9)), np.exp(6j * rng.random((64, 8)))
    arguments = x, picks[:, :8], weights, picks[:, 8], RATE_HZ, BAND_HZ
    return Job(
        lambda k, **kw: k.population_fitness(*arguments, **kw),
        x,
        traffic=len(np.unique(picks)) / tones,
        multiply_adds=64 * (16 + 4 + _band_cost(samples)) / tones,
        tolerance=1e-4,
    )


def _search(tones: int, samples: int) -> Job:
    x = _csi(tones, samples)
    # Rounding may swap two near-equal individuals, after which the searches part.
    return Job(
        lambda k: k.genetic_search(x, RATE_HZ, BAND_HZ).ssnr, x, tolerance=0.1, threaded=False
    )


def _weight_search(antennas: int, samples: int) -> Job:
    x = _csi(218, 12 * samples)[np.arange(antennas) * 97 % 218, ::12].copy()
    return Job(
        lambda k: k.weight_search(x, 10, BAND_HZ),
        x,
        traffic=1,
        multiply_adds=640 * (2 + (2 + _band_cost(12 * samples)) / (2 * antennas)),
        tolerance=0.05,
        threaded=False,
    )


def _acf(streams: int, samples: int) -> Job:
    x = _waves(streams, samples).cumsum(-1)

    def peaks(k: Any) -> Any:
        return [k.acf_peaks(row) for row in k.acf(x)] if streams > 1 else k.acf_peaks(k.acf(x[0]))

    return Job(peaks, x, multiply_adds=8 * math.log2(samples), tolerance=1e-4, threaded=False)


def _hampel(streams: int, samples: int) -> Job:
    x, half = _waves(streams, samples), HAMPEL_HALF_WINDOW
    return Job(lambda k, **kw: k.hampel(x, half, **kw), x, 2, 12 * half + 8, tolerance=0)


def _savgol(streams: int, samples: int) -> Job:
    x = _waves(streams, samples)
    return Job(lambda k, **kw: k.savgol(x, 11, 3, **kw), x, multiply_adds=11)


def _lowess(streams: int, samples: int) -> Job:
    x = _waves(streams, samples)
    return Job(lambda k, **kw: k.lowess(x, LOWESS_SPAN, **kw), x, 2, LOWESS_SPAN * samples)


def _smooth_packets(tones: int, samples: int) -> Job:
    room = _room(tones, samples)
    x, step = kernels.amplitude(room.csi[:, 0]), 10
    arguments = room.t, x, room.grid(RATE_HZ), 11, 3, LOWESS_SPAN, step
    cost = (LOWESS_SPAN * samples + 12) / step
    return Job(lambda k, **kw: k.smooth_packets(*arguments, **kw), x, 1 + 1 / step, cost)


def _clustering(streams: int, samples: int) -> Job:
    x = _waves(streams, samples)
    return Job(
        lambda k, **kw: k.signed_clustering(k.cosine_similarity(x, **kw), SIMILAR),
        x,
        traffic=1 + streams / samples,
        multiply_adds=streams / 2,
        tolerance=0,
    )


def _whole(run: Callable[[], Any], data: NDArray, tolerance: float = 0.02) -> Job:
    """Work of many kernels, on whichever backend is in use."""
    return Job(lambda _: run(), data, tolerance=tolerance, threaded=False)


def _window(name: str, rate_hz: float) -> Callable[[int, int], Job]:
    def make(tones: int, samples: int) -> Job:
        room, method = _room(tones, samples, rate_hz), published_class(name)
        return _whole(lambda: method().estimate(room).rate_bpm, room.csi)

    return make


def _capture(
    tones: int, samples: int, rate_hz: int = DEFAULT_RATE_HZ, antennas: int = 1
) -> Capture:
    room = _room(tones, samples, rate_hz, antennas)
    return Capture(room.t, room.csi, freq_hz=room.freq_hz)


def method_capture(name: str, tones: int, samples: int) -> Capture:
    antennas, _, rate_hz = METHOD_LINKS[name]
    return _capture(tones, samples, rate_hz, antennas)


def _monitor(name: str) -> Case:
    """A monitor fills its window, and then gives a reading each second."""
    _, usual_tones, rate_hz = METHOD_LINKS[name]
    window_s = published_class(name).default_window_s

    def make(tones: int, samples: int) -> Job:
        capture = method_capture(name, tones, samples)

        def median_rate_bpm() -> float:
            own_window_s = min(window_s, samples / rate_hz - 2)
            readings = analyze(capture, name, window_s=own_window_s, gate=False)
            return median(reading.rate_bpm for reading in readings if reading.rate_bpm)

        return _whole(median_rate_bpm, capture.csi, tolerance=0.05)

    return Case(make, usual_tones, round(window_s + _HOPS) * rate_hz, "`analyze`, each second")


def seconds_of(capture: Capture) -> list[tuple[int, NDArray, NDArray]]:
    """The end of each second, with its times and packets."""
    edges = np.searchsorted(capture.t, np.arange(1, math.ceil(capture.t[-1])))
    pieces = zip(np.split(capture.t, edges), np.split(capture.csi, edges), strict=True)
    return [(end_s, t, csi) for end_s, (t, csi) in enumerate(pieces, 1)]


def _linked(
    work: Callable[[StreamHistory, Iterator[int]], Any], tolerance: float = 0.02
) -> Callable[[int, int], Job]:
    """`work` takes a link, and the ends of the seconds that enter it while it runs over them."""

    def make(tones: int, samples: int) -> Job:
        capture = _capture(tones, samples)
        seconds = seconds_of(capture)

        def run() -> Any:
            link = auto.stream_history(1, tones, MEMORY_S, BRIDGED_S)
            return work(link, (s[0] for s in seconds if link.add_second(*s)[0] >= FIRST_LOOK_S))

        return _whole(run, capture.csi, tolerance)

    return make


def _streams(link: StreamHistory, ends_s: Iterator[int]) -> NDArray:
    deque(ends_s, maxlen=0)
    return link.recent[0]


def _looks(link: StreamHistory, ends_s: Iterator[int]) -> list[NDArray]:
    spectrum = spectrum_for(DEFAULT_BAND_BPM, DEFAULT_WINDOW_S)
    observer = auto.observer(spectrum, int(2 * DEFAULT_WINDOW_S))
    return [observer.look(link, None)[0] for _ in ends_s]


def _separations(link: StreamHistory, ends_s: Iterator[int]) -> list[NDArray | None]:
    separator = auto.separator()
    return [separator.separate(link, end_s)[0] for end_s in ends_s]


def _state_model(_: int, seconds: int) -> Job:
    features = np.random.default_rng(0).random((seconds, len(FEATURES)), np.float32)
    return _whole(lambda: list(map(load_model(None), features)), features, tolerance=1e-4)


def _default(tones: int, samples: int) -> Job:
    capture = _capture(tones, samples)
    return _whole(lambda: [reading.rate_bpm or 0 for reading in analyze(capture)], capture.csi)


CASES = {
    "ratio": Case(_ratio, 218, 1200, "over one tone"),
    "antenna-ratio": Case(_antenna_ratio, 218, 1200),
    "amplitude": Case(_amplitude, 218, 1200),
    "alignment": Case(_alignment, 218, 1200),
    "resampling": Case(_resampling, 218, 1200),
    "ssnr": Case(_ssnr, 218, 1200),
    "fitness": Case(_fitness, 218, 1200, "64 x 8 terms"),
    "search": Case(_search, 218, 1200, "64 x 8 terms x 50 generations"),
    "weight-search": Case(_weight_search, 2, 300, "40 x 30 generations"),
    "acf": Case(_acf, 1, 1200, "with peaks"),
    "hampel": Case(_hampel, 90, 6000, "window 11"),
    "savgol": Case(_savgol, 2000, 1500, "window 11"),
    "lowess": Case(_lowess, 2000, 1500, "span 0.05"),
    "smooth-packets": Case(_smooth_packets, 2000, 1500, "every tenth sample"),
    "clustering": Case(_clustering, 400, 1500, "with similarity"),
    "sa-wisense": Case(_window("sa-wisense", 120), 218, 1200, "a whole 10 s window"),
    "respirfi": Case(_window("respirfi", 100), 2000, 1500, "a whole 15 s window"),
    **{f"{name}-hops": _monitor(name) for name in METHOD_LINKS},
    "streams": Case(_linked(_streams, 1e-3), 52, 6000, "a minute of packets"),
    "observer": Case(_linked(_looks), 52, 6000, "with the streams, each second"),
    "separator": Case(_linked(_separations), 52, 6000, "with the streams, for two sleepers"),
    "state-model": Case(_state_model, 1, 60, "once a second"),
    "auto": Case(_default, 52, 6000, "`analyze` of that minute"),
}
