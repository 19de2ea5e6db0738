// Keeps the last minutes of a link's streams.
#pragma once

#include "describer.h"

// The last `capacity` columns. They move along a longer array, and are seldom copied.
class Sliding {
public:
    Sliding(size_t rows, size_t capacity)
        : values_(rows, capacity + capacity / 8 + 1 + width, 0), capacity_(capacity) {}

    Rows recent() const {
        return Rows{values_.data, values_.rows, stop_, values_.stride}.last(capacity_);
    }

    // Adds columns, for the caller to fill.
    void extend(size_t count) {
        if (stop_ + count > values_.columns) {
            const Rows kept = recent().last(capacity_ - count);
            for (size_t i = 0; i < kept.rows; ++i)
                std::copy_n(kept[i].data, kept.columns, values_.out(i));
            stop_ = kept.columns;
        }
        stop_ += count;
    }

    float* last(size_t row, size_t count) { return values_.out(row) + stop_ - count; }

    void transfer(Archive& archive) {
        Rows kept = recent();
        archive.counts(kept.columns);
        require(kept.columns <= capacity_);
        if (archive.loading) stop_ = kept.columns;
        for (size_t i = 0; i < kept.rows; ++i) archive.array(last(i, kept.columns), kept.columns);
    }

    size_t capacity() const { return capacity_; }

private:
    Matrix values_;
    size_t capacity_, stop_ = 0;
};

class VectorStreamHistory final : public StreamHistory {
public:
    VectorStreamHistory(size_t antennas, size_t tones, size_t history_s, double bridged_s)
        : describer_(antennas, tones),
          streams_(describer_.streams()),
          rows_(streams_ + 1, history_s * stream_rate_hz),
          qualities_(3, history_s),
          bridged_s_(bridged_s) {
        packet_size = antennas * tones;
    }

    void interrupt() override { end_s_ = -infinity; }

    void add_second(double end_s, const double* t, const Complex* csi, size_t packets) override {
        const Bins bins =
            describer_.describe(t, csi, packets, end_s - 1 - bin_tolerance_s, quality_);
        const double skipped_s = end_s - 1 - std::exchange(end_s_, end_s);
        require(!(skipped_s < 0));
        const bool bridged = skipped_s <= bridged_s_;
        const size_t seconds = 1 + (bridged ? size_t(std::lrint(skipped_s)) : recent.samples > 0);
        if (!bridged) recent.packet_rate_hz = double(packets);
        recent.unbroken_s = bridged ? recent.unbroken_s + seconds : 1;
        recent.packet_rate_hz +=
            packet_rate_follow_share * (double(packets) - recent.packet_rate_hz);

        qualities_.extend(seconds);
        size_t row = 0;
        for (float value : {quality_.jitter, quality_.flutter, quality_.tone_noise}) {
            std::fill_n(qualities_.last(row++, seconds), seconds, value);
        }
        append(seconds * stream_rate_hz, bins);
        show_recent();
    }

    void transfer(Archive& archive) override {
        describer_.transfer(archive), rows_.transfer(archive), qualities_.transfer(archive);
        archive.counts(recent.samples, recent.final_samples, recent.unbroken_s);
        archive.values(recent.packet_rate_hz, quality_, end_s_);
        show_recent();

        const size_t seconds = recent.samples / stream_rate_hz;
        require(recent.samples % stream_rate_hz == 0 && recent.unbroken_s <= seconds);
        require(recent.samples - recent.final_samples < stream_rate_hz);
        require(seconds ? recent.unbroken_s > 0 : end_s_ == -infinity && !recent.final_samples);
        require(recent.history.columns == std::min(recent.samples, rows_.capacity()));
        require(qualities_.recent().columns * stream_rate_hz == recent.history.columns);
        require_no_negatives(listed({quality_.jitter, quality_.flutter, quality_.tone_noise}));
        for (size_t i = 0; i < recent.qualities.rows; ++i)
            require_no_negatives(recent.qualities[i]);
    }

private:
    void show_recent() {
        recent.history = rows_.recent().top(streams_), recent.heard = rows_.recent()[streams_];
        recent.qualities = qualities_.recent().last(recent.unbroken_s);
    }

    // Interpolates over empty bins. The newest ones are held, and redone when packets follow.
    void append(size_t count, const Bins& bins) {
        rows_.extend(count);
        const size_t open = std::min(count + recent.samples - recent.final_samples,
                                     rows_.recent().columns - (recent.samples > 0));
        const float least = std::min(least_trust, highest(bins.weights) / 2);
        size_t left = open;  // the columns after the last known one
        for (size_t bin = 0; bin < stream_rate_hz; ++bin) {
            if (!(bins.weights[bin] > least)) continue;
            const size_t steps = left - (stream_rate_hz - 1 - bin);
            const bool first = !recent.samples && left == open;
            for (size_t row = 0; row < streams_; ++row) {
                float* out = rows_.last(row, left);
                const float to = bins.means[bin][row], from = first ? to : out[-1];
                for (size_t i = 1; i < steps; ++i)
                    out[i - 1] = from + (to - from) * float(i) / float(steps);
                out[steps - 1] = to;
            }
            std::fill_n(rows_.last(streams_, left), steps - 1,
                        steps <= longest_heard_gap_s * stream_rate_hz);
            left -= steps;
            rows_.last(streams_, left)[-1] = 1;
        }
        if (left == open && !recent.samples) --left;
        for (size_t row = 0; left && row < streams_; ++row) {
            std::fill_n(rows_.last(row, left), left, rows_.last(row, left)[-1]);
        }
        std::fill_n(rows_.last(streams_, left), left, 1.0f);
        recent.samples += count, recent.final_samples = recent.samples - left;
    }

    Describer describer_;
    size_t streams_;
    Sliding rows_, qualities_;
    Quality quality_{1, 1, 0};
    double bridged_s_, end_s_ = -infinity;
};
