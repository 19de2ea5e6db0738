// The genetic searches. reference/search.py has the same algorithms in NumPy.
#pragma once

#include "combinations.h"
#include "fitness.h"
#include "forms.h"

// The individuals of one generation. Only the best few breed or survive, so only those are ranked.
class Generation {
public:
    Generation(size_t size, size_t terms, size_t ranks)
        : terms_(terms), ranks_(ranks), tones_(size * (terms + 1)), weights_(size * terms) {}

    int32_t* tones(size_t i) { return &tones_[i * (terms_ + 1)]; }
    Complex* weights(size_t i) { return &weights_[i * terms_]; }
    size_t ranked(size_t rank) const { return ranking_[rank].second; }
    float ssnr(size_t rank) const { return -ranking_[rank].first; }

    void set(size_t i, const int32_t* new_tones, const Complex* new_weights) {
        std::copy_n(new_tones, terms_ + 1, tones(i));
        std::copy_n(new_weights, terms_, weights(i));
    }

    bool repeats_last(size_t i) {
        return i && std::equal(tones(i - 1), tones(i), tones(i)) &&
               std::equal(weights(i - 1), weights(i), weights(i));
    }

    void rank(size_t i, float score) {
        const std::pair entry(-score, i);
        if (ranking_.size() < ranks_) {
            ranking_.push_back(entry);
        } else if (ranking_.back() < entry) {
            return;
        }
        size_t place = ranking_.size() - 1;
        for (; place && entry < ranking_[place - 1]; --place) ranking_[place] = ranking_[place - 1];
        ranking_[place] = entry;
    }
    void forget_ranks() { ranking_.clear(); }

    // SSNR ignores a common factor, so the largest weight can always be 1.
    void scale_into_unit_disc(size_t i) {
        Complex* own = weights(i);
        float largest = 0;
        for (size_t k = 0; k < terms_; ++k) largest = std::max(largest, std::norm(own[k]));
        const float scale = 1 / std::sqrt(largest);
        for (size_t k = 0; k < terms_; ++k) own[k] *= scale;
    }

    // Makes the ith individual, and returns whether it has all its mother's tones.
    bool breed(size_t i, Generation& parents, Breeding breeding, size_t birth) {
        const int32_t *ranks = breeding.parents + 2 * birth,
                      *genes = breeding.genes + birth * (terms_ + 1);
        const Complex* nudges = breeding.nudges + birth * terms_;
        const size_t mother = parents.ranked(size_t(ranks[0]));
        const size_t father = parents.ranked(size_t(ranks[1]));
        const int32_t* parents_tones[] = {parents.tones(mother), parents.tones(father)};
        const Complex* parents_weights[] = {parents.weights(mother), parents.weights(father)};
        int32_t *own_tones = tones(i), changed = 0;
        Complex* own_weights = weights(i);
        for (size_t k = 0; k <= terms_; ++k) {
            // An index, since a branch on so random a choice would often be mispredicted.
            const size_t giver = genes[k] == Breeding::father;
            const bool is_new = __builtin_expect(genes[k] >= 0, 0);
            own_tones[k] = is_new ? genes[k] : parents_tones[giver][k];
            changed |= own_tones[k] ^ parents_tones[0][k];
            if (k == terms_) break;
            own_weights[k] = is_new ? nudges[k] : parents_weights[giver][k] + nudges[k];
        }
        return !changed;
    }

private:
    size_t terms_, ranks_;
    std::vector<int32_t> tones_;
    std::vector<Complex> weights_;
    std::vector<std::pair<float, size_t>> ranking_;  // minus the SSNR, and the individual
};

// The winner must also beat each of its own ratios.
inline Individual best_of_its_parts(Individual winner, DirectFitness& fitness) {
    const size_t terms = winner.weights.size();
    winner.ssnr = fitness(winner.tones.data(), winner.weights.data());
    for (size_t i = 0; i < terms; ++i) {
        const float score = fitness.of_ratio(winner.tones[i], winner.tones[terms]);
        if (score > winner.ssnr) {
            winner.weights.assign(terms, 0);
            winner.weights[i] = 1, winner.ssnr = score;
        }
    }
    return winner;
}

inline Individual genetic_search(Streams csi, Population founders, Breeding breeding, Band band) {
    const size_t terms = founders.terms, size = founders.size, elite = size - breeding.children;
    require_finite(csi.data, csi.count * csi.floats());
    DirectFitness direct(csi, terms, band);
    FormFitness by_forms(csi, terms, band);

    size_t ranks = elite;
    for (size_t i = 0; i < 2 * breeding.generations * breeding.children; ++i) {
        ranks = std::max(ranks, size_t(breeding.parents[i]) + 1);
    }
    Generation now(size, terms, ranks), next = now;
    float latest = 0;
    for (size_t i = 0; i < size; ++i) {
        now.set(i, founders.tones + i * (terms + 1), founders.weights + i * terms);
        if (!now.repeats_last(i)) latest = direct(now.tones(i), now.weights(i));
        now.rank(i, latest);
    }

    std::vector<const Forms*> forms(ranks), own_forms(size);
    for (size_t generation = 0; generation < breeding.generations; ++generation) {
        for (size_t rank = 0; rank < ranks; ++rank) {
            now.scale_into_unit_disc(now.ranked(rank));
            forms[rank] = &by_forms.forms_of(now.tones(now.ranked(rank)));
        }
        next.forget_ranks();
        for (size_t i = 0; i < elite; ++i) {
            next.set(i, now.tones(now.ranked(i)), now.weights(now.ranked(i)));
            next.rank(i, now.ssnr(i));
        }
        // All are bred before any is scored, which lets the CPU overlap the work of several.
        for (size_t i = elite, birth = generation * breeding.children; i < size; ++i, ++birth) {
            const bool same_tones = next.breed(i, now, breeding, birth);
            own_forms[i] = same_tones ? forms[size_t(breeding.parents[2 * birth])] : nullptr;
        }
        for (size_t i = elite; i < size; ++i) {
            const float score = own_forms[i] ? by_forms(*own_forms[i], next.weights(i)) : -1;
            next.rank(i, score >= 0 ? score : direct(next.tones(i), next.weights(i)));
        }
        std::swap(now, next);
    }
    const size_t winner = now.ranked(0);
    now.scale_into_unit_disc(winner);
    const int32_t* tones = now.tones(winner);
    const Complex* weights = now.weights(winner);
    return best_of_its_parts({{tones, tones + terms + 1}, {weights, weights + terms}, 0}, direct);
}

// `founders` is [population, streams]. Each generation, a nudged copy of the better half replaces
// the rest.
inline void weight_search(Streams x, Band band, bool minimize, const Complex* founders,
                          size_t population, const Complex* nudges, size_t generations,
                          Complex* best) {
    require_finite(x.data, x.count * x.floats());
    const size_t kept = population / 2, genes = x.count;
    AmplitudeEnergies find_energies(x, band);
    std::vector<Energy> energies(population);
    std::vector<std::pair<double, size_t>> costs(population);
    std::vector<Complex> weights(founders, founders + population * genes), parents(kept * genes);
    for (size_t generation = 0; generation <= generations; ++generation) {
        const size_t first_new = generation ? kept : 0;
        for (size_t i = first_new; i < population; i += width) {
            find_energies(&weights[i * genes], std::min(width, population - i), &energies[i]);
        }
        for (size_t i = first_new; i < population; ++i) {
            const Energy energy = energies[i];
            const double share = varying(energy) > 0 ? energy.within / varying(energy) : 0;
            costs[i] = {minimize ? share : -share, i};
        }
        std::sort(costs.begin(), costs.end());
        for (size_t i = 0; i < kept; ++i) {
            std::copy_n(&weights[std::exchange(costs[i].second, i) * genes], genes,
                        &parents[i * genes]);
        }
        std::copy(parents.begin(), parents.end(), weights.begin());
        for (size_t i = kept * genes; generation < generations && i < population * genes; ++i) {
            weights[i] = parents[i % parents.size()] + *nudges++;
        }
    }
    std::copy_n(weights.begin(), genes, best);
}
