// The state model and the review.
#include "arrays.h"

namespace wibreath {
namespace {

std::vector<Layer> layers(py::list weights_and_biases) {
    std::vector<Layer> result;
    for (py::handle each : weights_and_biases) {
        const auto [weights, bias] = each.cast<std::pair<py::array, py::array>>();
        result.push_back({rows(weights), rows(bias)[0]});
    }
    return result;
}

py::tuple judge(const Network& self, py::array features) {
    const std::vector<float> chances = self.run(values<float>(features));
    return numbers({chances.data(), chances.size()});
}

py::array in_rows(const std::vector<float>& x, size_t count) {
    return copied(Rows{x.data(), count, x.size() / count, x.size() / count});
}

py::tuple find_waves(Core core, py::array history, py::array heard, py::array noise) {
    const Waves found = unlocked(core.find_waves, rows(history), rows(heard)[0], rows(noise)[0]);
    return py::make_tuple(in_rows(found.slopes, review_waves),
                          in_rows(found.of_waves, review_waves),
                          in_rows(found.of_seconds, extent(noise, 0)));
}

py::array review(const ReviewNetwork& self, py::array slopes, py::array of_waves,
                 py::array of_seconds) {
    const Rows seconds = rows(of_seconds);
    return in_rows(unlocked(&ReviewNetwork::run, self, rows(slopes), rows(of_waves), seconds),
                   seconds.rows);
}

}  // namespace

void bind_networks(py::module_& module, py::class_<Backend>& backend) {
    py::class_<Network>(module, "Network").def("run", judge);
    py::class_<ReviewNetwork>(module, "ReviewNetwork").def("run", review);
    backend.def("Network", [](Core core, py::array least, py::array most, py::list arrays) {
        return core.network(rows(least)[0], rows(most)[0], layers(arrays));
    });
    backend.def("ReviewNetwork", [](Core core, py::array filters, py::list arrays) {
        return core.review_network(rows(filters), layers(arrays));
    });
    backend.def("find_waves", find_waves);
}

}  // namespace wibreath
