"""From a scene to packets."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wibreath.capture import Capture, joined
from wibreath.sim.geometry import Geometry
from wibreath.sim.movers import Chest, Mover, Rotor, Walk
from wibreath.sim.radio import Radio
from wibreath.sim.scene import Scene, Walker
from wibreath.sim.truth import Truth
from wibreath.type_checks import type_checked

SOURCE = "simulated"

_VALUES_PER_PIECE = 2**17
# Each part has its own generator, so that adding a walker leaves the walls and the noise alone.
_WALLS, _RADIO, _PACKETS, _CHEST, _WALK, _FAN = range(6)


class Simulation:
    """A scene's packets, made when first asked for, and its truth.

    >>> simulation = Simulation(Scene(duration_s=10))
    >>> sum(len(piece) for piece in simulation.pieces()) == len(simulation.capture)
    True
    """

    @type_checked
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._room = room = Geometry(scene, scene.freq_hz, scene.antennas)
        self._static = room.static_channel(self._rng(_WALLS))
        self._radio = Radio(room, self._rng(_RADIO))
        walkers = [Walker()] * scene.walkers if isinstance(scene.walkers, int) else scene.walkers
        chests = [Chest(p, room, self._rng(_CHEST, n)) for n, p in enumerate(scene.people)]
        walks = [Walk(w, room, self._rng(_WALK, n)) for n, w in enumerate(walkers)]
        rotors = [Rotor(f, room, self._rng(_FAN, n)) for n, f in enumerate(scene.fans)]
        self._movers: list[Mover] = [*chests, *walks, *rotors]
        self.truth = Truth(chests, [walk.span for walk in walks], scene.impairments.outages)

    @cached_property
    def capture(self) -> Capture:
        """All the packets. `pieces` gives the same ones in bounded memory."""
        t, csi = joined([(piece.t, piece.csi) for piece in self.pieces()])
        return Capture(t, csi, self.scene.freq_hz, SOURCE)

    def pieces(self) -> Iterator[Capture]:
        """Consecutive packets, about a megabyte at a time."""
        scene, freq_hz = self.scene, self.scene.freq_hz
        rng = self._rng(_PACKETS)
        # One packet marks the end, so that a monitor reports the last second too.
        count = math.ceil(scene.duration_s * scene.packet_rate_hz) + 1
        step = max(1, _VALUES_PER_PIECE // self._static.size)
        for first in range(0, count, step):
            t = self._radio.arrivals_s(np.arange(first, min(first + step, count)), count - 1, rng)
            if not len(t):
                continue
            channel = np.repeat(self._static[None], len(t), axis=0)
            for mover in self._movers:
                for path in mover.paths(t):
                    channel += self._room.response(path)
            yield Capture(t, self._radio.receive(t, channel, rng), freq_hz, SOURCE)

    def _rng(self, part: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.scene.seed, part, number])


def simulate(scene: Scene | None = None) -> Simulation:
    """The same scene gives the same packets. By default, one person at 15 bpm for a minute.

    >>> from wibreath.sim import Person, Scene
    >>> simulation = simulate(Scene(duration_s=10, people=[Person(rate_bpm=12)]))
    >>> simulation.capture.csi.shape[1:]  # antennas, tones
    (1, 52)
    >>> float(simulation.truth.rate_bpm(5.0))
    12.0
    """
    return Simulation(Scene() if scene is None else scene)
