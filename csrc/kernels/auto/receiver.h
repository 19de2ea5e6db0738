// Takes out what a cheap receiver adds to each packet.
#pragma once

#include "series.h"

class PhaseRipple {
public:
    static constexpr size_t terms = 4;

    explicit PhaseRipple(size_t streams) : moments_(terms, terms + streams, 0) {}

    // `rows` holds the turns, then the values, with the level last.
    void remove(Matrix& rows) {
        const size_t rounds = packets_ > 0 ? 1 : ripple_first_rounds, level = rows.rows - 1;
        packets_ = ripple_memory * packets_ + float(rows.columns);
        const Matrix changes = filtered(rows, difference), earlier = std::move(moments_);
        Matrix ripple;
        for (size_t round = 0; round < rounds; ++round) {
            const Series known = mix({level_ripple_, terms}, changes);
            const Series weights = series_of(changes.columns, [&](Place at) {
                const Vec miss = (at(changes[level]) - at(known)) * splat(1 / same_gain);
                return splat(1.0f) / add_product(splat(1.0f), miss, miss);
            });
            moments_ = dots(weighted(changes.top(terms), weights), changes);
            Matrix normal(terms, terms);
            for (size_t i = 0; i < terms; ++i) {
                add_multiple(moments_.out(i), ripple_memory, earlier[i]);
                std::copy_n(moments_[i].data, terms, normal.out(i));
                normal.out(i)[i] += packets_ * ripple_ridge;
            }
            ripple = transposed(solve(std::move(normal), moments_.last(rows.rows - terms)));
            std::copy_n(ripple[level - terms].data, terms, level_ripple_);
        }
        const Matrix added = multiply(ripple, rows);
        for (size_t i = 0; i < added.rows; ++i) add_multiple(rows.out(terms + i), -1, added[i]);
    }

    void transfer(Archive& archive) {
        const size_t columns = moments_.columns;
        transfer_arrays(archive, moments_);
        archive.values(level_ripple_, packets_);
        require(has_shape(moments_, terms, columns));
    }

private:
    Matrix moments_;
    float level_ripple_[terms] = {}, packets_ = 0;
};

class GainSteps {
public:
    GainSteps() { std::fill_n(heights_, most_gain_steps, double(infinity)); }

    // Each level is `base` plus its float, which so keeps its precision.
    void remove(float* levels, size_t count, double base) {
        const double offset = given_ - level_;
        Series misses(count);
        for (size_t i = 0; i < count; ++i) {
            levels[i] = float(follow(base + levels[i], misses.out()[i]) + offset);
        }
        for (double& uses : uses_) uses *= gain_step_memory;
        miss_ += miss_follow_share * (std::min<double>(quantile(misses, 0.5), most_miss) - miss_);
        if (miss_ > sharp_miss) {
            std::fill_n(levels, count, float(given_));
        } else {
            given_ = level_ + offset;
        }
    }

    void transfer(Archive& archive) { archive.values(heights_, uses_, level_, given_, miss_); }

private:
    double follow(double value, float& distance) {
        const double height = value - level_;
        size_t step = 0;
        double nearest = infinity;
        for (size_t i = 0; i < most_gain_steps; ++i) {
            const double apart = std::abs(height - heights_[i]);
            step = apart < nearest ? i : step, nearest = std::min(nearest, apart);
        }
        if (nearest < gain_step_tolerance) {
            heights_[step] += (height - heights_[step]) / ++uses_[step];
        } else {
            step = size_t(std::min_element(uses_, uses_ + most_gain_steps) - uses_);
            heights_[step] = height, uses_[step] = 1;
        }
        distance = float(std::min(nearest, gain_step_tolerance));
        const double found = value - heights_[step];
        level_ += level_follow_share * (found - level_);
        return found;
    }

    double heights_[most_gain_steps], uses_[most_gain_steps] = {}, level_ = 0, given_ = 0,
                                      miss_ = sharp_miss;
};
