// The kernels of the default method. They carry state from second to second, so they are objects.
//
// Their twins in kernels/reference/auto document what they compute, under the same names.
#pragma once

#include <complex>
#include <vector>

#include "views.h"

namespace wibreath {

constexpr size_t stream_rate_hz = 10;

// What a second of packets says of the link, beside its streams.
struct Quality {
    float jitter, flutter, tone_noise;
};

class Describer {
public:
    virtual ~Describer() = default;
    virtual size_t streams() const = 0;
    // Writes [streams, stream_rate_hz] means and their bins' weights. `quality` is left as it is
    // where the packets are too few to tell.
    virtual void describe(const double* t, const std::complex<float>* csi, size_t packets,
                          double start_s, float* means, float* weights, Quality& quality) = 0;
};

// See Spectrum in _spectrum.py.
struct Spectrum {
    Values rates_bpm;
    size_t band_first, band_stop;
    Rows cosines, sines, band_cosines, band_sines, neighbours, comb, transition;
    size_t span_slopes[3];
};

struct Findings {
    std::vector<float> features, measures, waveform;
};

class LineTracker {
public:
    virtual ~LineTracker() = default;
    // `qualities` has a row for each field of Quality, and a column for each second.
    virtual Findings look(Rows history, Rows qualities, float packet_rate_hz) = 0;
    virtual Values belief() const = 0;
};

class ChestFollower {
public:
    virtual ~ChestFollower() = default;
    virtual void disturb() = 0;
    virtual Findings follow(Rows history, Values heard, size_t new_samples, Values line_waveform,
                            float line_bpm) = 0;
};

}  // namespace wibreath
