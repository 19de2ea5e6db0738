// The kernels that turn packets into clean streams, and that group streams.
#include "arrays.h"

namespace wibreath {
namespace {

Smoother smoother(const py::tuple& tables) {
    const py::array taps = tables[0], edge = tables[1];
    return {values<float>(taps), values<float>(edge), extent(edge, 0), extent(edge, 1)};
}

Alignment alignment(const py::tuple& tables) {
    const py::array match = tables[0], offsets = tables[1], lags = tables[2], slopes = tables[3];
    return {streams(match).data,   values<float>(offsets), values<int32_t>(lags),
            values<float>(slopes), extent(match, 0),       extent(lags, 0)};
}

Resampling resampling(const py::array& t, const py::array& grid, bool by_packet) {
    return {values<double>(t), values<double>(grid), extent(grid, 0), by_packet};
}

}  // namespace

void bind_filters(py::class_<Backend>& backend) {
    backend.def("csi_ratio", [](Core core, py::array top, py::array bottom, size_t threads) {
        const Shape shape = shape_of(streams(bottom).count == 1 ? top : bottom);
        return result<Complex, float>(shape, core.csi_ratio, streams(top), streams(bottom),
                                      threads);
    });
    backend.def("amplitude", [](Core core, py::array csi, size_t threads) {
        return result<float>(shape_of(csi), core.amplitude, streams(csi), threads);
    });
    backend.def("align_packets", [](Core core, py::array csi, py::tuple tables, size_t threads) {
        return result<Complex, float>(shape_of(csi), core.align_packets, streams(csi),
                                      alignment(tables), threads);
    });
    backend.def("average_packets", [](Core core, py::array csi, py::array edges) {
        const size_t runs = extent(edges, 0) - 1, antennas = extent(csi, 1);
        return result<Complex, float>({runs, antennas, extent(csi, 2)}, core.average_packets,
                                      streams(csi), antennas, values<int32_t>(edges), runs);
    });
    // `array` is [streams, samples], or [samples, streams] if `by_packet`.
    backend.def("resample", [](Core core, py::array t, py::array array, py::array grid,
                               bool by_packet, size_t threads) {
        Streams x = streams(array);
        if (by_packet) std::swap(x.count, x.samples);
        const Resampling how = resampling(t, grid, by_packet);
        const Shape shape{x.count, how.points};
        if (x.parts == 2) return result<Complex, float>(shape, core.resample, x, how, threads);
        return result<float>(shape, core.resample, x, how, threads);
    });
    backend.def("hampel", [](Core core, py::array x, size_t half, float n_mads, size_t threads) {
        return result<float>(shape_of(x), core.hampel, streams(x), half, n_mads, threads);
    });
    backend.def("smooth", [](Core core, py::array x, py::tuple tables, size_t threads) {
        return result<float>(shape_of(x), core.smooth, streams(x), smoother(tables), threads);
    });
    backend.def(
        "smooth_packets", [](Core core, py::array t, py::array x, py::array grid, py::tuple first,
                             py::tuple second, size_t step, size_t threads) {
            const Resampling how = resampling(t, grid, true);
            const Chain chain{smoother(first), smoother(second), step};
            const Shape shape{extent(x, 1), (how.points - 1) / step + 1};
            return result<float>(shape, core.smooth_packets, streams(x), how, chain, threads);
        });
    backend.def("cosine_similarity", [](Core core, py::array x, size_t threads) {
        const size_t count = extent(x, 0);
        return result<float>({count, count}, core.cosine_similarity, streams(x), threads);
    });
    backend.def("signed_clustering", [](Core core, py::array matrix, float threshold) {
        return result<int8_t>({extent(matrix, 0)}, core.signed_clustering, streams(matrix),
                              threshold);
    });
}

}  // namespace wibreath
