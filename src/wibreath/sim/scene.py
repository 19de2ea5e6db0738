"""What to simulate. Positions are (x, y) in metres, and times are seconds from the start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from wibreath.arrays import Floats
from wibreath.errors import WibreathError, argument_errors
from wibreath.sim.tones import TONE_SPACING_HZ, tone_indices
from wibreath.type_checks import check_fields, check_range, type_checked

Point = tuple[float, float]
Span = tuple[float, float]

_WEEK_S = 7 * 86400


def _check_spans(name: str, spans: Sequence[Span]) -> None:
    for start_s, duration_s in spans:
        check_range(f"the start of {name}", start_s, 0, _WEEK_S)
        check_range(f"the length of {name}", duration_s, 0.001, math.inf)


def _check_waveform(t: ArrayLike, value: ArrayLike) -> None:
    with argument_errors("a waveform must be two arrays of numbers"):
        t, value = np.asarray(t, dtype=np.float64), np.asarray(value, dtype=np.float64)
    if t.ndim != 1 or t.shape != value.shape or len(t) < 2:
        raise WibreathError(f"a waveform needs a value for each time, not {t.shape}, {value.shape}")
    if not (np.isfinite([t, value]).all() and (np.diff(t) > 0).all()):
        raise WibreathError("a waveform needs finite values at rising times")


@dataclass(frozen=True)
class Person:
    """Someone who sits or lies still and breathes.

    Attributes:
        rate_bpm: Breaths a minute.
        rate_steps: (time_s, rate_bpm) pairs; each rate holds from its time on.
        ie_ratio: Time spent inhaling over time spent exhaling. 1 gives a sine wave.
        depth_mm: Chest travel from full exhalation to full inhalation.
        variability, depth_variability: Coefficient of variation of a breath's length and depth.
        pauses: (start_s, duration_s) pairs, in which the chest stays where it is.
        movements: (start_s, duration_s) pairs, after which the body rests a little elsewhere.
        arrives_s, leaves_s: When a walk of `walk_s` from the door, or to it, starts.
        angle_deg, distance_m: The place as the receiver sees it, unless `position_m` is given.
        lying_height_m: For someone who lies down, how far above the radios the chest is. It then
            moves up and down; otherwise it moves toward them.
        extra_path_m: Added to the path by way of the chest, and to nothing else.
        strength_db: Power of that path over the static channel's. By default from the geometry.
        echoes: Further, weaker paths from the chest by way of the walls.
        wander: How far pace and depth drift over a minute or so, as a share of their usual values.
        sighs_per_min: Breaths that are over twice as deep as usual, and longer.
        rest_share: The part of each breath for which the chest rests after exhaling.
        tremor: RMS of the chest's other movement, such as the heart's, as a share of a breath.
        pause_depth: If set, the person exhales into each pause, and this share of a breath's
            movement goes on during it.
        recovery_depth: Depth of the first breath after a pause. The next few return to 1.
        turns: (start_s, duration_s) pairs, after which the chest shows quite differently.
        trips: (start_s, duration_s) pairs, from getting up and walking out to lying down again.
        waveform: A recorded chest as (t, value), with 1 for `depth_mm`. It takes the place of the
            rate, the shape, the pauses, the shallow spells and the waking.
        shallows: (start_s, duration_s, depth) triples, in which breaths have that share of their
            depth. They end as pauses do, with `recovery_depth`.
        obstruction: From 0 to 1, how far the breaths in those spells and in pauses have two humps,
            as when chest and belly pull against each other.
        waking: (start_s, duration_s) pairs of restless waking, with uneven breaths and jerks.

    >>> from wibreath.sim import Scene, simulate
    >>> sleeper = Person(rate_bpm=12, pauses=[(20, 15)])
    >>> simulate(Scene(people=[sleeper])).truth.state([10, 30]).tolist()
    ['breathing', 'apnea']
    """

    rate_bpm: float = 15.0
    rate_steps: Sequence[tuple[float, float]] = ()
    ie_ratio: float = 0.7
    depth_mm: float = 5.0
    variability: float = 0.0
    depth_variability: float = 0.0
    pauses: Sequence[Span] = ()
    movements: Sequence[Span] = ()
    arrives_s: float | None = None
    leaves_s: float | None = None
    walk_s: float = 6.0
    angle_deg: float = 40.0
    distance_m: float = 3.5
    position_m: Point | None = None
    lying_height_m: float | None = None
    extra_path_m: float = 0.0
    strength_db: float | None = None
    echoes: int = 0
    wander: float = 0.0
    sighs_per_min: float = 0.0
    rest_share: float = 0.0
    tremor: float = 0.0
    pause_depth: float | None = None
    recovery_depth: float = 1.0
    turns: Sequence[Span] = ()
    trips: Sequence[Span] = ()
    waveform: tuple[ArrayLike, ArrayLike] | None = field(default=None, compare=False, repr=False)
    shallows: Sequence[tuple[float, float, float]] = ()
    obstruction: float = 0.0
    waking: Sequence[Span] = ()

    def __post_init__(self) -> None:
        check_fields(
            self,
            ie_ratio=(0.1, 10),
            depth_mm=(0, 100),
            variability=(0, 0.5),
            depth_variability=(0, 1),
            arrives_s=(0, _WEEK_S),
            walk_s=(0.1, 600),
            angle_deg=(-180, 180),
            distance_m=(0.1, 1000),
            lying_height_m=(-10, 10),
            extra_path_m=(-100, 1000),
            strength_db=(-200, 40),
            echoes=(0, 100),
            wander=(0, 0.5),
            sighs_per_min=(0, 10),
            rest_share=(0, 0.8),
            tremor=(0, 1),
            pause_depth=(0, 1),
            recovery_depth=(0.1, 10),
            obstruction=(0, 1),
        )
        arrived_s = 0 if self.arrives_s is None else self.arrives_s + self.walk_s
        check_range("leaves_s", self.leaves_s, arrived_s, _WEEK_S)
        for time_s, rate_bpm in [(0, self.rate_bpm), *self.rate_steps]:
            check_range("a breathing rate", rate_bpm, 1, 120)
            check_range("the time of a step in rate", time_s, 0, _WEEK_S)
        _check_spans("a pause", self.pauses)
        _check_spans("a movement", self.movements)
        _check_spans("a turn", self.turns)
        _check_spans("a trip", self.trips)
        _check_spans("waking", self.waking)
        for start_s, duration_s, depth in self.shallows:
            _check_spans("a shallow spell", [(start_s, duration_s)])
            check_range("the depth of a shallow spell", depth, 0, 1)
        for _, duration_s in self.trips:
            check_range("the length of a trip", duration_s, 2 * self.walk_s, math.inf, "s")
        if self.waveform is not None:
            _check_waveform(*self.waveform)


@type_checked
def pause_run(start_s: float, count: int, *, seed: int = 0) -> list[Span]:
    """Pauses of 12 to 35 s with 10 to 25 s of breathing between them, as in sleep apnea.

    There are `count` of them from `start_s` on, and `seed` draws their lengths.

    >>> pauses = pause_run(60, 3)
    >>> len(pauses), round(pauses[0][0])
    (3, 60)
    >>> sleeper = Person(pauses=pauses)
    """
    check_range("the number of pauses", count, 1, 10_000)
    check_range("seed", seed, 0, math.inf)
    lengths_s, breathing_s = np.random.default_rng(seed).uniform([12, 10], [35, 25], (count, 2)).T
    starts_s = start_s + np.cumsum(lengths_s + breathing_s) - lengths_s - breathing_s
    return list(zip(starts_s.tolist(), lengths_s.tolist(), strict=True))


@dataclass(frozen=True)
class Walker:
    """Someone who walks between random points.

    Attributes:
        start_s, end_s, speed_m_s: When they walk, and how fast.
        area_m: Two opposite corners of where they walk. By default the whole room.
        strength_db: Power of their reflection over the static channel's. By default it follows
            their position, and they also shade the direct path when they cross it.
        repeats_bpm: If set, they stay in one place and repeat an exercise this often.

    >>> from wibreath.sim import Scene, simulate
    >>> simulate(Scene(walkers=[Walker(start_s=20, end_s=30)])).truth.state([10, 25]).tolist()
    ['breathing', 'motion']
    """

    start_s: float = 0.0
    end_s: float = math.inf
    speed_m_s: float = 1.0
    area_m: tuple[Point, Point] | None = None
    strength_db: float | None = None
    repeats_bpm: float | None = None

    def __post_init__(self) -> None:
        check_fields(self, speed_m_s=(0.01, 10), strength_db=(-200, 40), repeats_bpm=(1, 300))
        check_range("start_s", self.start_s, -_WEEK_S, _WEEK_S)
        check_range("end_s", self.end_s, self.start_s, math.inf)


@dataclass(frozen=True)
class Fan:
    """Blades that pass `blade_hz` times a second, on a head that may swing to and fro.

    Attributes:
        swing_period_s: None for a head that stands still.
        position_m, strength_db: Where it is, and its reflection's power over the static channel's.

    >>> from wibreath.sim import Scene, simulate
    >>> simulate(Scene(people=[], fans=[Fan(swing_period_s=8)])).truth.state([10]).tolist()
    ['absent']
    """

    blade_hz: float = 57.3
    swing_period_s: float | None = None
    position_m: Point = (1.0, -1.5)
    strength_db: float = -28.0

    def __post_init__(self) -> None:
        check_fields(self, blade_hz=(0, 1000), swing_period_s=(1, 600), strength_db=(-200, 40))


@dataclass(frozen=True)
class Impairments:
    """What the radios add. The defaults resemble an ESP32; `IDEAL` has none.

    Attributes:
        gain_jitter_db: Standard deviation of each packet's gain.
        gain_rung_db: If set, those gains are rounded to levels about this far apart.
        gain_drift_db: RMS of the gain's wander, which has the periods of `drift`.
        image_db: Power of the mirror image that I/Q imbalance adds, if any.
        truncates: Whether values are rounded down, as an ESP32's are, or to the nearest.
        random_phase: Whether each packet has its own phase, common to all antennas.
        delay_jitter_ns: Standard deviation of each packet's timing, a phase slope across tones.
        bits: Width of the integer values, or None for floats.
        loss: Share of packets that are lost.
        jitter: Spread of arrival times, as a share of the packet interval.
        drift: RMS of the channel's slow wander, relative to the channel.
        drift_period_s: The shortest period in that wander; longer ones are stronger.
        gain_steps_per_min: Lasting jumps in gain, each with a small change in the filter's shape.
        bursts_per_min: Bursts of interference, up to 1.5 s long, over part of the band.
        calibrated: False gives each antenna a fixed, unknown phase.
        outages: (start_s, duration_s) pairs without packets.
        smooth_noise: RMS of each packet's noise in the smooth shapes that a chest also moves,
            relative to the channel.
        flurries_per_min: Times at which that noise grows up to tenfold, for up to 8 s.
        jumps_per_min, jump: How often the receiver's response flips between two shapes, and their
            RMS difference.
        interference_period_s: If set, another device is on for a part of each such period. The
            noise then rises by `interference_db`, and the response shifts a little.
        divides_gain: Whether the firmware divides the gain's lasting steps out again, and cuts the
            values toward zero, as Espressif's examples do.

    >>> from wibreath.sim import Scene, simulate
    >>> capture = simulate(Scene(10, impairments=Impairments(loss=0.5))).capture
    >>> round(len(capture) / 10, -1)  # of 100 packets a second
    50.0
    """

    gain_jitter_db: float = 1.0
    random_phase: bool = True
    delay_jitter_ns: float = 20.0
    bits: int | None = 8
    loss: float = 0.02
    jitter: float = 0.3
    drift: float = 0.003
    drift_period_s: float = 20.0
    gain_steps_per_min: float = 0.0
    bursts_per_min: float = 0.0
    calibrated: bool = True
    outages: Sequence[Span] = ()
    gain_rung_db: float = 0.0
    gain_drift_db: float = 0.0
    image_db: float | None = None
    truncates: bool = False
    smooth_noise: float = 0.0
    flurries_per_min: float = 0.0
    jumps_per_min: float = 0.0
    jump: float = 0.01
    interference_period_s: float | None = None
    interference_db: float = 2.0
    divides_gain: bool = False

    def __post_init__(self) -> None:
        check_fields(
            self,
            gain_jitter_db=(0, 20),
            gain_rung_db=(0, 20),
            gain_drift_db=(0, 20),
            image_db=(-100, 0),
            delay_jitter_ns=(0, 1000),
            bits=(3, 16),
            loss=(0, 0.99),
            jitter=(0, 1),
            drift=(0, 1),
            drift_period_s=(1, 86400),
            gain_steps_per_min=(0, 600),
            bursts_per_min=(0, 600),
            smooth_noise=(0, 1),
            flurries_per_min=(0, 600),
            jumps_per_min=(0, 600),
            jump=(0, 1),
            interference_period_s=(0.1, 3600),
            interference_db=(0, 40),
        )
        _check_spans("an outage", self.outages)


@dataclass(frozen=True)
class Scene:
    """A room, its occupants and one link across it.

    Attributes:
        duration_s: How long it lasts.
        people: Empty for an empty room.
        walkers: How many, or each one's description.
        fans: Any that run.
        antennas: A row along y, half a wavelength apart. Angles turn from +x toward +y, and
            antenna n lags by pi n sin(angle).
        bandwidth_mhz: 20, 40, 80 or 160.
        tones: How many subcarriers. See `wibreath.sim.tones` for the real layouts.
        carrier_ghz: By default 2.437 up to 40 MHz, and 5.57 above.
        packet_rate_hz: Packets sent each second.
        transmitter_m, receiver_m: Where the radios stand.
        impairments: What they add.
        seed: Another one gives another room, and other noise.
        snr_db: Power of the static channel over that of the noise, for one tone of one packet.
        static_paths, multipath_db: Fixed reflections, and their joint power over the direct path's.
        path_loss_exponent: Power falls with this power of a path's length.

    >>> scene = Scene(people=[Person(12), Person(18, angle_deg=-30)], antennas=3, bandwidth_mhz=40)
    >>> len(scene.freq_hz), round(scene.wavelength_m, 3)
    (114, 0.123)
    """

    duration_s: float = 60.0
    people: Sequence[Person] = (Person(),)
    walkers: int | Sequence[Walker] = 0
    fans: Sequence[Fan] = ()
    antennas: int = 1
    bandwidth_mhz: int = 20
    tones: int | None = None
    carrier_ghz: float | None = None
    packet_rate_hz: float = 100.0
    snr_db: float = 25.0
    transmitter_m: Point = (3.0, 0.0)
    receiver_m: Point = (0.0, 0.0)
    static_paths: int = 8
    multipath_db: float = -6.0
    path_loss_exponent: float = 2.0
    impairments: Impairments = Impairments()
    seed: int = 0

    def __post_init__(self) -> None:
        check_fields(
            self,
            duration_s=(0.1, _WEEK_S),
            antennas=(1, 64),
            carrier_ghz=(0.5, 100),
            packet_rate_hz=(1, 5000),
            snr_db=(-50, math.inf),
            static_paths=(0, 1000),
            multipath_db=(-200, 60),
            path_loss_exponent=(0, 6),
            seed=(0, math.inf),
        )
        if isinstance(self.walkers, int):
            check_range("walkers", self.walkers, 0, 100)
        check_range("the link's length in metres", self.link_m, 0.01, 1000)
        tone_indices(self.bandwidth_mhz, self.tones)

    @property
    def link_m(self) -> float:
        return math.dist(self.transmitter_m, self.receiver_m)

    @property
    def carrier_hz(self) -> float:
        return 1e9 * (self.carrier_ghz or (2.437 if self.bandwidth_mhz <= 40 else 5.57))

    @property
    def wavelength_m(self) -> float:
        return speed_of_light / self.carrier_hz

    @property
    def freq_hz(self) -> Floats:
        return self.carrier_hz + TONE_SPACING_HZ * tone_indices(self.bandwidth_mhz, self.tones)


IDEAL = Impairments(
    gain_jitter_db=0, random_phase=False, delay_jitter_ns=0, bits=None, loss=0, jitter=0, drift=0
)
