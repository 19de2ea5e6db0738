// NumPy arrays in and out. The Python front has checked every argument.
//
// pybind11 takes megabytes to compile each function. The bindings are spread over several files so
// that none needs more memory than a small Raspberry Pi has.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <functional>
#include <utility>

#include "../backend.h"

namespace py = pybind11;

namespace wibreath {

using Core = const Backend&;
using Shape = std::vector<size_t>;

inline size_t extent(const py::array& array, py::ssize_t axis) {
    return size_t(array.shape(axis < 0 ? array.ndim() + axis : axis));
}

// No conversion is tried: it would cost more than a small kernel does.
template <class T>
const T* values(const py::array& array) {
    if (!py::isinstance<py::array_t<T, py::array::c_style>>(array)) {
        throw py::type_error("expected a contiguous array of the kernel's own type");
    }
    return static_cast<const T*>(array.data());
}

// Every axis but the last counts streams.
inline Streams streams(const py::array& array) {
    const size_t samples = extent(array, -1), count = samples ? size_t(array.size()) / samples : 0;
    if (array.itemsize() == sizeof(float)) return {values<float>(array), count, samples, 1};
    return {reinterpret_cast<const float*>(values<Complex>(array)), count, samples, 2};
}

inline Shape shape_of(const py::array& array) {
    return {array.shape(), array.shape() + array.ndim()};
}

// The shape of `array`, with `last` in place of its last axis.
inline Shape shape_like(const py::array& array, std::initializer_list<size_t> last) {
    Shape shape(array.shape(), array.shape() + array.ndim() - 1);
    shape.insert(shape.end(), last.begin(), last.end());
    return shape;
}

// A large array starts on a cache line, as stores that straddle two take twice as long.
inline py::array allocate(const py::dtype& type, const Shape& shape) {
    constexpr size_t line = 64, large = 4096;
    size_t count = 1;
    for (size_t size : shape) count *= size;
    if (count < large) return py::array(type, shape);
    const py::array spacious(type, Shape{count + line});
    const auto* start = static_cast<const char*>(spacious.data());
    return py::array(type, shape, start + -reinterpret_cast<uintptr_t>(start) % line, spacious);
}

// Other Python threads run while the kernel does.
template <class Kernel, class... Arguments>
auto unlocked(Kernel kernel, Arguments&&... arguments) {
    const py::gil_scoped_release released;
    return std::invoke(kernel, arguments...);
}

// A new array of T, which the kernel takes after these arguments, and writes as Element.
template <class T, class Element = T, class Kernel, class... Arguments>
py::array result(const Shape& shape, Kernel kernel, Arguments... arguments) {
    py::array out = allocate(py::dtype::of<T>(), shape);
    unlocked(kernel, arguments..., static_cast<Element*>(out.mutable_data()));
    return out;
}

// Rows may lie apart, as in a view of a longer array.
inline Rows rows(const py::array& array) {
    constexpr py::ssize_t item = sizeof(float);
    const py::ssize_t last = array.ndim() - 1;
    if (!py::isinstance<py::array_t<float>>(array) || last < 0 || last > 1 ||
        (array.shape(last) > 1 && array.strides(last) != item) || array.strides(0) < 0) {
        throw py::type_error("expected rows of float32");
    }
    return {static_cast<const float*>(array.data()), last ? extent(array, 0) : 1, extent(array, -1),
            size_t(array.strides(0) / item)};
}

inline py::array copied(Values x) {
    py::array_t<float> array(Shape{x.size});
    std::copy_n(x.data, x.size, array.mutable_data());
    return array;
}

inline py::array copied(Rows x) {
    py::array_t<float> array(Shape{x.rows, x.columns});
    for (size_t i = 0; i < x.rows; ++i) {
        std::copy_n(x[i].data, x.columns, array.mutable_data() + i * x.columns);
    }
    return array;
}

inline py::tuple numbers(Values x) {
    py::tuple result(x.size);
    for (size_t i = 0; i < x.size; ++i) result[i] = x[i];
    return result;
}

void bind_filters(py::class_<Backend>& backend);
void bind_spectra(py::class_<Backend>& backend);
void bind_streams(py::module_& module, py::class_<Backend>& backend);
void bind_observers(py::module_& module, py::class_<Backend>& backend);
void bind_networks(py::module_& module, py::class_<Backend>& backend);
void bind_packets(py::module_& module, py::class_<Backend>& backend);

}  // namespace wibreath
