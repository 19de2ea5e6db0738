// The state model: dense layers with ReLU between them, and a sigmoid at the end.
#pragma once

#include "matrix.h"

class VectorNetwork final : public Network {
public:
    VectorNetwork(Values least, Values most, const std::vector<Layer>& layers)
        : least_(copy_of(least)), most_(copy_of(most)) {
        for (const Layer& layer : layers) {
            // The bias is one more row of weights. Zeros fill the last tile.
            const size_t inputs = layer.weights.rows, outputs = layer.bias.size;
            Matrix& weights = layers_.emplace_back(inputs + 1, round_up(outputs, tile), 0);
            weights.columns = outputs;
            for (size_t i = 0; i < inputs; ++i)
                std::copy_n(layer.weights[i].data, outputs, weights.out(i));
            std::copy_n(layer.bias.data, outputs, weights.out(inputs));
        }
    }

    std::vector<float> run(const float* features) const override {
        Series values = series_of(
            least_.size, [&](Place at) { return min(max(at(features), at(least_)), at(most_)); });
        for (const Matrix& layer : layers_) {
            values = sums(values, layer, &layer == &layers_[0] ? -infinity : 0);
        }
        std::vector<float> chances(layers_.back().columns);
        for (size_t i = 0; i < chances.size(); ++i) chances[i] = 1 / (1 + std::exp(-values[i]));
        return chances;
    }

private:
    static constexpr size_t vectors = 6, tile = vectors * width;

    // Inputs up to `floor` are skipped. That is the ReLU, and saves reading most of the weights.
    static Series sums(Values inputs, const Matrix& layer, float floor) {
        const size_t count = layer.rows - 1;
        std::vector<unsigned> active(count);
        size_t used = 0;
        for (unsigned i = 0; i < count; ++i) active[used] = i, used += inputs[i] > floor;
        Series result(layer.stride);
        for (size_t column = 0; column < layer.stride; column += tile) {
            Vec totals[vectors];
            WIBREATH_UNROLL
            for (size_t j = 0; j < vectors; ++j)
                totals[j] = load(layer[count].data + column + j * width);
            for (size_t k = 0; k < used; ++k) {
                const Vec input = splat(inputs[active[k]]);
                const float* weights = layer[active[k]].data + column;
                WIBREATH_UNROLL
                for (size_t j = 0; j < vectors; ++j) {
                    totals[j] = add_product(totals[j], input, load(weights + j * width));
                }
            }
            WIBREATH_UNROLL
            for (size_t j = 0; j < vectors; ++j)
                store(result.out() + column + j * width, totals[j]);
        }
        return result;
    }

    Series least_, most_;
    std::vector<Matrix> layers_;
};
