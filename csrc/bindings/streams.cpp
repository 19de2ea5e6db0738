// A link's streams, and the trace of its waveform.
#include "../trace.h"
#include "arrays.h"

namespace wibreath {
namespace {

py::tuple recent(const StreamHistory& self) {
    const Recent& link = self.recent;
    return py::make_tuple(copied(link.history), copied(link.heard), copied(link.qualities),
                          link.samples, link.unbroken_s, link.packet_rate_hz);
}

py::tuple add_second(StreamHistory& self, double end_s, py::array t, py::array csi) {
    const auto count = size_t(t.size());
    require(count && size_t(csi.size()) == count * self.packet_size);
    unlocked(&StreamHistory::add_second, self, end_s, values<double>(t), values<Complex>(csi),
             count);
    return py::make_tuple(self.recent.unbroken_s, self.recent.packet_rate_hz);
}

py::object extend(Trace& self, int64_t last, py::array window, bool keep_sign) {
    const std::vector<float> fresh = self.extend(last, rows(window)[0], keep_sign);
    if (fresh.empty()) return py::none();
    const auto count = py::ssize_t(fresh.size());
    py::array_t<double> t(count);
    double* times = t.mutable_data();
    for (py::ssize_t i = 0; i < count; ++i) {
        times[i] = double(self.last() + 1 - count + i) / stream_rate_hz;
    }
    return py::make_tuple(t, copied(Values{fresh.data(), fresh.size()}));
}

}  // namespace

void bind_streams(py::module_& module, py::class_<Backend>& backend) {
    py::class_<StreamHistory>(module, "StreamHistory")
        .def("add_second", add_second)
        .def("interrupt", &StreamHistory::interrupt)
        .def_property_readonly("recent", recent);
    backend.def("StreamHistory",
                [](Core core, size_t antennas, size_t tones, size_t history_s, double bridged_s) {
                    return core.stream_history(antennas, tones, history_s, bridged_s);
                });
    backend.attr("Trace") =
        py::class_<Trace>(module, "Trace").def(py::init()).def("extend", extend);
}

}  // namespace wibreath
