"""Genetic searches for weighted sums of streams."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from wibreath.arrays import Complex, Floats, Real
from wibreath.kernels._breeding import FATHER, breeding, weight_breeding
from wibreath.kernels._types import Band, Combination
from wibreath.kernels.design import band_bins
from wibreath.kernels.reference.ratio import csi_ratio
from wibreath.kernels.reference.spectra import band_ssnr, combination_energy, varying

# Under this share of the whole, a quadratic form in float32 has lost too many digits.
_LEAST_RELIABLE_SHARE = 2e-3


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
    csi = np.asarray(csi, np.complex64)
    with np.errstate(all="ignore"):
        sums = np.asarray(weights, np.complex64)[:, None, :] @ csi[np.asarray(numerators)]
    return band_ssnr(csi_ratio(sums[:, 0], csi[np.asarray(denominators)]), rate_hz, band_hz)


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
    csi = np.asarray(csi, np.complex64)
    plan = breeding(len(csi), terms, population, generations, seed).starting_from(start)

    def score(tones: NDArray[np.int32], weights: Complex) -> Real:
        return population_fitness(csi, tones[:, :-1], weights, tones[:, -1], rate_hz, band_hz)

    by_forms = _FormFitness(csi, band_bins(csi.shape[1], rate_hz, band_hz))
    tones, weights = plan.tones, _within_unit_disc(plan.weights)
    # Copies of `start` are scored once.
    new = np.r_[True, (tones[1:] != tones[:-1]).any(1) | (weights[1:] != weights[:-1]).any(1)]
    fitness, places = score(tones[new], weights[new])[new.cumsum() - 1], np.arange(terms + 1)
    for parents, genes, nudges in zip(plan.parents, plan.genes, plan.nudges, strict=True):
        ranking = np.argsort(-fitness, kind="stable")
        elite, (mothers, fathers) = ranking[: population - len(genes)], ranking[parents.T]
        givers = np.where(genes == FATHER, fathers[:, None], mothers[:, None])
        new_tones = np.where(genes < 0, tones[givers, places], genes)
        inherited = weights[givers[:, :-1], places[:-1]] * (genes[:, :-1] < 0)
        new_weights = _within_unit_disc(inherited + nudges)
        # Forms pay only for tones that come up again, as those of a parent do.
        scores = by_forms(new_tones, new_weights, (new_tones == tones[mothers]).all(1))
        if (unknown := np.isnan(scores)).any():
            scores[unknown] = score(new_tones[unknown], new_weights[unknown])
        tones = np.concatenate([tones[elite], new_tones])
        weights = np.concatenate([weights[elite], new_weights])
        fitness = np.concatenate([fitness[elite], scores])

    # The winner must also beat each of its own ratios.
    winner = fitness.argmax()
    finalists = np.vstack([weights[winner], np.eye(terms, dtype=np.complex64)])
    tops, bottom = csi[tones[winner, :-1]], csi[tones[winner, -1]]
    ratios = csi_ratio(np.vstack([weights[winner] @ tops, tops]), bottom)
    fitness = band_ssnr(ratios, rate_hz, band_hz)
    best = fitness.argmax()
    return Combination(
        tones[winner, :-1].copy(), finalists[best], int(tones[winner, -1]), float(fitness[best])
    )


class _FormFitness:
    """For given tones, the energies within and above the band are quadratic forms in weights."""

    def __init__(self, csi: Complex, bins: tuple[int, int]) -> None:
        cycles = np.minimum(np.arange(csi.shape[1]), np.arange(csi.shape[1], 0, -1))
        self._csi, self._parts = csi, ((bins[0] <= cycles) & (cycles < bins[1]), cycles >= bins[1])
        self._known: dict[bytes, Complex] = {}
        self._spectrum = lru_cache(maxsize=128)(self._spectrum_of)

    def __call__(self, tones: NDArray[np.int32], weights: Complex, build: NDArray) -> Real:
        """NaN where the forms are unknown and not to be built, or too coarse for the weights."""
        keys = [row.tobytes() for row in tones]
        for key, row, wanted in zip(keys, tones, build.tolist(), strict=True):
            if wanted and key not in self._known:
                self._known[key] = self._forms_of(*row.tolist())
        unknown = np.zeros((3, weights.shape[1], weights.shape[1]), np.complex64)
        forms = np.array([self._known.get(key, unknown) for key in keys])
        pairs = (weights[:, :, None] * weights[:, None].conj()).reshape(len(keys), -1, 1)
        within, above, scale = (forms.reshape(len(keys), 3, -1) @ pairs)[..., 0].real.T
        reliable = (above > _LEAST_RELIABLE_SHARE * scale) & np.isfinite(within)
        return np.divide(within, above, np.full_like(within, np.nan), where=reliable)

    def _forms_of(self, *tones: int) -> Complex:
        """Within, above, and the energy with which rounding errors grow."""
        spectra = np.array([self._spectrum(tone, tones[-1]) for tone in tones[:-1]])
        with np.errstate(all="ignore"):
            within, above = ((x := spectra[:, part]) @ x.conj().T for part in self._parts)
            scales = (within + above).diagonal() + 1e-8 * abs(spectra[:, 0]) ** 2
        return np.array([within, above, np.diag(scales)])

    def _spectrum_of(self, numerator: int, denominator: int) -> Complex:
        return fft.fft(csi_ratio(self._csi[numerator], self._csi[denominator]), norm="ortho")


def _within_unit_disc(weights: Complex) -> Complex:
    """SSNR ignores a common factor, so the largest weight can always be 1."""
    return (weights / np.abs(weights).max(-1, keepdims=True)).astype(np.complex64)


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
    streams = np.asarray(streams, np.complex64)
    weights, all_nudges = weight_breeding(len(streams), population, generations, mutation, seed)

    def cost(weights: Complex) -> Floats:
        energy = combination_energy(streams, weights, rate_hz, band_hz)
        total = varying(energy)
        share = np.divide(energy.within, total, np.zeros_like(total), where=total > 0)
        return share if minimize else -share

    costs = cost(weights)
    for nudges in all_nudges:
        kept = np.argsort(costs, kind="stable")[: population // 2]
        children = weights[np.resize(kept, len(nudges))] + nudges
        weights = np.concatenate([weights[kept], children])
        costs = np.concatenate([costs[kept], cost(children)])
    return weights[costs.argmin()].copy()
