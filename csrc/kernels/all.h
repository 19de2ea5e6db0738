// The kernels, written once. Each file in simd/ includes this after its own vector layer.
#pragma once

#include "acf.h"
#include "align.h"
#include "amplitude.h"
#include "average.h"
#include "band.h"
#include "chain.h"
#include "clustering.h"
#include "combinations.h"
#include "fitness.h"
#include "hampel.h"
#include "ratio.h"
#include "resample.h"
#include "search.h"
#include "similarity.h"
#include "smooth.h"
#include "vector.h"

namespace automatic {
#include "auto/network.h"
#include "auto/observer.h"
#include "auto/review_network.h"
#include "auto/separator.h"
#include "auto/streams.h"
#include "auto/waves.h"
}  // namespace automatic

template <class Kind, class Base, class... Arguments>
std::unique_ptr<Base> create(Arguments... arguments) {
    return std::unique_ptr<Base>(new Kind(arguments...));
}

inline double multiply_adds(size_t rounds) {
    constexpr size_t chains = registers * 3 / 4;
    volatile float opaque = 0;
    const Vec factor = splat(opaque);
    Vec sums[chains];
    WIBREATH_UNROLL
    for (size_t i = 0; i < chains; ++i) sums[i] = splat(opaque);
    for (size_t round = 0; round < rounds; ++round) {
        WIBREATH_UNROLL
        for (size_t i = 0; i < chains; ++i) sums[i] = add_product(sums[i], sums[i], factor);
    }
    WIBREATH_UNROLL
    for (size_t i = 0; i < chains; ++i) opaque = sum(sums[i]);
    return double(rounds) * chains * width;
}

constexpr Backend make_backend(const char* name) {
    return {name,
            csi_ratio,
            amplitude,
            align_packets,
            average_packets,
            band_energy,
            band_ssnr,
            combination_energy,
            population_fitness,
            genetic_search,
            weight_search,
            acf,
            acf_peaks,
            resample,
            hampel,
            smooth,
            smooth_packets,
            cosine_similarity,
            signed_clustering,
            create<automatic::VectorStreamHistory>,
            create<automatic::VectorObserver>,
            create<automatic::VectorSeparator>,
            create<automatic::VectorNetwork>,
            automatic::find_waves,
            create<automatic::VectorReviewNetwork>,
            multiply_adds};
}
