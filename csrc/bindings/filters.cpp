// The kernels that turn packets into clean streams, and that group streams.
#include "arrays.h"

namespace wibreath {
namespace {

Smoother smoother(const py::tuple& tables) {
    const py::array taps = tables[0], edge = tables[1];
    return {values<float>(taps), values<float>(edge), extent(edge, 0), extent(edge, 1)};
}

py::array csi_ratio(const Backend& core, py::array numerator, py::array denominator,
                    size_t threads) {
    const Streams top = streams(numerator), bottom = streams(denominator);
    return result<Complex, float>(
        shape_like(bottom.count == 1 ? numerator : denominator, {top.samples}),
        [&](float* out) { core.csi_ratio(top, bottom, out, threads); });
}

py::array amplitude(const Backend& core, py::array csi, size_t threads) {
    const Streams packets = streams(csi);
    return result<float>(shape_like(csi, {packets.samples}),
                         [&](float* out) { core.amplitude(packets, out, threads); });
}

py::array align_packets(const Backend& core, py::array csi, py::tuple tables, size_t threads) {
    const py::array match = tables[0], offsets = tables[1], lags = tables[2], slopes = tables[3];
    const Streams packets = streams(csi);
    const Alignment weights{streams(match).data,   values<float>(offsets), values<int32_t>(lags),
                            values<float>(slopes), extent(match, 0),       extent(lags, 0)};
    return result<Complex, float>(shape_like(csi, {packets.samples}), [&](float* out) {
        core.align_packets(packets, weights, out, threads);
    });
}

py::array average_packets(const Backend& core, py::array csi, py::array edges) {
    const Streams x = streams(csi);
    const size_t antennas = extent(csi, 1), runs = extent(edges, 0) - 1;
    const int32_t* bounds = values<int32_t>(edges);
    return result<Complex, float>({edges.size() - 1, csi.shape(1), csi.shape(2)}, [&](float* out) {
        core.average_packets(x, antennas, bounds, runs, out);
    });
}

// `array` is [streams, samples], or [samples, streams] if `by_packet`.
py::array resample(const Backend& core, py::array t, py::array array, py::array grid,
                   bool by_packet, size_t threads) {
    Streams x = streams(array);
    if (by_packet) std::swap(x.count, x.samples);
    const Resampling how{values<double>(t), values<double>(grid), extent(grid, 0), by_packet};
    const Shape shape{py::ssize_t(x.count), grid.size()};
    const auto fill = [&](float* out) { core.resample(x, how, out, threads); };
    if (x.parts == 2) return result<Complex, float>(shape, fill);
    return result<float>(shape, fill);
}

py::array hampel(const Backend& core, py::array array, size_t half, float n_mads, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {x.samples}),
                         [&](float* out) { core.hampel(x, half, n_mads, out, threads); });
}

py::array smooth(const Backend& core, py::array array, py::tuple tables, size_t threads) {
    const Streams x = streams(array);
    const Smoother weights = smoother(tables);
    return result<float>(shape_like(array, {x.samples}),
                         [&](float* out) { core.smooth(x, weights, out, threads); });
}

py::array smooth_packets(const Backend& core, py::array t, py::array array, py::array grid,
                         py::tuple first, py::tuple second, size_t step, size_t threads) {
    const Streams packets = streams(array);
    const Resampling how{values<double>(t), values<double>(grid), extent(grid, 0), true};
    const Chain chain{smoother(first), smoother(second), step};
    return result<float>(
        {array.shape(1), (grid.size() - 1) / py::ssize_t(step) + 1},
        [&](float* out) { core.smooth_packets(packets, how, chain, out, threads); });
}

py::array cosine_similarity(const Backend& core, py::array array, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {x.count}),
                         [&](float* out) { core.cosine_similarity(x, out, threads); });
}

py::array signed_clustering(const Backend& core, py::array similarity, float threshold) {
    const Streams matrix = streams(similarity);
    return result<int8_t>(shape_like(similarity, {}),
                          [&](int8_t* out) { core.signed_clustering(matrix, threshold, out); });
}

}  // namespace

void bind_filters(py::class_<Backend>& backend) {
    backend.def("csi_ratio", csi_ratio);
    backend.def("amplitude", amplitude);
    backend.def("align_packets", align_packets);
    backend.def("average_packets", average_packets);
    backend.def("resample", resample);
    backend.def("hampel", hampel);
    backend.def("smooth", smooth);
    backend.def("smooth_packets", smooth_packets);
    backend.def("cosine_similarity", cosine_similarity);
    backend.def("signed_clustering", signed_clustering);
}

}  // namespace wibreath
