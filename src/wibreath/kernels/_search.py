"""Genetic searches for weighted sums of streams."""

import numpy as np
from numpy.typing import ArrayLike

from wibreath import kernels
from wibreath.arrays import Complex, Real
from wibreath.errors import WibreathError
from wibreath.kernels import _checks as check
from wibreath.kernels._breeding import breeding, weight_breeding
from wibreath.kernels._types import Band, Combination
from wibreath.kernels.design import bins_are_few, sums_fill_lanes
from wibreath.kernels.dispatch import compiled
from wibreath.type_checks import check_type

# A search draws all its random numbers ahead, so its size bounds its memory.
_MOST_GENES = 20_000_000
# What the compiled code saves on the rest of a score pays for this many FFTs.
_SLACK = 3


def population_fitness(
    csi: ArrayLike,
    numerators: ArrayLike,
    weights: ArrayLike,
    denominators: ArrayLike,
    rate_hz: float,
    band_hz: Band,
    *,
    threads: int = 1,
) -> Real:
    """Each individual's `band_ssnr` of `weights[i] @ csi[numerators[i]] / csi[denominators[i]]`.

    `csi` is [tones, samples], `numerators` and `weights` are [individuals, terms], and
    `denominators` is [individuals]. The division is that of `csi_ratio`.

    >>> t = np.arange(100) / 10
    >>> csi = [3 * np.sin(2 * np.pi * 0.3 * t), np.sin(2 * np.pi * 2 * t), np.ones(100)]
    >>> weights = [[1, 1], [1, 3]]
    >>> print(population_fitness(csi, [[0, 1], [0, 1]], weights, [2, 2], 10, (0.2, 0.5)).round(2))
    [9. 1.]
    """
    csi, threads = check.streams("csi", csi, np.complex64, ndim=2), check.thread_count(threads)
    weights = check.finite(check.streams("weights", weights, np.complex64, ndim=2))
    numerators = check.indices("numerators", numerators, weights.shape, len(csi))
    denominators = check.indices("denominators", denominators, weights.shape[:1], len(csi))
    bins = check.bins(csi.shape[1], rate_hz, band_hz)
    if (core := compiled()) is None or not bins_are_few(csi, bins[1], _SLACK):
        return kernels.reference.population_fitness(
            csi, numerators, weights, denominators, rate_hz, band_hz
        )
    tones = np.ascontiguousarray(np.concatenate([numerators, denominators[:, None]], axis=1))
    return core.population_fitness(csi, tones, weights, bins, threads)


def genetic_search(
    csi: ArrayLike,
    rate_hz: float,
    band_hz: Band,
    *,
    terms: int = 8,
    population: int = 64,
    generations: int = 50,
    seed: int = 0,
    start: Combination | None = None,
) -> Combination:
    """Seek the tones and weights (|a| <= 1) with the highest `population_fitness`.

    The best individuals always survive, and the result is never below any single ratio in it.
    `start` is an earlier result that joins the first population, so that fewer generations do.

    >>> chest = np.sin(2 * np.pi * 0.3 * np.arange(100) / 10)
    >>> csi = np.random.default_rng(0).normal(1, 0.01, (6, 100))
    >>> csi[4] += 0.1 * chest
    >>> best = genetic_search(csi, 10, (0.2, 0.5), terms=1)
    >>> 4 in (*best.numerators, best.denominator), best.ssnr > 20
    (True, True)
    """
    csi = _candidates("csi", csi)
    terms, seed = check.integer("terms", terms, 1, 64), check.integer("seed", seed, 0)
    population, generations = _size(population, generations, terms)
    start = None if start is None else _individual(start, terms, len(csi))
    bins = check.bins(csi.shape[1], rate_hz, band_hz)
    if (core := compiled()) is None or not bins_are_few(csi, bins[1], _SLACK):
        return kernels.reference.genetic_search(
            check.finite(csi),
            rate_hz,
            band_hz,
            terms=terms,
            population=population,
            generations=generations,
            seed=seed,
            start=start,
        )
    plan = breeding(len(csi), terms, population, generations, seed).starting_from(start)
    return Combination(*core.genetic_search(csi, bins, plan))


def weight_search(
    streams: ArrayLike,
    rate_hz: float,
    band_hz: Band,
    *,
    minimize: bool = False,
    population: int = 40,
    generations: int = 30,
    mutation: float = 0.1,
    seed: int = 0,
) -> Complex:
    """Seek weights, the first 1, with which `abs(weights @ streams)` varies most within the band.

    The score is the band's share of all energy but the mean's; `minimize` seeks its lowest. Each
    generation keeps its better half, and adds copies whose parts move by up to `mutation`.

    >>> t = np.arange(100) / 10
    >>> chest, hum = np.sin(2 * np.pi * 0.3 * t), np.sin(2 * np.pi * 2 * t)
    >>> print(weight_search([9 + chest + hum, hum], 10, (0.2, 0.5)).real.round(1))
    [ 1. -1.]
    """
    streams, minimize = _candidates("streams", streams), check_type("minimize", minimize, bool)
    mutation, seed = check.number("mutation", mutation, 0, 1e3), check.integer("seed", seed, 0)
    population, generations = _size(population, generations, len(streams))
    bins = check.bins(streams.shape[1], rate_hz, band_hz)
    children = population - population // 2
    if (core := compiled()) is None or not sums_fill_lanes(children, streams.shape[1], bins[1]):
        return kernels.reference.weight_search(
            check.finite(streams),
            rate_hz,
            band_hz,
            minimize=minimize,
            population=population,
            generations=generations,
            mutation=mutation,
            seed=seed,
        )
    plan = weight_breeding(len(streams), population, generations, mutation, seed)
    return core.weight_search(streams, bins, minimize, *plan)


def _candidates(name: str, streams: ArrayLike) -> Complex:
    streams = check.streams(name, streams, np.complex64, ndim=2)
    if not len(streams):
        raise WibreathError(f"{name} must hold at least one stream")
    return streams


def _individual(start: Combination, terms: int, tones: int) -> Combination:
    if not isinstance(start, Combination):
        raise WibreathError(f"start must be a Combination, not {type(start).__name__}")
    weights = check.finite(check.converted("start's weights", start.weights, np.complex64))
    if weights.shape != (terms,) or not 1e-15 < (largest := np.abs(weights).max()) < np.inf:
        raise WibreathError(f"start must have {terms} weights, not all of them zero")
    numerators = check.indices("start's numerators", start.numerators, (terms,), tones)
    denominator = check.integer("start's denominator", start.denominator, 0, tones - 1)
    return Combination(numerators, weights / largest, denominator, start.ssnr)


def _size(population: int, generations: int, genes: int) -> tuple[int, int]:
    population = check.integer("population", population, 2)
    generations = check.integer("generations", generations, 0)
    if population * (generations + 1) * genes > _MOST_GENES:
        raise WibreathError(f"{population} individuals over {generations} generations are too many")
    return population, generations
