// wibreath.kernels._core: NumPy arrays in and out. The Python front has checked every argument.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstdlib>
#include <utility>

#include "backend.h"
#include "packet_buffer.h"
#include "trace.h"

namespace py = pybind11;

namespace wibreath {
namespace {

using Unlocked = py::gil_scoped_release;
using Bins = std::pair<size_t, size_t>;
using Shape = std::vector<py::ssize_t>;

size_t extent(const py::array& array, py::ssize_t axis) {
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
Streams streams(const py::array& array) {
    const size_t samples = extent(array, -1), count = samples ? size_t(array.size()) / samples : 0;
    if (array.itemsize() == sizeof(float)) return {values<float>(array), count, samples, 1};
    return {reinterpret_cast<const float*>(values<Complex>(array)), count, samples, 2};
}

// The shape of `array`, with `last` in place of its last axis.
Shape shape_like(const py::array& array, std::initializer_list<size_t> last) {
    Shape shape(array.shape(), array.shape() + array.ndim() - 1);
    shape.insert(shape.end(), last.begin(), last.end());
    return shape;
}

// A large array starts on a cache line, as stores that straddle two take twice as long.
template <class T>
py::array_t<T> allocate(const Shape& shape) {
    constexpr py::ssize_t line = 64, large = 4096;
    py::ssize_t count = 1;
    for (py::ssize_t size : shape) count *= size;
    if (count < large) return py::array_t<T>(shape);
    py::array_t<T> spacious(count + line);
    const auto address = reinterpret_cast<uintptr_t>(spacious.data());
    return py::array_t<T>(shape, spacious.data() + -address % line / sizeof(T), spacious);
}

// A new array of T, which `fill` writes as Element while other Python threads run.
template <class T, class Element = T, class Fill>
py::array_t<T> result(const Shape& shape, Fill fill) {
    py::array_t<T> out = allocate<T>(shape);
    auto* data = reinterpret_cast<Element*>(out.mutable_data());
    {
        Unlocked unlocked;
        fill(data);
    }
    return out;
}

Band band(Bins bins) { return {bins.first, bins.second}; }

Smoother smoother(const py::array& taps, const py::array& edge) {
    return {values<float>(taps), values<float>(edge), extent(edge, 0), extent(edge, 1)};
}

Population population(const py::array& tones, const py::array& weights) {
    return {values<int32_t>(tones), values<Complex>(weights), extent(weights, 0),
            extent(weights, 1)};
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

py::array align_packets(const Backend& core, py::array csi, py::array match, py::array offsets,
                        py::array lags, py::array per_radian, size_t threads) {
    const Streams packets = streams(csi);
    const Alignment weights{streams(match).data,   values<float>(offsets),
                            values<int32_t>(lags), values<float>(per_radian),
                            extent(match, 0),      extent(lags, 0)};
    return result<Complex, float>(shape_like(csi, {packets.samples}), [&](float* out) {
        core.align_packets(packets, weights, out, threads);
    });
}

py::array band_energy(const Backend& core, py::array array, Bins bins, size_t threads) {
    const Streams x = streams(array);
    return result<double, Energy>(shape_like(array, {4}), [&](Energy* out) {
        core.band_energy(x, band(bins), out, threads);
    });
}

py::array band_ssnr(const Backend& core, py::array array, Bins bins, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {}),
                         [&](float* out) { core.band_ssnr(x, band(bins), out, threads); });
}

py::array combination_energy(const Backend& core, py::array array, py::array weights, Bins bins,
                             size_t threads) {
    const Streams x = streams(array);
    const Complex* factors = values<Complex>(weights);
    const size_t count = streams(weights).count;
    return result<double, Energy>(shape_like(weights, {4}), [&](Energy* out) {
        core.combination_energy(x, factors, count, band(bins), out, threads);
    });
}

py::array population_fitness(const Backend& core, py::array csi, py::array tones, py::array weights,
                             Bins bins, size_t threads) {
    const Streams x = streams(csi);
    const Population all = population(tones, weights);
    return result<float>(shape_like(weights, {}), [&](float* out) {
        core.population_fitness(x, all, band(bins), out, threads);
    });
}

py::tuple genetic_search(const Backend& core, py::array csi, Bins bins, py::array tones,
                         py::array weights, py::array parents, py::array genes, py::array nudges) {
    const Streams x = streams(csi);
    const Population founders = population(tones, weights);
    const Breeding breeding{values<int32_t>(parents), values<int32_t>(genes),
                            values<Complex>(nudges), extent(genes, 0), extent(genes, 1)};
    Individual best;
    {
        Unlocked unlocked;
        best = core.genetic_search(x, founders, breeding, band(bins));
    }
    const auto terms = py::ssize_t(founders.terms);
    return py::make_tuple(py::array(terms, best.tones.data()),
                          py::array(terms, best.weights.data()), best.tones.back(), best.ssnr);
}

py::array weight_search(const Backend& core, py::array array, Bins bins, bool minimize,
                        py::array founders, py::array nudges) {
    const Streams x = streams(array);
    const Complex *first = values<Complex>(founders), *steps = values<Complex>(nudges);
    const size_t size = extent(founders, 0), generations = extent(nudges, 0);
    return result<Complex>({py::ssize_t(x.count)}, [&](Complex* out) {
        std::vector<Complex> weights(first, first + size * x.count);
        core.weight_search(x, band(bins), minimize, steps, generations, size, weights.data());
        std::copy_n(weights.begin(), x.count, out);
    });
}

py::array acf(const Backend& core, py::array array, size_t lags, size_t threads) {
    const Streams x = streams(array);
    return result<float>(shape_like(array, {lags}),
                         [&](float* out) { core.acf(x, lags, out, threads); });
}

py::tuple acf_peaks(const Backend& core, py::array correlation, double min_lag, double min_height) {
    const Streams x = streams(correlation);
    std::vector<Peak> peaks;
    {
        Unlocked unlocked;
        peaks = core.acf_peaks(x.data, x.samples, {min_lag, min_height});
    }
    py::array_t<double> lags(py::ssize_t(peaks.size())), heights(py::ssize_t(peaks.size()));
    for (size_t i = 0; i < peaks.size(); ++i) {
        lags.mutable_data()[i] = peaks[i].lag;
        heights.mutable_data()[i] = peaks[i].height;
    }
    return py::make_tuple(lags, heights);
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

py::array smooth(const Backend& core, py::array array, py::array taps, py::array edge,
                 size_t threads) {
    const Streams x = streams(array);
    const Smoother weights = smoother(taps, edge);
    return result<float>(shape_like(array, {x.samples}),
                         [&](float* out) { core.smooth(x, weights, out, threads); });
}

py::array smooth_packets(const Backend& core, py::array t, py::array array, py::array grid,
                         py::array first_taps, py::array first_edge, py::array second_taps,
                         py::array second_edge, size_t step, size_t threads) {
    const Streams packets = streams(array);
    const Resampling how{values<double>(t), values<double>(grid), extent(grid, 0), true};
    const Chain chain{smoother(first_taps, first_edge), smoother(second_taps, second_edge), step};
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

// Rows may lie apart, as in a view of a longer array.
Rows rows(const py::array& array) {
    constexpr py::ssize_t item = sizeof(float);
    const py::ssize_t last = array.ndim() - 1;
    if (!py::isinstance<py::array_t<float>>(array) || last < 0 || last > 1 ||
        (array.shape(last) > 1 && array.strides(last) != item) || array.strides(0) < 0) {
        throw py::type_error("expected rows of float32");
    }
    return {static_cast<const float*>(array.data()), last ? extent(array, 0) : 1, extent(array, -1),
            size_t(array.strides(0) / item)};
}

template <class T>
py::array_t<T> copied(const T* data, const Shape& shape) {
    py::array_t<T> array(shape);
    std::copy_n(data, array.size(), array.mutable_data());
    return array;
}

py::array copied(Values x) { return copied(x.data, {py::ssize_t(x.size)}); }

py::array copied(Rows x) {
    py::array_t<float> array({py::ssize_t(x.rows), py::ssize_t(x.columns)});
    for (size_t i = 0; i < x.rows; ++i) {
        std::copy_n(x[i].data, x.columns, array.mutable_data() + i * x.columns);
    }
    return array;
}

py::tuple numbers(Values x) {
    py::tuple result(x.size);
    for (size_t i = 0; i < x.size; ++i) result[i] = x[i];
    return result;
}

std::unique_ptr<StreamHistory> stream_history(const Backend& core, size_t antennas, size_t tones,
                                              size_t history_s, double bridged_s) {
    return core.stream_history(antennas, tones, history_s, bridged_s);
}

py::tuple recent(const StreamHistory& self) {
    const Recent& link = self.recent;
    return py::make_tuple(copied(link.history), copied(link.heard), copied(link.qualities),
                          link.samples, link.unbroken_s, link.packet_rate_hz);
}

py::tuple add_second(StreamHistory& self, double end_s, py::array t, py::array csi) {
    const double* times = values<double>(t);
    const Complex* packets = values<Complex>(csi);
    const size_t count = extent(t, 0);
    {
        Unlocked unlocked;
        self.add_second(end_s, times, packets, count);
    }
    return py::make_tuple(self.recent.unbroken_s, self.recent.packet_rate_hz);
}

// The observer reads the tables where they lie, so it keeps them alive.
std::unique_ptr<Observer> observer(const Backend& core, py::object tables, size_t line_s) {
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
    Observation seen;
    {
        Unlocked unlocked;
        seen = self.look(link.recent, own);
    }
    return py::make_tuple(copied(seen.features), seen.line[0], seen.line[1], numbers(seen.breaths),
                          copied(seen.line_waveform), copied(seen.chest_waveform));
}

py::list separate(Separator& self, const StreamHistory& link, double settled_s) {
    std::array<Rows, 2> projections;
    {
        Unlocked unlocked;
        projections = self.separate(link.recent, settled_s);
    }
    py::list result;
    for (Rows each : projections) result.append(each.rows ? copied(each) : py::object(py::none()));
    return result;
}

std::vector<Layer> layers(py::list weights_and_biases) {
    std::vector<Layer> result;
    for (py::handle each : weights_and_biases) {
        const auto [weights, bias] = each.cast<std::pair<py::array, py::array>>();
        result.push_back({rows(weights), rows(bias)[0]});
    }
    return result;
}

std::unique_ptr<Network> network(const Backend& core, py::array least, py::array most,
                                 py::list weights_and_biases) {
    return core.network(rows(least)[0], rows(most)[0], layers(weights_and_biases));
}

py::array in_rows(const std::vector<float>& x, size_t count) {
    return copied(Rows{x.data(), count, x.size() / count, x.size() / count});
}

py::tuple find_waves(const Backend& core, py::array history, py::array heard, py::array noise) {
    const Rows streams = rows(history);
    const Values shares = rows(heard)[0], tone_noise = rows(noise)[0];
    Waves found;
    {
        Unlocked unlocked;
        found = core.find_waves(streams, shares, tone_noise);
    }
    return py::make_tuple(in_rows(found.slopes, review_waves),
                          in_rows(found.of_waves, review_waves),
                          in_rows(found.of_seconds, tone_noise.size));
}

std::unique_ptr<ReviewNetwork> review_network(const Backend& core, py::array filters,
                                              py::list weights_and_biases) {
    return core.review_network(rows(filters), layers(weights_and_biases));
}

py::array review(const ReviewNetwork& self, py::array slopes, py::array of_waves,
                 py::array of_seconds) {
    const Rows inputs[] = {rows(slopes), rows(of_waves), rows(of_seconds)};
    std::vector<float> chances;
    {
        Unlocked unlocked;
        chances = self.run(inputs[0], inputs[1], inputs[2]);
    }
    return in_rows(chances, inputs[2].rows);
}

py::tuple run(const Network& self, py::array features) {
    const std::vector<float> chances = self.run(values<float>(features));
    return numbers({chances.data(), chances.size()});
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
    return py::make_tuple(t, copied(fresh.data(), {count}));
}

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
    py::class_<PacketBuffer>(module, "PacketBuffer")
        .def(py::init<size_t, size_t, size_t>())
        .def_readonly("latest_s", &PacketBuffer::latest_s)
        .def("expect", expect)
        .def("offer", offer)
        .def("add", add)
        .def("take", take);
    py::class_<Trace>(module, "Trace").def(py::init()).def("extend", extend);
    py::class_<StreamHistory>(module, "StreamHistory")
        .def("add_second", add_second)
        .def("interrupt", &StreamHistory::interrupt)
        .def_property_readonly("recent", recent);
    py::class_<Observer>(module, "Observer")
        .def("look", look)
        .def("lose_line", &Observer::lose_line);
    py::class_<Separator>(module, "Separator").def("separate", separate);
    py::class_<Network>(module, "Network").def("run", run);
    py::class_<ReviewNetwork>(module, "ReviewNetwork").def("run", review);
    py::class_<Backend>(module, "Backend")
        .def_readonly("name", &Backend::name)
        .def("csi_ratio", csi_ratio)
        .def("amplitude", amplitude)
        .def("align_packets", align_packets)
        .def("band_energy", band_energy)
        .def("band_ssnr", band_ssnr)
        .def("combination_energy", combination_energy)
        .def("population_fitness", population_fitness)
        .def("genetic_search", genetic_search)
        .def("weight_search", weight_search)
        .def("acf", acf)
        .def("acf_peaks", acf_peaks)
        .def("resample", resample)
        .def("hampel", hampel)
        .def("smooth", smooth)
        .def("smooth_packets", smooth_packets)
        .def("cosine_similarity", cosine_similarity)
        .def("signed_clustering", signed_clustering)
        .def("stream_history", stream_history)
        .def("observer", observer, py::keep_alive<0, 2>())
        .def("separator", [](const Backend& core) { return core.separator(); })
        .def("network", network)
        .def("find_waves", find_waves)
        .def("review_network", review_network)
        .def("multiply_adds", multiply_adds);
    module.attr("tuning_checksum") = tuning_checksum;
    module.def("requested_backend", requested_backend);
    module.def("backends", backends, "Those that this CPU can run, by name, best first.");
}

}  // namespace wibreath
