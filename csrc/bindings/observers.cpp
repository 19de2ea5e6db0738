// What follows a link's streams from second to second.
#include "arrays.h"

namespace wibreath {
namespace {

// The observer reads the tables where they lie, so it keeps them alive.
std::unique_ptr<Observer> observer(Core core, py::object tables, size_t line_s) {
    const auto table = [&](const char* name) { return rows(tables.attr(name)); };
    const py::object band = tables.attr("band");
    const py::tuple spans = tables.attr("span_slopes");
    return core.observer(
        {table("rates_bpm")[0],
         band.attr("start").cast<size_t>(),
         band.attr("stop").cast<size_t>(),
         table("cosines"),
         table("sines"),
         table("band_cosines"),
         table("band_sines"),
         table("neighbours"),
         table("comb"),
         table("transition"),
         {spans[0].cast<size_t>(), spans[1].cast<size_t>(), spans[2].cast<size_t>()}},
        line_s);
}

py::tuple look(Observer& self, const StreamHistory& link, py::object projection) {
    const Rows own = projection.is_none() ? Rows() : rows(projection);
    const Observation seen = unlocked(&Observer::look, self, link.recent, own);
    return py::make_tuple(copied(seen.features), seen.line[0], seen.line[1], numbers(seen.breaths),
                          copied(seen.line_waveform), copied(seen.chest_waveform));
}

py::list separate(Separator& self, const StreamHistory& link, double settled_s) {
    py::list projections;
    for (Rows each : unlocked(&Separator::separate, self, link.recent, settled_s)) {
        projections.append(each.rows ? copied(each) : py::object(py::none()));
    }
    return projections;
}

}  // namespace

void bind_observers(py::module_& module, py::class_<Backend>& backend) {
    py::class_<Observer>(module, "Observer")
        .def("look", look)
        .def("lose_line", &Observer::lose_line);
    py::class_<Separator>(module, "Separator").def("separate", separate);
    backend.def("Observer", observer, py::keep_alive<0, 2>());
    backend.def("Separator", [](Core core) { return core.separator(); });
}

}  // namespace wibreath
