// Joins the waveforms of overlapping windows. Its twin in kernels/reference/auto/trace.py
// documents it.
#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

#include "archive.h"
#include "tuning.h"
#include "views.h"

namespace wibreath {

class Trace {
public:
    // The samples that were not given before. They end with number `last()`.
    std::vector<float> extend(int64_t window_last, Values window, bool keep_sign) {
        const int64_t last = window_last - int64_t(held_samples);
        if (last <= last_ || window.size < held_samples + 2) return {};
        const Values values = window.first(window.size - held_samples);
        const size_t old = size_t(std::max<int64_t>(0, int64_t(values.size) - (last - last_)));
        float sign = 1, offset = 0;
        if (const size_t shared = std::min(old, tail_.size())) {
            const float* earlier = tail_.data() + tail_.size() - shared;
            const float likeness =
                std::transform_reduce(earlier, earlier + shared, values.data + old - shared, 0.0f);
            if (!keep_sign && sign_ * likeness < 0) sign = -1;
            offset = last_value_ - sign * values[old - 1];
        }
        std::vector<float> fresh(values.size - old);
        for (size_t i = 0; i < fresh.size(); ++i) {
            const float share = 1 - float(std::min(i + 1, blended_samples)) / blended_samples;
            fresh[i] = sign * values[old + i] + offset * share;
        }
        tail_.assign(values.last(compared_samples).data, values.data + values.size);
        sign_ = sign, last_ = last, last_value_ = fresh.back();
        return fresh;
    }

    int64_t last() const { return last_; }

    void transfer(Archive& archive) {
        archive.vector(tail_);
        archive.values(sign_, last_value_, last_);
        require(last_ >= -1);
    }

private:
    std::vector<float> tail_;
    float sign_ = 1, last_value_ = 0;
    int64_t last_ = -1;
};

}  // namespace wibreath
