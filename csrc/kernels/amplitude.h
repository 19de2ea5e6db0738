// Each packet's amplitudes, over their root mean square.
#pragma once

#include "complex.h"

// In double precision, whose range holds the square of any float.
__attribute__((cold, noinline)) inline void normalise_carefully(const float* packet, size_t tones,
                                                                float* out) {
    require_finite(packet, 2 * tones);
    const auto power = [&](size_t tone) {
        return std::norm(std::complex<double>(packet[2 * tone], packet[2 * tone + 1]));
    };
    double mean = 0;
    for (size_t tone = 0; tone < tones; ++tone) mean += power(tone) / double(tones);
    for (size_t tone = 0; tone < tones; ++tone) {
        out[tone] = mean > 0 ? float(std::sqrt(power(tone) / mean)) : 0;
    }
}

// Writes the amplitudes of `packet`, whose mean power is `mean`, and returns that of `next`. The
// wait for the next packet's memory so hides behind this one's roots.
WIBREATH_INLINE float normalise_packet(const float* packet, float mean, const float* next,
                                       size_t tones, float* out) {
    const Vec scale = splat(1 / mean);
    const auto normalise = [&](size_t at, size_t count) {
        const Split z = load_split(packet + 2 * at, count);
        store(out + at, sqrt(add_product(z.real * z.real, z.imag, z.imag) * scale), count);
    };
    Vec early = zero(), late = zero();
    size_t at = 0;
    for (; at + width <= tones; at += width) {
        __builtin_prefetch(next + 2 * (tones + at), 0, 2);
        const Vec a = load_once(next + 2 * at), b = load_once(next + 2 * at + width);
        early = add_product(early, a, a), late = add_product(late, b, b);
        normalise(at, width);
    }
    if (at < tones) {
        const Split z = load_split(next + 2 * at, tones - at);
        early = add_product(early, z.real, z.real), late = add_product(late, z.imag, z.imag);
        // A whole vector that overlaps the last is stored faster than part of one.
        at ? normalise(tones - width, width) : normalise(0, tones);
    }
    if (!(mean > 1e-24f && mean < 1e34f)) normalise_carefully(packet, tones, out);
    return sum(early + late) / float(tones);
}

WIBREATH_FLATTEN inline void normalise_packets(Streams packets, size_t first, size_t stop,
                                               float* out) {
    const size_t tones = packets.samples;
    // The first packet goes twice, since only its first turn finds its mean.
    float mean = 1;
    for (size_t next = first; next <= stop; ++next) {
        const size_t i = std::max(next, first + 1) - 1;
        mean = normalise_packet(packets[i], mean, packets[std::min(next, stop - 1)], tones,
                                out + i * tones);
    }
}

inline void amplitude(Streams packets, float* out, size_t threads) {
    constexpr size_t run = 64;
    in_parallel(ceil_div(packets.count, run), threads, [&](Share share) {
        for (size_t i : share) {
            normalise_packets(packets, i * run, std::min((i + 1) * run, packets.count), out);
        }
    });
}
