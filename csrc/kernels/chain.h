// Resampling, Savitzky-Golay and LOWESS at every few grid points, in one pass over the packets.
//
// All three are linear, so each output is a weighted sum of nearby packets, with the same weights
// for every stream. Finding those weights costs little, and applying them is a matrix product.
#pragma once

#include "products.h"
#include "resample.h"

// Calls add(input, weight) for each input that the smoother's output `at` draws on.
template <class Add>
void for_inputs(Smoother smoother, size_t samples, size_t at, Add add) {
    const size_t half = smoother.half, from_end = samples - 1 - at;
    if (at >= half && from_end >= half) {
        for (size_t k = 0; k <= 2 * half; ++k) add(at - half + k, smoother.taps[k]);
        return;
    }
    const float* edge = smoother.edge + std::min(at, from_end) * smoother.window;
    for (size_t k = 0; k < smoother.window; ++k) add(at < half ? k : samples - 1 - k, edge[k]);
}

// The weights of a run of packets in `tile_rows` neighbouring outputs.
struct Mix {
    size_t first_packet, packets;
    std::vector<float> weights;  // [tile_rows, packets]
};

// Away from the ends, both smoothers are one filter.
inline std::vector<float> joined_taps(Chain chain) {
    std::vector<float> taps(2 * (chain.first.half + chain.second.half) + 1);
    for (size_t i = 0; i <= 2 * chain.second.half; ++i) {
        for (size_t k = 0; k <= 2 * chain.first.half; ++k) {
            taps[i + k] += chain.second.taps[i] * chain.first.taps[k];
        }
    }
    return taps;
}

WIBREATH_FLATTEN inline Mix mix_for(Chain chain, const std::vector<float>& taps,
                                    const std::vector<Bracket>& brackets, size_t first_output) {
    const size_t points = brackets.size(), start = first_output * chain.step;
    const size_t half = chain.first.half + chain.second.half;
    const size_t end = std::min(start + (tile_rows - 1) * chain.step, points - 1);
    const bool is_inner = start >= half && end + half < points;
    const size_t reach = is_inner ? half : 2 * half + 1;
    size_t first = brackets[start].before, last = first;
    for (size_t i = start - std::min(start, reach); i <= std::min(end + reach, points - 1); ++i) {
        first = std::min(first, brackets[i].before), last = std::max(last, brackets[i].after);
    }
    Mix mix{first, last - first + 1, std::vector<float>(tile_rows * (last - first + 1))};
    float* row = mix.weights.data();
    const auto add = [&](size_t point, float weight) {
        const auto [before, after, share] = brackets[point];
        row[before - first] += weight * (1 - share), row[after - first] += weight * share;
    };
    for (size_t at = start; at <= end; at += chain.step, row += mix.packets) {
        if (at >= half && at + half < points) {
            for (size_t k = 0; k < taps.size(); ++k) add(at - half + k, taps[k]);
            continue;
        }
        for_inputs(chain.second, points, at, [&](size_t middle, float outer) {
            for_inputs(chain.first, points, middle,
                       [&](size_t point, float inner) { add(point, outer * inner); });
        });
    }
    return mix;
}

// The last panel reaches back into the one before.
inline size_t first_stream(Streams packets, size_t panel) {
    return std::min(panel * panel_streams, packets.samples - panel_streams);
}

// Adds every mix of the panels from `first` up to `stop` to their sums. It goes along a few packets
// at a time, which stay in the cache for all the mixes that draw on them.
inline void mix_panels(Streams packets, const std::vector<Mix>& mixes, size_t first, size_t stop,
                       float* sums) {
    constexpr size_t together = 32, tile_floats = tile_rows * panel_streams;
    // What one mix does with these few packets
    struct Part {
        const float* rows[tile_rows];
        size_t input, packets, output;
    };
    std::vector<Part> parts;
    for (size_t top = 0; top < packets.count; top += together) {
        parts.clear();
        for (size_t tile = 0; tile < mixes.size(); ++tile) {
            const Mix& mix = mixes[tile];
            const size_t from = std::max(top, mix.first_packet);
            const size_t to = std::min(top + together, mix.first_packet + mix.packets);
            if (from >= to) continue;
            Part part{{}, from * packets.samples, to - from, tile * tile_floats};
            for (size_t row = 0; row < tile_rows; ++row) {
                part.rows[row] = &mix.weights[row * mix.packets + from - mix.first_packet];
            }
            parts.push_back(part);
        }
        for (size_t panel = first; panel < stop; ++panel) {
            const float* columns = packets.data + first_stream(packets, panel);
            float* own_sums = sums + (panel - first) * mixes.size() * tile_floats;
            for (const Part& part : parts) {
                add_dot_products<true>(part.rows, columns + part.input, packets.samples,
                                       part.packets, own_sums + part.output);
            }
        }
    }
}

inline void smooth_packets(Streams packets, Resampling how, Chain chain, size_t threads,
                           float* out) {
    const std::vector<Bracket> brackets = find_brackets(how, packets.count, 1);
    const size_t outputs = ceil_div(how.points, chain.step);
    const std::vector<float> taps = joined_taps(chain);
    std::vector<Mix> mixes(ceil_div(outputs, tile_rows));
    in_parallel(mixes.size(), threads, [&](Share share) {
        for (size_t tile : share) mixes[tile] = mix_for(chain, taps, brackets, tile * tile_rows);
    });

    const size_t streams = packets.samples;
    const Buffer widened(streams < panel_streams ? packets.count * panel_streams : 0);
    if (streams < panel_streams) {
        for (size_t i = 0; i < packets.count; ++i) {
            std::copy_n(packets[i], streams, widened + i * panel_streams);
        }
        packets = {widened, packets.count, panel_streams, 1};
    }
    const size_t panels = ceil_div(streams, panel_streams);
    // The sums of this many streams fit in the second cache.
    const size_t bands = std::min(round_up(ceil_div(streams, 512), threads), panels);
    const size_t panel_floats = mixes.size() * tile_rows * panel_streams;
    in_parallel(bands, threads, [&](Share share) {
        for (size_t band : share) {
            const size_t first = band * panels / bands, stop = (band + 1) * panels / bands;
            const Buffer sums((stop - first) * panel_floats);
            mix_panels(packets, mixes, first, stop, sums);
            for (size_t panel = first; panel < stop; ++panel) {
                const size_t at = panel * panel_streams;
                const size_t count = std::min(panel_streams, streams - at);
                const size_t repeated = at - first_stream(packets, panel);
                transpose(sums + (panel - first) * panel_floats + repeated, panel_streams, outputs,
                          count, out + at * outputs, outputs);
                require_finite(out + at * outputs, count * outputs);
            }
        }
    });
}
