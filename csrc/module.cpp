// wibreath.kernels._core. The files in bindings/ add the kernels to it.
#include <cstdlib>

#include "bindings/arrays.h"

namespace wibreath {
namespace {

double multiply_adds(const Backend& core, size_t rounds) {
    Unlocked unlocked;
    return core.multiply_adds(rounds);
}

py::dict backends() {
    py::dict by_name;
    for (const Backend* core : usable_backends()) {
        by_name[core->name] = py::cast(core, py::return_value_policy::reference);
    }
    return by_name;
}

// os.environ is several times slower, and this is asked on every call of a kernel.
const char* requested_backend() { return std::getenv("WIBREATH_BACKEND"); }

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
    backend.def_readonly("name", &Backend::name).def("multiply_adds", multiply_adds);
    bind_filters(backend);
    bind_spectra(backend);
    bind_streams(module, backend);
    bind_observers(module, backend);
    bind_networks(module, backend);
    bind_packets(module);
    bind_saving(module);
    module.attr("tuning_checksum") = tuning_checksum;
    module.def("requested_backend", requested_backend);
    module.def("backends", backends, "Those that this CPU can run, by name, best first.");
}

}  // namespace wibreath
