// The components that move at breathing rates, and the spectral lines in them.
#pragma once

#include "carried.h"
#include "series.h"

constexpr size_t spans = span_windows.size();

inline Matrix slopes_of(Rows levels) { return filtered(halved(levels), difference); }

inline Vec three_quarter_power(Vec x) { return sqrt(x * sqrt(x)); }

inline Series at_slope_rate(Values calm) {
    return series_of(calm.size / 2, [&](Place at) {
        return three_quarter_power(load_split(calm.data + 2 * at.offset, at.count).imag);
    });
}

inline Series step_weights(Rows slopes) {
    const Series weights = burst_weights(energy(slopes), step_slopes, 0.5, step_distance);
    return series_of(weights.size, [&](Place at) { return three_quarter_power(at(weights)); });
}

inline Matrix three_sums(Rows x) {
    const size_t last = x.columns - 1;
    Matrix sums(x.rows, x.columns + width);
    sums.columns = x.columns;
    for (size_t i = 0; i < x.rows; ++i) {
        const float* row = x[i];
        fill(sums.out(i) + 1, last - 1, [&](Place at) { return tapped<3>(at, row, {1, 1, 1}); });
        sums.out(i)[0] = row[0] + row[1], sums.out(i)[last] = row[last - 1] + row[last];
    }
    return sums;
}

inline Matrix centred(Matrix x) {
    for (size_t i = 0; i < x.rows; ++i) centre(x.out(i), x.columns);
    return x;
}

// A Tukey window of unit energy.
inline Series taper(size_t samples) {
    Series window(samples, 1);
    const float ramp = taper_share * float(samples);
    for (size_t i = 0; float(i + 1) < ramp; ++i) {
        const float rise = std::sin(float(pi / 2) * float(i + 1) / ramp);
        window.out()[i] = window.out()[samples - 1 - i] = rise * rise;
    }
    scale(window.out(), samples, 1 / std::sqrt(dot(window, window)));
    return window;
}

struct Parts {
    Matrix cosine, sine;  // [components, rates]
};

inline Matrix reversed(Rows x) {
    Matrix result(x.rows, x.columns);
    for (size_t i = 0; i < x.rows; ++i)
        std::reverse_copy(x[i].data, x[i].data + x.columns, result.out(i));
    return result;
}

// Of as many of the last samples as the window has. Folded about their middle, they take half the
// products. `backward` is x reversed.
inline Parts fourier(Rows x, Rows backward, Values window, Rows cosines, Rows sines) {
    const size_t size = window.size, half = (size + 1) / 2, late_size = size - half;
    Matrix even(x.rows, half), odd(x.rows, half);
    for (size_t row = 0; row < x.rows; ++row) {
        const float *late = x[row].last(late_size), *early = backward[row] + late_size;
        for_vectors(half, [&](size_t offset, size_t count) {
            const Place at{offset, count}, at_late{offset, late_size - offset};
            const Vec before = at(early) * at(window + late_size);
            const Vec after = at_late.count ? at_late(late) * at_late(window + half) : zero();
            store(even.out(row) + offset, after + before),
                store(odd.out(row) + offset, after - before);
        });
    }
    return {multiply(even, cosines), multiply(odd, sines)};
}

struct Mixing {
    Matrix breathing, steps;  // [components, streams]
    Series level;
};

inline Mixing learn_mixing(Rows history, const SpectrumTables& spectrum, Values window) {
    auto [whiten, calm] = learn_noise(history);
    Matrix slopes = weighted(multiply(whiten, slopes_of(history)), at_slope_rate(calm));
    Matrix smooth = three_sums(slopes);

    const size_t level = history.rows - 1;
    const float limit = level_limit(smooth, line_level_say);
    for (Matrix* each : {&whiten, &slopes, &smooth}) scale(each->out(level), each->columns, limit);

    Matrix step_axes = main_axes(gram(smooth), most_components);
    Matrix steps = multiply(step_axes, smooth);
    Series weights(slopes.columns, 1);
    for (size_t round = 0; round < step_rounds; ++round) {
        const Matrix unit_steps = whitening(steps, weighted(as_row(weights), weights)[0]);
        step_axes = multiply(unit_steps, step_axes), steps = multiply(unit_steps, steps);
        weights = step_weights(steps);
    }

    slopes = centred(weighted(slopes, weights));
    const Parts parts =
        fourier(slopes, reversed(slopes), window, spectrum.band_cosines, spectrum.band_sines);
    Matrix in_band = multiply(parts.cosine, transposed(parts.cosine));
    const Matrix in_sines = multiply(parts.sine, transposed(parts.sine));
    for (size_t i = 0; i <= level; ++i) add_multiple(in_band.out(i), 1, in_sines[i]);
    const Matrix axes = main_axes(std::move(in_band), most_components);
    return {multiply(axes, whiten), multiply(step_axes, whiten), copy_of(transposed(axes)[level])};
}

struct Components {
    Values roughness, change;
    Rows levels;
    Matrix slopes;
    Series weights, own_roughness;
};

class ComponentFinder {
public:
    // `remixed` is the news where the mixing counts, which are all samples when that is new.
    Components find(Rows history, const Mixing& mixing, News news, News remixed) {
        const Rows shapes = history.top(history.rows - 1);
        const Values roughness =
            roughness_.update(shapes, news, [](Rows x) { return energy(x, bend); })[0];
        const Values change =
            change_.update(shapes, news, [](Rows x) { return energy(x, change_taps); })[0];
        const Rows steps = steps_.update(
            history, remixed, [&](Rows x) { return multiply(mixing.steps, slopes_of(x)); });
        const Rows levels =
            levels_.update(history, remixed, [&](Rows x) { return multiply(mixing.breathing, x); });

        Series weights = at_slope_rate(calm_weights(roughness));
        const Series kept = step_weights(three_sums(weighted(steps, weights)));
        fill(weights.out(), weights.size, [&](Place at) { return at(weights) * at(kept); });
        Matrix slopes = centred(weighted(slopes_of(levels), weights));
        return {roughness,           change, levels, std::move(slopes), std::move(weights),
                energy(levels, bend)};
    }

    void transfer(Archive& archive) {
        for (Rows energies : {roughness_.transfer(archive), change_.transfer(archive)}) {
            if (energies.rows) require_no_negatives(energies[0]);
        }
        levels_.transfer(archive), steps_.transfer(archive);
    }

private:
    Carried<1> roughness_, change_, levels_;
    Carried<2> steps_;
};

// The row in which entry (i, j) of each rate's lower triangle is kept.
constexpr size_t triangle(size_t i, size_t j = 0) { return i * (i + 1) / 2 + j; }

// For all rates at once, the triangles that whiten what lies around each.
inline Matrix background_whitening(const Parts& parts, Rows neighbours) {
    const size_t size = parts.cosine.rows, rates = parts.cosine.columns;
    Matrix cross(triangle(size), rates), result(triangle(size), rates);
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j <= i; ++j) {
            fill(cross.out(triangle(i, j)), rates, [&](Place at) {
                const Vec cosines = at(parts.cosine[i]) * at(parts.cosine[j]);
                return add_product(cosines, at(parts.sine[i]), at(parts.sine[j])) * splat(0.5f);
            });
        }
    }
    const Matrix background = multiply(cross, neighbours);
    for (size_t offset = 0; offset < rates; offset += width) {
        const Place at{offset, rates - offset};
        Vec root[triangle(most_components)], inverse[triangle(most_components)];
        for (size_t i = 0; i < size; ++i) {
            for (size_t j = 0; j <= i; ++j) {
                Vec rest = at(background[triangle(i, j)]);
                if (i == j)
                    rest =
                        add_product(splat(background_floor), rest, splat(1 + background_loading));
                for (size_t k = 0; k < j; ++k) {
                    rest = sub_product(rest, root[triangle(i, k)], root[triangle(j, k)]);
                }
                root[triangle(i, j)] = i == j ? sqrt(rest) : rest / root[triangle(j, j)];
            }
            for (size_t j = 0; j <= i; ++j) {
                Vec rest = splat(i == j ? 1.0f : 0.0f);
                for (size_t k = j; k < i; ++k) {
                    rest = sub_product(rest, root[triangle(i, k)], inverse[triangle(k, j)]);
                }
                inverse[triangle(i, j)] = rest / root[triangle(i, i)];
                store(result.out(triangle(i, j)) + offset, inverse[triangle(i, j)]);
            }
        }
    }
    return result;
}

struct LineSpectra {
    Parts parts[spans];
    Matrix contrast, power;  // [spans, rates]

    void measure(Rows whiten) {
        const size_t size = parts[0].cosine.rows, rates = whiten.columns;
        contrast = Matrix(spans, rates), power = Matrix(spans, rates);
        for (size_t span = 0; span < spans; ++span) {
            const auto& [cosine, sine] = parts[span];
            for (size_t offset = 0; offset < rates; offset += width) {
                const Place at{offset, rates - offset};
                Vec plain = splat(1e-12f), cosines = zero(), sines = zero(), cross = zero();
                for (size_t i = 0; i < size; ++i) {
                    plain = plain + square(at(cosine[i])) + square(at(sine[i]));
                    Vec c = zero(), s = zero();
                    for (size_t j = 0; j <= i; ++j) {
                        const Vec weight = at(whiten[triangle(i, j)]);
                        c = add_product(c, weight, at(cosine[j]));
                        s = add_product(s, weight, at(sine[j]));
                    }
                    cosines = cosines + c * c, sines = sines + s * s, cross = cross + c * s;
                }
                const Vec in_step = abs(Split{cosines - sines, cross + cross});
                store(power.out(span) + offset, plain);
                store(contrast.out(span) + offset, (cosines + sines + in_step) * splat(0.25f));
            }
        }
    }

    // At `count` rates from `first` on.
    Series periodicity(size_t span, Rows comb, size_t first, size_t count) const {
        Series result = mix(power[span], {comb.data + first, comb.rows, count, comb.stride});
        scale(result.out(), count, 1 / (mean(power[span]) * float(comb.rows)));
        return result;
    }

    // The weights of the components that show the line at `index` best.
    Series mixture(Rows whiten, size_t index) const {
        const size_t size = parts[0].cosine.rows;
        Matrix own(size, size, 0), seen(size, 4);
        for (size_t i = 0; i < size; ++i) {
            for (size_t j = 0; j <= i; ++j) own.out(i)[j] = whiten[triangle(i, j)][index];
            for (size_t span = 1; span < spans; ++span) {
                seen.out(i)[span - 1] = parts[span].cosine[i][index];
                seen.out(i)[span + 1] = parts[span].sine[i][index];
            }
        }
        return mix(main_axes(gram(multiply(own, seen)), 1)[0], own);
    }
};
