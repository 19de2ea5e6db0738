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

}  // namespace

void bind_spectra(py::class_<Backend>& backend) {
    backend.def("band_energy", [](Core core, py::array x, Bins bins, size_t threads) {
        return result<double, Energy>(shape_like(x, {4}), core.band_energy, streams(x), band(bins),
                                      threads);
    });
    backend.def("band_ssnr", [](Core core, py::array x, Bins bins, size_t threads) {
        return result<float>(shape_like(x, {}), core.band_ssnr, streams(x), band(bins), threads);
    });
    backend.def("combination_energy",
                [](Core core, py::array x, py::array weights, Bins bins, size_t threads) {
                    return result<double, Energy>(shape_like(weights, {4}), core.combination_energy,
                                                  streams(x), values<Complex>(weights),
                                                  streams(weights).count, band(bins), threads);
                });
    backend.def("population_fitness", [](Core core, py::array csi, py::array tones,
                                         py::array weights, Bins bins, size_t threads) {
        return result<float>(shape_like(weights, {}), core.population_fitness, streams(csi),
                             population(tones, weights), band(bins), threads);
    });
    backend.def("genetic_search", [](Core core, py::array csi, Bins bins, py::tuple plan) {
        const py::array parents = plan[2], genes = plan[3], nudges = plan[4];
        const Population founders = population(py::array(plan[0]), py::array(plan[1]));
        const Breeding breeding{values<int32_t>(parents), values<int32_t>(genes),
                                values<Complex>(nudges), extent(genes, 0), extent(genes, 1)};
        const auto best =
            unlocked(core.genetic_search, streams(csi), founders, breeding, band(bins));
        const auto terms = py::ssize_t(founders.terms);
        return py::make_tuple(py::array(terms, best.tones.data()),
                              py::array(terms, best.weights.data()), best.tones.back(), best.ssnr);
    });
    backend.def("weight_search", [](Core core, py::array x, Bins bins, bool minimize,
                                    py::array founders, py::array nudges) {
        return result<Complex>({extent(x, 0)}, core.weight_search, streams(x), band(bins), minimize,
                               values<Complex>(founders), extent(founders, 0),
                               values<Complex>(nudges), extent(nudges, 0));
    });
    backend.def("acf", [](Core core, py::array x, size_t lags, size_t threads) {
        return result<float>(shape_like(x, {lags}), core.acf, streams(x), lags, threads);
    });
    backend.def("acf_peaks", [](Core core, py::array acf, double min_lag, double min_height) {
        const Peak least{min_lag, min_height};
        const auto peaks = unlocked(core.acf_peaks, values<float>(acf), extent(acf, 0), least);
        py::array_t<double> lags(py::ssize_t(peaks.size())), heights(py::ssize_t(peaks.size()));
        for (size_t i = 0; i < peaks.size(); ++i) {
            lags.mutable_data()[i] = peaks[i].lag;
            heights.mutable_data()[i] = peaks[i].height;
        }
        return py::make_tuple(lags, heights);
    });
}

}  // namespace wibreath
