// Makes a monitor's calls of the default method's NEON kernels, on arrays from pi_cores.py. It
// writes out how often each block of their code ran after the warm-up.
#include <cstdio>
#include <deque>

#include "../csrc/support.h"

extern "C" uint64_t block_counts[], block_counts_end[];

using namespace wibreath;

namespace {

template <class T>
std::vector<T> read(size_t count) {
    std::vector<T> values(count);
    if (std::fread(values.data(), sizeof(T), count, stdin) != count) std::abort();
    return values;
}

size_t number() { return read<uint64_t>(1)[0]; }

Rows table() {
    static std::deque<std::vector<float>> kept;
    const size_t rows = number(), columns = number();
    return {kept.emplace_back(read<float>(rows * columns)).data(), rows, columns, columns};
}

std::vector<Layer> layers() {
    std::vector<Layer> all(number());
    for (Layer& each : all) each = {table(), table()[0]};
    return all;
}

Rows in_rows(const std::vector<float>& x, size_t count) {
    return {x.data(), count, x.size() / count, x.size() / count};
}

}  // namespace

int main() {
    const Backend& core = neon_backend;
    const size_t tones = number(), line_s = number(), first_look_s = number();
    const size_t stretch_s = number(), told_s = number(), warm_s = number(), last_s = number();
    const auto link = core.stream_history(1, tones, memory_s, read<double>(1)[0]);
    const SpectrumTables spectrum{table()[0], number(), number(), table(), table(), table(),
                                  table(),    table(),  table(),  table(),
                                  {number(), number(), number()}};
    const auto observer = core.observer(spectrum, line_s);
    const Values least = table()[0], most = table()[0];
    const auto network = core.network(least, most, layers());
    const Rows filters = table();
    const auto review = core.review_network(filters, layers());

    for (size_t end_s = 1; end_s <= last_s; ++end_s) {
        if (end_s == warm_s + 1) std::fill(block_counts, block_counts_end, 0);
        const auto t = read<double>(number());
        link->add_second(double(end_s), t.data(), read<Complex>(t.size() * tones).data(), t.size());
        const Recent& recent = link->recent;
        if (end_s >= first_look_s) network->run(observer->look(recent, {}).features);
        if (end_s <= warm_s || end_s % told_s) continue;
        const size_t samples = stretch_s * stream_rate_hz;
        const Waves waves = core.find_waves(recent.history.last(samples), recent.heard.last(samples),
                                            recent.qualities[2].last(stretch_s));
        review->run(in_rows(waves.slopes, review_waves), in_rows(waves.of_waves, review_waves),
                    in_rows(waves.of_seconds, stretch_s));
    }
    std::fwrite(block_counts, sizeof(uint64_t), size_t(block_counts_end - block_counts), stdout);
}
