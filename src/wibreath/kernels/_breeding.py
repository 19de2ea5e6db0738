"""The random choices of the genetic searches, drawn ahead so that all backends make the same."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex
from wibreath.kernels._types import Combination


class Breeding(NamedTuple):
    """The course of `genetic_search`, but for who ranks where.

    Attributes:
        tones: The first population, [individuals, terms + 1]. The denominator comes last.
        weights: Its weights, [individuals, terms].
        parents: The ranks of each child's mother and father, [generations, children, 2].
        genes: Where each tone comes from: MOTHER, FATHER, or else it is a new tone's index,
            [generations, children, terms + 1]. A weight comes with its tone, and a new one is 0.
        nudges: Added to the weights, [generations, children, terms].
    """

    tones: NDArray[np.int32]
    weights: Complex
    parents: NDArray[np.int32]
    genes: NDArray[np.int32]
    nudges: Complex

    def starting_from(self, start: Combination | None) -> "Breeding":
        """With copies of `start` for most of the first population. The rest may unseat it."""
        if start is None:
            return self
        tones, weights = self.tones.copy(), self.weights.copy()
        places = math.ceil(len(tones) * _STARTED_SHARE)
        tones[:places, :-1], tones[:places, -1] = start.numerators, start.denominator
        weights[:places] = start.weights
        return self._replace(tones=tones, weights=weights)


MOTHER, FATHER = -1, -2
_ELITE_SHARE = 1 / 16
_PARENT_SHARE = 1 / 8
_STARTED_SHARE = 7 / 8
_CROSSOVER_RATE = 0.25
_NEW_TONE_RATE = 0.15
_NUDGE_RANGE = (0.05, 0.3)
_FIRST_WEIGHTS_LIMIT = 2.0


@lru_cache(maxsize=32)
def breeding(tones: int, terms: int, population: int, generations: int, seed: int) -> Breeding:
    rng = np.random.default_rng(seed)
    children = (generations, population - math.ceil(population * _ELITE_SHARE))

    def complex_normal(*shape: int) -> Complex:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    crossed = rng.random((*children, 1)) < _CROSSOVER_RATE
    genes = np.where(crossed & (rng.random((*children, terms + 1)) < 0.5), FATHER, MOTHER)
    mutated = rng.random(genes.shape) < _NEW_TONE_RATE / (terms + 1)
    genes[mutated] = rng.integers(tones, size=mutated.sum())
    low, high = np.log(_NUDGE_RANGE)
    step = np.exp(rng.uniform(low, high, (*children, 1))).astype(np.float32)
    return Breeding(
        tones=rng.integers(tones, size=(population, terms + 1), dtype=np.int32),
        weights=complex_normal(population, terms),
        parents=rng.integers(
            math.ceil(population * _PARENT_SHARE), size=(*children, 2), dtype="i4"
        ),
        genes=genes.astype(np.int32),
        nudges=step * complex_normal(*children, terms),
    )


@lru_cache(maxsize=8)
def weight_breeding(
    streams: int, population: int, generations: int, mutation: float, seed: int
) -> tuple[Complex, Complex]:
    """For `weight_search`: the first population, and each generation's nudges to its children."""
    rng = np.random.default_rng(seed)

    def in_square(limit: float, *shape: int) -> Complex:
        return (rng.uniform(-limit, limit, (*shape, streams, 2)) @ [1, 1j]).astype(np.complex64)

    founders = in_square(_FIRST_WEIGHTS_LIMIT, population)
    nudges = in_square(mutation, generations, population - population // 2)
    founders[:, 0], nudges[..., 0] = 1, 0
    return founders, nudges
