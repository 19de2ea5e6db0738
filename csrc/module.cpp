// wibreath.kernels._core. The files in bindings/ add the kernels to it.
//
// A backend makes the default method's kernels under the names of their twins.
#include <cstdlib>

#include "bindings/arrays.h"
#include "packet_buffer.h"
#include "trace.h"

namespace wibreath {
namespace {

py::dict backends() {
    py::dict by_name;
    for (const Backend* core : usable_backends()) {
        by_name[core->name] = py::cast(core, py::return_value_policy::reference);
    }
    return by_name;
}

template <class Kernel>
py::bytes save(Kernel& kernel) {
    Archive archive;
    kernel.transfer(archive);
    return archive.saved;
}

template <class Kernel>
void load(Kernel& kernel, std::string_view bytes) {
    Archive archive(bytes);
    kernel.transfer(archive);
    require(archive.unread.empty());
}

template <class... Kernels>
void bind_saving(py::module_& module) {
    (module.def("save", save<Kernels>), ...);
    (module.def("load", load<Kernels>, "Discard a kernel for which this fails."), ...);
}

void translate(std::exception_ptr error) {
    try {
        if (error) std::rethrow_exception(error);
    } catch (const NotFinite&) {
        const py::object refusal =
            py::module_::import("wibreath.kernels._checks").attr("not_finite")();
        py::set_error(py::type::of(refusal), refusal);
    }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
    module.doc() =
        "The compiled kernels. Use them through wibreath.kernels, which checks arguments.";
    py::register_local_exception_translator(translate);
    py::class_<Backend> backend(module, "Backend");
    backend.def("multiply_adds",
                [](Core core, size_t rounds) { return unlocked(core.multiply_adds, rounds); });
    bind_filters(backend);
    bind_spectra(backend);
    bind_streams(module, backend);
    bind_observers(module, backend);
    bind_networks(module, backend);
    bind_packets(module, backend);
    bind_saving<PacketBuffer, StreamHistory, Observer, Separator, Trace>(module);
    module.attr("tuning_checksum") = tuning_checksum;
    // os.environ is several times slower, and this is asked on every call of a kernel.
    module.def("requested_backend",
               []() -> const char* { return std::getenv("WIBREATH_BACKEND"); });
    module.def("backends", backends, "Those that this CPU can run, by name, best first.");
}

}  // namespace wibreath
