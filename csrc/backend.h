// The kernels of one instruction set, as a table of functions.
//
// Sizes and indices are trusted here: the Python front checks them. Complex numbers are pairs of
// floats, real part first. An array for the result comes last.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "auto.h"

namespace wibreath {

// Streams that lie one after another.
struct Streams {
    const float* data;
    size_t count;
    size_t samples;
    size_t parts;  // floats in a sample: 1 if real, 2 if complex

    size_t floats() const { return samples * parts; }
    const float* operator[](size_t stream) const { return data + stream * floats(); }
};

// DFT bins from `first` up to `stop`, with 1 <= first <= stop <= samples / 2 + 1.
struct Band {
    size_t first, stop;
};

struct Energy {
    double mean, below, within, above;
};

struct Peak {
    double lag, height;
};

// See Smoother in design.py.
struct Smoother {
    const float* taps;  // [2 half + 1]
    const float* edge;  // [half, window]
    size_t half, window;
};

// Two smoothers, one after the other, of whose output every `step`th sample is wanted.
struct Chain {
    Smoother first, second;
    size_t step;
};

// See Alignment in design.py.
struct Alignment {
    const float* match;  // [antennas, tones], complex
    const float* offsets;
    const int32_t* lags;
    const float* per_radian;
    size_t antennas, steps;
};

struct Resampling {
    const double* times;  // one for each sample, in order
    const double* grid;
    size_t points;
    bool by_packet;  // the input is [samples, streams] in memory
};

// Weighted sums of ratios. Each individual's tones are its numerators, then its denominator.
struct Population {
    const int32_t* tones;    // [size, terms + 1]
    const Complex* weights;  // [size, terms]
    size_t size, terms;
};

// See Breeding in _breeding.py.
struct Breeding {
    static constexpr int32_t mother = -1, father = -2;

    const int32_t* parents;  // [generations, children, 2]
    const int32_t* genes;    // [generations, children, terms + 1]
    const Complex* nudges;   // [generations, children, terms]
    size_t generations, children;
};

struct Individual {
    std::vector<int32_t> tones;
    std::vector<Complex> weights;
    float ssnr;
};

// Thrown by a kernel that meets a value with which it can do nothing.
struct NotFinite {};

struct Backend {
    const char* name;
    void (*csi_ratio)(Streams numerators, Streams denominators, size_t threads, float* out);
    void (*amplitude)(Streams packets, size_t threads, float* out);
    void (*align_packets)(Streams packets, Alignment weights, size_t threads, float* out);
    void (*average_packets)(Streams csi, size_t antennas, const int32_t* edges, size_t runs,
                            float* out);
    void (*band_energy)(Streams x, Band band, size_t threads, Energy* out);
    void (*band_ssnr)(Streams x, Band band, size_t threads, float* out);
    void (*combination_energy)(Streams x, const Complex* weights, size_t combinations, Band band,
                               size_t threads, Energy* out);
    void (*population_fitness)(Streams csi, Population population, Band band, size_t threads,
                               float* out);
    Individual (*genetic_search)(Streams csi, Population founders, Breeding breeding, Band band);
    void (*weight_search)(Streams x, Band band, bool minimize, const Complex* founders,
                          size_t population, const Complex* nudges, size_t generations,
                          Complex* best);
    void (*acf)(Streams x, size_t lags, size_t threads, float* out);
    std::vector<Peak> (*acf_peaks)(const float* acf, size_t lags, Peak least);
    void (*resample)(Streams x, Resampling how, size_t threads, float* out);
    void (*hampel)(Streams x, size_t half_window, float n_mads, size_t threads, float* out);
    void (*smooth)(Streams x, Smoother smoother, size_t threads, float* out);
    void (*smooth_packets)(Streams packets, Resampling how, Chain chain, size_t threads,
                           float* out);
    void (*cosine_similarity)(Streams x, size_t threads, float* out);
    void (*signed_clustering)(Streams similarity, float threshold, int8_t* labels);
    std::unique_ptr<StreamHistory> (*stream_history)(size_t antennas, size_t tones,
                                                     size_t history_s, double bridged_s);
    std::unique_ptr<Observer> (*observer)(const SpectrumTables& spectrum, size_t line_s);
    std::unique_ptr<Separator> (*separator)();
    std::unique_ptr<Network> (*network)(Values least, Values most,
                                        const std::vector<Layer>& layers);
    Waves (*find_waves)(Rows streams, Values heard, Values tone_noise);
    std::unique_ptr<ReviewNetwork> (*review_network)(Rows filters,
                                                     const std::vector<Layer>& layers);
    // Runs multiply-adds on registers alone and returns how many, to find the arithmetic limit.
    double (*multiply_adds)(size_t rounds);
};

extern const Backend scalar_backend, avx2_backend, avx512_backend, neon_backend;

// Those that this CPU can run, best first.
std::vector<const Backend*> usable_backends();

}  // namespace wibreath
