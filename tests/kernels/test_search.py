import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chance import holds_for
from wibreath import WibreathError, kernels
from wibreath.kernels import reference

pytestmark = pytest.mark.usefixtures("backend")
compiled_backends = pytest.mark.parametrize("backend", kernels.backends()[:-1], indirect=True)
RATE_HZ, BAND = 20, (0.167, 0.5)
SMALL = {"terms": 4, "population": 32, "generations": 12}


def ssnr_of(csi, found):
    stream = found.weights @ csi[found.numerators].astype(complex) / csi[found.denominator]
    return reference.band_ssnr(stream, RATE_HZ, BAND)


@pytest.mark.parametrize(("samples", "terms"), [(43, 1), (200, 3), (333, 8), (2011, 2)])
def test_fitness_is_the_ssnr_of_each_weighted_ratio(rng, noise, breathing_csi, samples, terms):
    csi = breathing_csi(samples=samples)
    numerators, denominators = rng.integers(12, size=(9, terms)), rng.integers(12, 24, 9)
    weights = noise(9, terms, dtype=np.complex64)
    streams = np.einsum("pn,pns->ps", weights, csi[numerators].astype(complex)) / csi[denominators]
    fitness = kernels.population_fitness(csi, numerators, weights, denominators, RATE_HZ, BAND)
    assert_allclose(fitness, reference.band_ssnr(streams, RATE_HZ, BAND), rtol=1e-3)


@pytest.mark.parametrize("noise_level", [0.05, 1e-4])
def test_the_result_is_what_it_claims_and_beats_its_own_ratios(breathing_csi, noise_level):
    csi = breathing_csi(noise_level=noise_level)
    found = kernels.genetic_search(csi, RATE_HZ, BAND, **SMALL)
    singles = reference.band_ssnr(csi[found.numerators] / csi[found.denominator], RATE_HZ, BAND)
    assert found.ssnr == pytest.approx(ssnr_of(csi, found), rel=1e-3)
    assert found.ssnr >= singles.max() * 0.999
    assert abs(found.weights).max() <= 1 + 1e-6


def test_the_search_beats_the_best_of_all_pairs(breathing_csi):
    csi = breathing_csi()
    best_pair = max(reference.band_ssnr(csi / tone, RATE_HZ, BAND).max() for tone in csi)
    assert kernels.genetic_search(csi, RATE_HZ, BAND).ssnr > best_pair


@compiled_backends
def test_every_backend_reaches_the_fitness_of_the_reference(breathing_csi):
    csi = breathing_csi()
    ours, theirs = (
        [search(csi, RATE_HZ, BAND, **SMALL, seed=seed).ssnr for seed in range(5)]
        for search in (kernels.genetic_search, reference.genetic_search)
    )
    # Rounding may swap two near-equal individuals, after which the searches part.
    assert np.isclose(ours, theirs, rtol=1e-3).sum() >= 4
    assert_allclose(ours, theirs, rtol=0.2)


@pytest.mark.parametrize(("terms", "population"), [(2, 2), (9, 17), (19, 40)])
@compiled_backends
@holds_for(0.9, seeds=4)
def test_a_search_of_any_size_follows_the_reference(breathing_csi, terms, population, seed):
    size = {"terms": terms, "population": population, "generations": 4, "seed": seed}
    csi = breathing_csi()
    ours = kernels.genetic_search(csi, RATE_HZ, BAND, **size)
    theirs = reference.genetic_search(csi, RATE_HZ, BAND, **size)
    assert ours.ssnr == pytest.approx(theirs.ssnr, rel=1e-3)
    if population > 2:  # Two are often as good as each other.
        assert_array_equal(ours.numerators, theirs.numerators)
        assert_allclose(ours.weights, theirs.weights, atol=1e-5)


def test_the_seed_alone_decides_the_course(breathing_csi):
    csi = breathing_csi()
    first, again, other = (
        kernels.genetic_search(csi, RATE_HZ, BAND, **SMALL, seed=seed) for seed in (1, 1, 2)
    )
    assert_array_equal(first.weights, again.weights)
    assert first.ssnr == again.ssnr != other.ssnr


@pytest.mark.parametrize("csi", [np.zeros((4, 50)), np.ones((1, 50)), np.ones((3, 1))])
@pytest.mark.parametrize("generations", [0, 3])
def test_a_search_of_nothing_scores_zero(csi, generations):
    found = kernels.genetic_search(csi, RATE_HZ, BAND, population=2, generations=generations)
    assert found.ssnr == 0
    assert np.isfinite(found.weights).all()


def test_null_tones_do_not_mislead_the_search(breathing_csi):
    csi = breathing_csi()
    csi[::3] = 0
    found = kernels.genetic_search(csi, RATE_HZ, BAND, **SMALL)
    assert found.ssnr == pytest.approx(ssnr_of(csi, found), rel=1e-3)
    assert found.ssnr > 1


@pytest.mark.parametrize("population", [15, 40])
@pytest.mark.parametrize("seed", range(3))
def test_weight_search_cancels_whichever_part_is_unwanted(noise, population, seed):
    chest = 0.1 * np.exp(2j * np.pi * 0.3 * np.arange(200) / RATE_HZ)
    hiss = 0.1 * noise(200, dtype=np.complex64)
    streams = [3 + chest + hiss, 1j + 1j * chest - 1j * hiss]

    def share_in_band(minimize):
        size = {"population": population, "generations": 60}
        weights = kernels.weight_search(
            streams, RATE_HZ, BAND, minimize=minimize, seed=seed, **size
        )
        assert weights[0] == 1
        _, below, within, above = reference.band_energy(abs(weights @ streams), RATE_HZ, BAND)
        return within / (below + within + above)

    assert share_in_band(minimize=False) > 0.99
    # The hiss itself has 3% of its energy in the band, and by chance up to 7%.
    assert share_in_band(minimize=True) < 0.12


def noisy_tones():
    rng = np.random.default_rng(0)
    chest = np.outer(
        np.exp(6j * rng.random(20)), np.sin(2 * np.pi * 0.3 * np.arange(200) / RATE_HZ)
    )
    return 1 + 0.05 * chest + 0.05 * rng.standard_normal((20, 200))


def test_a_search_that_starts_from_a_result_keeps_its_fitness():
    csi = noisy_tones()
    start = kernels.genetic_search(csi, RATE_HZ, BAND, terms=4)
    for generations in (0, 3):
        settings = {"terms": 4, "generations": generations, "seed": 1}
        cold = kernels.genetic_search(csi, RATE_HZ, BAND, **settings)
        warm = kernels.genetic_search(csi, RATE_HZ, BAND, **settings, start=start)
        assert warm.ssnr >= 0.999 * start.ssnr > cold.ssnr


@pytest.mark.parametrize(
    "change",
    [
        {"numerators": [0, 20]},
        {"numerators": [0]},
        {"denominator": -1},
        {"weights": [0, 0]},
        {"weights": [1, 1, 1]},
    ],
)
def test_a_start_that_does_not_fit_is_refused(change):
    start = kernels.Combination([0, 1], [1, 1j], 2, 0)._replace(**change)
    with pytest.raises(WibreathError, match="start"):
        kernels.genetic_search(noisy_tones(), RATE_HZ, BAND, terms=2, start=start)
