// What the kernels have learnt, to bytes and back.
#include "../packet_buffer.h"
#include "../trace.h"
#include "arrays.h"

namespace wibreath {
namespace {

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
void bind(py::module_& module) {
    (module.def("save", save<Kernels>), ...);
    (module.def("load", load<Kernels>, "Discard a kernel for which this fails."), ...);
}

}  // namespace

void bind_saving(py::module_& module) {
    bind<PacketBuffer, StreamHistory, Observer, Separator, Trace>(module);
}

}  // namespace wibreath
