// Where packets wait for the next tick.
#include "../packet_buffer.h"
#include "arrays.h"

namespace wibreath {
namespace {

// Anything but one ordinary packet is declined, and left to the caller's own checks.
bool offer(PacketBuffer& self, py::handle stamp, py::handle packet) {
    using Packet = py::array_t<Complex, py::array::c_style>;
    if (!PyFloat_Check(stamp.ptr()) || !py::isinstance<Packet>(packet)) return false;
    const auto csi = py::reinterpret_borrow<Packet>(packet);
    const bool fits = (csi.ndim() == 1 || csi.ndim() == 2) && extent(csi, -1) == self.tones &&
                      size_t(csi.size()) == self.antennas * self.tones;
    return fits && self.offer(PyFloat_AS_DOUBLE(stamp.ptr()), csi.data());
}

size_t add(PacketBuffer& self, py::array t, py::array csi, size_t first, double until_s) {
    const double* times = values<double>(t);
    const Complex* packets = values<Complex>(csi);
    const size_t size = self.antennas * self.tones, count = extent(t, 0);
    require(size_t(t.size()) == count && size_t(csi.size()) == count * size);
    for (; first < count && times[first] < until_s; ++first) {
        // A recording is read from memory in short bursts, which the processor is slow to follow.
        for (size_t i = 0; i < size; i += 8)
            __builtin_prefetch(packets + std::min(first + 6, count - 1) * size + i);
        self.add(times[first], packets + first * size);
    }
    return first;
}

// The array takes over the vector's memory.
template <class T>
py::array moved(std::vector<T>& from, const Shape& shape) {
    auto kept = std::make_unique<std::vector<T>>();
    kept->reserve(from.size());
    kept->swap(from);
    const py::capsule owner(kept.get(),
                            [](void* own) { delete static_cast<std::vector<T>*>(own); });
    return py::array_t<T>(shape, kept.release()->data(), owner);
}

py::tuple take(PacketBuffer& self) {
    const auto count = py::ssize_t(self.t.size());
    const auto [not_finite, frozen, stuck_clock] = std::exchange(self.dropped, {});
    return py::make_tuple(
        moved(self.t, {count}),
        moved(self.csi, {count, py::ssize_t(self.antennas), py::ssize_t(self.tones)}),
        py::make_tuple(not_finite, frozen, stuck_clock));
}

void expect(PacketBuffer& self, double origin, double carried_s, double latest_s, double until_s) {
    self.origin = origin, self.carried_s = carried_s;
    self.latest_s = latest_s, self.until_s = until_s;
}

}  // namespace

void bind_packets(py::module_& module) {
    py::class_<PacketBuffer>(module, "PacketBuffer")
        .def(py::init<size_t, size_t, size_t>())
        .def_readonly("latest_s", &PacketBuffer::latest_s)
        .def("expect", expect)
        .def("offer", offer)
        .def("add", add)
        .def("take", take);
}

}  // namespace wibreath
