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

std::unique_ptr<Network> network(const Backend& core, py::array least, py::array most,
                                 py::list weights_and_biases) {
    return core.network(rows(least)[0], rows(most)[0], layers(weights_and_biases));
}

py::array in_rows(const std::vector<float>& x, size_t count) {
    return copied(Rows{x.data(), count, x.size() / count, x.size() / count});
}

py::tuple find_waves(const Backend& core, py::array history, py::array heard, py::array noise) {
    const Rows streams = rows(history);
    const Values shares = rows(heard)[0], tone_noise = rows(noise)[0];
    Waves found;
    {
        Unlocked unlocked;
        found = core.find_waves(streams, shares, tone_noise);
    }
    return py::make_tuple(in_rows(found.slopes, review_waves),
                          in_rows(found.of_waves, review_waves),
                          in_rows(found.of_seconds, tone_noise.size));
}

std::unique_ptr<ReviewNetwork> review_network(const Backend& core, py::array filters,
                                              py::list weights_and_biases) {
    return core.review_network(rows(filters), layers(weights_and_biases));
}

py::array review(const ReviewNetwork& self, py::array slopes, py::array of_waves,
                 py::array of_seconds) {
    const Rows inputs[] = {rows(slopes), rows(of_waves), rows(of_seconds)};
    std::vector<float> chances;
    {
        Unlocked unlocked;
        chances = self.run(inputs[0], inputs[1], inputs[2]);
    }
    return in_rows(chances, inputs[2].rows);
}

py::tuple run(const Network& self, py::array features) {
    const std::vector<float> chances = self.run(values<float>(features));
    return numbers({chances.data(), chances.size()});
}

}  // namespace

void bind_networks(py::module_& module, py::class_<Backend>& backend) {
    py::class_<Network>(module, "Network").def("run", run);
    py::class_<ReviewNetwork>(module, "ReviewNetwork").def("run", review);
    backend.def("network", network);
    backend.def("find_waves", find_waves);
    backend.def("review_network", review_network);
}

}  // namespace wibreath
