// Means of runs of packets, each without its own gain and phase.
#pragma once

#include "complex.h"

// One over a packet's mean modulus. A rough size is divided out first, so that squares fit a float.
WIBREATH_FLATTEN inline float inverse_gain(const float* packet, size_t values) {
    constexpr float least = std::numeric_limits<float>::min();
    Vec parts = zero(), moduli = zero();
    for_vectors(2 * values, [&](size_t at, size_t count) {
        parts = add_product(parts, abs(load(packet + at, count)), splat(0.25f / float(values)));
    });
    if (!std::isfinite(sum(parts))) throw NotFinite{};
    const float size = std::max(sum(parts), least);
    for_vectors(values, [&](size_t at, size_t count) {
        moduli = moduli + abs(load_split(packet + 2 * at, count) * splat(1 / size));
    });
    return 1 / std::max(sum(moduli) / float(values) * size, least);
}

// Each stream of `run` is one antenna of one packet.
WIBREATH_FLATTEN inline void average_run(Streams run, size_t antennas, float* out) {
    const size_t packets = run.count / antennas;
    const Buffer scales(packets), turns(2 * width * packets);
    for (size_t i = 0; i < packets; ++i) {
        scales[i] = inverse_gain(run[i * antennas], antennas * run.samples);
    }
    const Planes references{turns, turns + width * packets};
    for_vectors(run.samples, [&](size_t at, size_t count) {
        const auto value = [&](size_t i, size_t antenna) {
            return load_split(run[i * antennas + antenna] + 2 * at, count) * splat(scales[i]);
        };
        Vec greatest = splat(-1.0f);
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            Vec strength = zero();
            for (size_t i = 0; i < packets; ++i) strength = strength + abs(value(i, antenna));
            for (size_t i = 0; i < packets; ++i) {
                const Split best = references.get(i * width);
                references.put(i * width, select(greatest < strength, value(i, antenna), best));
            }
            greatest = max(greatest, strength);
        }
        for (size_t i = 0; i < packets; ++i) {
            const Split z = references.get(i * width), straight{splat(1.0f), zero()};
            const Split turn = conjugate(z) * (splat(1.0f) / abs(z));
            references.put(i * width, select(splat(1e-15f) < abs(z), turn, straight));
        }
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            Split total{zero(), zero()};
            for (size_t i = 0; i < packets; ++i) {
                total = total + value(i, antenna) * references.get(i * width);
            }
            const Split mean = total * splat(1 / float(packets));
            store_split(out + antenna * run.floats() + 2 * at, mean, count);
        }
    });
}

inline void average_packets(Streams csi, size_t antennas, const int32_t* edges, size_t runs,
                            float* out) {
    for (size_t i = 0; i < runs; ++i, out += antennas * csi.floats()) {
        const size_t first = size_t(edges[i]) * antennas, stop = size_t(edges[i + 1]) * antennas;
        average_run({csi[first], stop - first, csi.samples, 2}, antennas, out);
    }
}
