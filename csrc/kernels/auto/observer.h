// Looks for one sleeper in a link's streams, in two ways: as a line, and breath by breath.
#pragma once

#include "chest.h"

class VectorObserver final : public Observer {
public:
    VectorObserver(const SpectrumTables& spectrum, size_t line_s)
        : spectrum_(spectrum), line_s_(line_s), line_(spectrum) {}

    void lose_line() override { line_ = LineTracker(spectrum_); }

    Observation look(const Recent& link, Rows projection) override {
        constexpr size_t memory = memory_s * stream_rate_hz;
        Matrix own;
        if (projection.rows) own = multiply(projection, less_newest(link.history));
        const Rows history = projection.rows ? own : link.history;
        // A projection changes all the samples.
        const News news{link.samples - samples_,
                        projection.rows ? history.columns : link.samples - final_samples_};
        samples_ = link.samples, final_samples_ = link.final_samples;

        LineFeatures line_features;
        ChestFeatures chest_features;
        const size_t line_samples = std::min(link.unbroken_s, line_s_) * stream_rate_hz;
        of_line_ = line_.look(history.last(line_samples), news, link.qualities,
                              float(link.packet_rate_hz), line_features);
        of_chest_ = chest_.follow(history.last(memory), link.heard.last(memory), news,
                                  of_line_.waveform, of_line_.measures[0], chest_features);
        const auto first = line_features.scaled();
        const auto second = chest_features.scaled();
        features_.assign(first.begin(), first.end());
        features_.insert(features_.end(), second.begin(), second.end());
        return {{features_.data(), features_.size()},
                of_line_.measures,
                of_chest_.measures,
                of_line_.waveform,
                of_chest_.waveform};
    }

private:
    static Matrix less_newest(Rows x) {
        Matrix changes(x.rows, x.columns);
        for (size_t i = 0; i < x.rows; ++i) {
            const Values row = x[i];
            fill(changes.out(i), x.columns, [&](Place at) { return at(row) - splat(row.back()); });
        }
        return changes;
    }

    SpectrumTables spectrum_;
    size_t line_s_, samples_ = 0, final_samples_ = 0;
    LineTracker line_;
    ChestFollower chest_;
    std::vector<float> features_;
    Findings of_line_, of_chest_;
};
