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
        require(samples_ <= link.samples);
        Matrix own;
        if (projection.rows) own = multiply(projection, less_newest(link.history));
        const Rows history = projection.rows ? own : link.history;
        // A projection changes all the samples.
        const News news{link.samples - samples_,
                        projection.rows ? history.columns : link.samples - final_samples_};
        samples_ = link.samples, final_samples_ = link.final_samples;

        LineFeatures line_features;
        ChestFeatures chest_features;
        MimicFeatures mimic_features;
        const size_t line_samples = std::min(link.unbroken_s, line_s_) * stream_rate_hz;
        of_line_ = line_.look(history.last(line_samples), news, link.qualities.last(quality_s),
                              float(link.packet_rate_hz), line_features, mimic_features);
        of_chest_ = chest_.follow(history.last(memory), link.heard.last(memory), news,
                                  of_line_.waveform, of_line_.measures[0], chest_features);
        features_.clear();
        for (float value : line_features.scaled()) features_.push_back(value);
        for (float value : chest_features.scaled()) features_.push_back(value);
        for (float value : mimic_features.scaled()) features_.push_back(value);
        return {{features_.data(), features_.size()},
                of_line_.measures,
                of_chest_.measures,
                of_line_.waveform,
                of_chest_.waveform};
    }

    void transfer(Archive& archive) override {
        archive.counts(samples_, final_samples_);
        require(final_samples_ <= samples_);
        line_.transfer(archive), chest_.transfer(archive);
    }

private:
    SpectrumTables spectrum_;
    size_t line_s_, samples_ = 0, final_samples_ = 0;
    LineTracker line_;
    ChestFollower chest_;
    std::vector<float> features_;
    Findings of_line_, of_chest_;
};
