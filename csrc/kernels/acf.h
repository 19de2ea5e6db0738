// Autocorrelation and its peaks.
#pragma once

#include "correlator.h"

// About the first sample, so that a constant stream's mean is exact.
WIBREATH_FLATTEN inline Vec exact_mean(const float* x, size_t samples) {
    const Vec pivot = splat(x[0]);
    Vec total = zero();
    for_vectors(samples, [&](size_t at, size_t count) {
        total = total + (load(x + at, count, pivot) - pivot);
    });
    return pivot + splat(sum(total) / float(samples));
}

inline void acf(Streams x, size_t lags, size_t threads, float* out) {
    in_parallel(x.count, threads, [&](Share share) {
        Correlator stream(Correlator::size_for(x.samples + lags));
        for (size_t i : share) {
            stream.fill(x[i], x.samples, exact_mean(x[i], x.samples));
            stream.correlate(stream);
            const float energy = stream.at_lag_zero();
            if (!std::isfinite(energy)) throw NotFinite{};
            const bool varies = energy >= std::numeric_limits<float>::min();
            stream.read(lags, varies ? 1 / energy : 0, out + i * lags);
            out[i * lags] = varies;
        }
    });
}

// Each local maximum, moved to the top of the parabola through it and its neighbours.
inline std::vector<Peak> acf_peaks(const float* acf, size_t lags, Peak least) {
    require_finite(acf, lags);
    std::vector<Peak> peaks;
    if (lags < 3) return peaks;
    for_vectors(lags - 2, [&](size_t at, size_t count) {
        const Vec middle = load(acf + at + 1, count);
        const Vec rising = select(load(acf + at, count) < middle, splat(1.0f), zero());
        if (!any(zero() < select(middle < load(acf + at + 2, count), zero(), rising))) return;
        for (size_t lag = at + 1; lag <= at + count; ++lag) {
            if (!(acf[lag] > acf[lag - 1] && acf[lag] >= acf[lag + 1])) continue;
            const double top = acf[lag];
            const double rise = top - double(acf[lag - 1]), fall = top - double(acf[lag + 1]);
            const double shift = (rise - fall) / (2 * (rise + fall));
            const Peak peak{double(lag) + shift, top + (rise - fall) * shift / 4};
            if (peak.lag >= least.lag && peak.height >= least.height) peaks.push_back(peak);
        }
    });
    return peaks;
}
