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
    const size_t margin = chain.first.window + chain.second.window;
    const size_t low = start - std::min(start, margin);
    const size_t high = std::min(start + (tile_rows - 1) * chain.step + margin + 1, points);
    const size_t half = chain.first.half + chain.second.half;
    std::vector<float> on_grid(tile_rows * (high - low));
    for (size_t row = 0; row < tile_rows && start + row * chain.step < points; ++row) {
        float* weights = &on_grid[row * (high - low)];
        const size_t at = start + row * chain.step;
        if (at >= half && at + half < points) {
            std::copy(taps.begin(), taps.end(), weights + at - half - low);
            continue;
        }
        for_inputs(chain.second, points, at, [&](size_t middle, float outer) {
            for_inputs(chain.first, points, middle,
                       [&](size_t point, float inner) { weights[point - low] += outer * inner; });
        });
    }
    const auto for_weights = [&](auto use) {
        for (size_t row = 0; row < tile_rows; ++row) {
            for (size_t point = low; point < high; ++point) {
                const float weight = on_grid[row * (high - low) + point - low];
                if (weight != 0) use(row, brackets[point], weight);
            }
        }
    };
    size_t first = brackets[start].before, last = first;
    for_weights([&](size_t, Bracket bracket, float) {
        first = std::min(first, bracket.before);
        last = std::max(last, bracket.after);
    });
    Mix mix{first, last - first + 1, std::vector<float>(tile_rows * (last - first + 1))};
    for_weights([&](size_t row, Bracket bracket, float weight) {
        mix.weights[row * mix.packets + bracket.before - first] += weight * (1 - bracket.share);
        mix.weights[row * mix.packets + bracket.after - first] += weight * bracket.share;
    });
    return mix;
}

// The last panel reaches back into the one before.
inline size_t first_stream(Streams packets, size_t panel) {
    return std::min(panel * panel_streams, packets.samples - panel_streams);
}

// Adds every mix of the panels from `first` up to `stop` to their sums. It goes along a few packets
// at a time, and fetches the next few while it uses them up.
inline void mix_panels(Streams packets, const std::vector<Mix>& mixes, size_t first, size_t stop,
                       float* sums) {
    constexpr size_t together = 16, tile_floats = tile_rows * panel_streams;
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
        const size_t next_stop = std::min(top + 2 * together, packets.count);
        for (size_t panel = first; panel < stop; ++panel) {
            const float* columns = packets.data + first_stream(packets, panel);
            for (size_t i = top + together; i < next_stop; ++i) {
                for (size_t at = 0; at < panel_streams; at += line_floats) {
                    __builtin_prefetch(columns + i * packets.samples + at, 0, 2);
                }
            }
            float* own_sums = sums + (panel - first) * mixes.size() * tile_floats;
            for (const Part& part : parts) {
                add_dot_products(part.rows, columns + part.input, packets.samples, part.packets,
                                 own_sums + part.output);
            }
        }
    }
}

inline void smooth_packets(Streams packets, Resampling how, Chain chain, float* out,
                           size_t threads) {
    const std::vector<Bracket> brackets = find_brackets(how, packets.count);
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
    const size_t panels = ceil_div(streams, panel_streams), bands = std::min(threads, panels);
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
