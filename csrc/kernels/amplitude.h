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

// Writes a packet's moduli, and returns the sum of their squares.
WIBREATH_INLINE float find_moduli(const float* packet, size_t tones, float* out) {
    Vec total = zero();
    for_vectors(tones, [&](size_t at, size_t count) {
        __builtin_prefetch(packet + 2 * (2 * tones + at));
        const Split z = load_split(packet + 2 * at, count);
        const Vec power = add_product(z.real * z.real, z.imag, z.imag);
        total = total + power;
        store(out + at, sqrt(power));
    });
    return sum(total);
}

// Each packet is scaled during the next one's turn, so that nothing waits for its sum.
WIBREATH_FLATTEN inline void normalise_packets(Streams packets, size_t first, size_t stop,
                                               float* out) {
    const size_t tones = packets.samples, padded = round_up(tones, width);
    const Buffer both(2 * padded);
    float *moduli = both, *next = moduli + padded;
    float energy = find_moduli(packets[first], tones, moduli);
    for (size_t i = first; i < stop; ++i, std::swap(moduli, next)) {
        const float mean = energy / float(tones);
        const Vec scale = splat(1 / std::sqrt(mean));
        if (i + 1 < stop) energy = find_moduli(packets[i + 1], tones, next);
        float* to = out + i * tones;
        // A whole vector that overlaps the last is stored faster than part of one.
        for (size_t at = 0; at + width < tones; at += width) {
            store(to + at, load(moduli + at) * scale);
        }
        const size_t last = tones - std::min(tones, width);
        store(to + last, load(moduli + last) * scale, tones);
        if (!(mean > 1e-24f && mean < 1e34f)) normalise_carefully(packets[i], tones, to);
    }
}

inline void amplitude(Streams packets, size_t threads, float* out) {
    constexpr size_t run = 64;
    in_parallel(ceil_div(packets.count, run), threads, [&](Share share) {
        for (size_t i : share) {
            normalise_packets(packets, i * run, std::min((i + 1) * run, packets.count), out);
        }
    });
}
