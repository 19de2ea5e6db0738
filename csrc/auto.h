// The kernels of the default method. They carry state from second to second, so they are objects.
//
// Their twins in kernels/reference/auto document what they compute, under the same names.
#pragma once

#include <array>
#include <vector>

#include "archive.h"
#include "tuning.h"
#include "views.h"

namespace wibreath {

// A link's last minutes. The views hold until the next second is added.
struct Recent {
    Rows history;
    Values heard;
    Rows qualities;  // jitter, flutter and tone noise, by the second
    // All that have been added, and those of them that will not be revised.
    size_t samples = 0, final_samples = 0;
    size_t unbroken_s = 0;
    double packet_rate_hz = 0;
};

class StreamHistory {
public:
    virtual ~StreamHistory() = default;
    virtual void add_second(double end_s, const double* t, const Complex* csi, size_t packets) = 0;
    virtual void interrupt() = 0;
    virtual void transfer(Archive& archive) = 0;

    Recent recent;
    size_t packet_size = 0;
};

// See SpectrumTables in kernels/line_tables.py.
struct SpectrumTables {
    Values rates_bpm;
    size_t band_first, band_stop;
    Rows cosines, sines, band_cosines, band_sines, neighbours, comb, transition;
    size_t span_slopes[3];
};

// The views hold until the next look.
struct Observation {
    Values features, line, breaths, line_waveform, chest_waveform;
};

class Observer {
public:
    virtual ~Observer() = default;
    // A `projection` with rows leaves one sleeper's part of the streams.
    virtual Observation look(const Recent& link, Rows projection) = 0;
    virtual void lose_line() = 0;
    virtual void transfer(Archive& archive) = 0;
};

class Separator {
public:
    virtual ~Separator() = default;
    // A projection for each sleeper, without rows for one who does not show.
    virtual std::array<Rows, 2> separate(const Recent& link, double settled_s) = 0;
    virtual void transfer(Archive& archive) = 0;
};

struct Layer {
    Rows weights;
    Values bias;
};

class Network {
public:
    virtual ~Network() = default;
    virtual std::vector<float> run(const float* features) const = 0;
};

// Row after row.
struct Waves {
    std::vector<float> slopes, of_waves, of_seconds;
};

class ReviewNetwork {
public:
    virtual ~ReviewNetwork() = default;
    virtual std::vector<float> run(Rows slopes, Rows of_waves, Rows of_seconds) const = 0;
};

}  // namespace wibreath
