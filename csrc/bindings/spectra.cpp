// Band energies, the searches that rest on them, and autocorrelation.
#include "arrays.h"

namespace wibreath {
namespace {

using Bins = std::pair<size_t, size_t>;

Band band(Bins bins) { return {bins.first, bins.second}; }

Population population(const py::array& tones, const py::array& weights) {
    return {values<int32_t>(tones), values<Complex>(weights), extent(weights, 0),
            extent(weights, 1)};
}

py::array band_energy(const Backend& core, py::array array, Bins bins, size_t threads) {
    const Streams x = streams(array);
    return result<double, Energy>(shape_like(array, {4}), [&](Energy* out) {
        core.band_energy(x, band(bins), out, threads);
    });
}

py::array band_ssnr(const Backend& core, py::array array, Bins bins, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {}),
                         [&](float* out) { core.band_ssnr(x, band(bins), out, threads); });
}

py::array combination_energy(const Backend& core, py::array array, py::array weights, Bins bins,
                             size_t threads) {
    const Streams x = streams(array);
    const Complex* factors = values<Complex>(weights);
    const size_t count = streams(weights).count;
    return result<double, Energy>(shape_like(weights, {4}), [&](Energy* out) {
        core.combination_energy(x, factors, count, band(bins), out, threads);
    });
}

py::array population_fitness(const Backend& core, py::array csi, py::array tones, py::array weights,
                             Bins bins, size_t threads) {
    const Streams x = streams(csi);
    const Population all = population(tones, weights);
    return result<float>(shape_like(weights, {}), [&](float* out) {
        core.population_fitness(x, all, band(bins), out, threads);
    });
}

py::tuple genetic_search(const Backend& core, py::array csi, Bins bins, py::tuple plan) {
    const py::array parents = plan[2], genes = plan[3], nudges = plan[4];
    const Streams x = streams(csi);
    const Population founders = population(py::array(plan[0]), py::array(plan[1]));
    const Breeding breeding{values<int32_t>(parents), values<int32_t>(genes),
                            values<Complex>(nudges), extent(genes, 0), extent(genes, 1)};
    Individual best;
    {
        Unlocked unlocked;
        best = core.genetic_search(x, founders, breeding, band(bins));
    }
    const auto terms = py::ssize_t(founders.terms);
    return py::make_tuple(py::array(terms, best.tones.data()),
                          py::array(terms, best.weights.data()), best.tones.back(), best.ssnr);
}

py::array weight_search(const Backend& core, py::array array, Bins bins, bool minimize,
                        py::array founders, py::array nudges) {
    const Streams x = streams(array);
    const Complex *first = values<Complex>(founders), *steps = values<Complex>(nudges);
    const size_t size = extent(founders, 0), generations = extent(nudges, 0);
    return result<Complex>({py::ssize_t(x.count)}, [&](Complex* out) {
        std::vector<Complex> weights(first, first + size * x.count);
        core.weight_search(x, band(bins), minimize, steps, generations, size, weights.data());
        std::copy_n(weights.begin(), x.count, out);
    });
}

py::array acf(const Backend& core, py::array array, size_t lags, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {lags}),
                         [&](float* out) { core.acf(x, lags, out, threads); });
}

py::tuple acf_peaks(const Backend& core, py::array correlation, double min_lag, double min_height) {
    const Streams x = streams(correlation);
    std::vector<Peak> peaks;
    {
        Unlocked unlocked;
        peaks = core.acf_peaks(x.data, x.samples, {min_lag, min_height});
    }
    py::array_t<double> lags(py::ssize_t(peaks.size())), heights(py::ssize_t(peaks.size()));
    for (size_t i = 0; i < peaks.size(); ++i) {
        lags.mutable_data()[i] = peaks[i].lag;
        heights.mutable_data()[i] = peaks[i].height;
    }
    return py::make_tuple(lags, heights);
}

}  // namespace

void bind_spectra(py::class_<Backend>& backend) {
    backend.def("band_energy", band_energy);
    backend.def("band_ssnr", band_ssnr);
    backend.def("combination_energy", combination_energy);
    backend.def("population_fitness", population_fitness);
    backend.def("genetic_search", genetic_search);
    backend.def("weight_search", weight_search);
    backend.def("acf", acf);
    backend.def("acf_peaks", acf_peaks);
}

}  // namespace wibreath
