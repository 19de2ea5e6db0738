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

// It is called for every packet, and pybind11's dispatch would take most of the time.
py::object bound_offer(py::object self) {
    constexpr auto call = [](PyObject* owner, PyObject* const* given, Py_ssize_t count) {
        void* buffer = PyCapsule_GetPointer(PyTuple_GET_ITEM(owner, 1), nullptr);
        try {
            return PyBool_FromLong(count == 2 &&
                                   offer(*static_cast<PacketBuffer*>(buffer), given[0], given[1]));
        } catch (const std::bad_alloc&) {
            return PyErr_NoMemory();
        }
    };
    static PyMethodDef method{"offer", PyCFunction(reinterpret_cast<void (*)()>(+call)),
                              METH_FASTCALL, nullptr};
    const py::tuple owner = py::make_tuple(self, py::capsule(&self.cast<PacketBuffer&>()));
    PyObject* bound = PyCFunction_New(&method, owner.ptr());
    if (!bound) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(bound);
}

size_t add(PacketBuffer& self, py::array t, py::array csi, size_t first) {
    const double* stamps = values<double>(t);
    const Complex* packets = values<Complex>(csi);
    const size_t size = self.antennas * self.tones, count = extent(t, 0);
    require(size_t(t.size()) == count && size_t(csi.size()) >= count * size);
    for (; first < count; ++first) {
        // A recording is read from memory in short bursts, which the processor is slow to follow.
        for (size_t i = 0; i < size; i += 8)
            __builtin_prefetch(packets + std::min(first + 6, count - 1) * size + i);
        if (!self.offer(stamps[first], packets + first * size)) break;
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
    const size_t count = self.t.size();
    const auto [not_finite, frozen, stuck_clock] = std::exchange(self.dropped, {});
    return py::make_tuple(moved(self.t, {count}),
                          moved(self.csi, {count, self.antennas, self.tones}),
                          py::make_tuple(not_finite, frozen, stuck_clock));
}

void expect(PacketBuffer& self, double origin, double carried_s, double latest_s, double until_s) {
    self.origin = origin, self.carried_s = carried_s;
    self.latest_s = latest_s, self.until_s = until_s;
}

}  // namespace

void bind_packets(py::module_& module, py::class_<Backend>& backend) {
    backend.attr("PacketBuffer") = py::class_<PacketBuffer>(module, "PacketBuffer")
                                       .def(py::init<size_t, size_t, size_t>())
                                       .def_readonly("latest_s", &PacketBuffer::latest_s)
                                       .def("expect", expect)
                                       .def_property_readonly("offer", bound_offer)
                                       .def("add", add)
                                       .def("take", take);
}

}  // namespace wibreath
