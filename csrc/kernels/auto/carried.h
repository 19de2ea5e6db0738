// What is made from the history column by column is carried from second to second.
#pragma once

#include "transfer.h"

// How many samples are new since the last look, and how many of the last ones are new or revised.
struct News {
    size_t added, changed;
};

// `Step` samples make a column, which may also rest on a few before them.
template <size_t Step>
class Carried {
public:
    // Gives make(history), but calls `make` only on the samples that have changed.
    template <class Make>
    Rows update(Rows history, News news, Make make) {
        constexpr size_t overlap = 4;
        const Rows tail = history.last(round_up(news.changed, Step) + overlap);
        const auto made = make(tail);
        const Rows fresh = as_rows(made);
        const size_t old = (history.columns - tail.columns) / Step;
        Matrix next(fresh.rows, old + fresh.columns);
        const size_t dropped = kept_.columns + news.added / Step - next.columns;
        require(!old || (kept_.rows == next.rows && dropped <= kept_.columns &&
                         old <= kept_.columns - dropped));
        for (size_t i = 0; i < next.rows; ++i) {
            if (old) std::copy_n(kept_[i].data + dropped, old, next.out(i));
            std::copy_n(fresh[i].data, fresh.columns, next.out(i) + old);
        }
        return kept_ = std::move(next);
    }

    Rows transfer(Archive& archive) {
        transfer_arrays(archive, kept_);
        return kept_;
    }

private:
    static Rows as_rows(const Matrix& x) { return x; }
    static Rows as_rows(const Series& x) { return as_row(x); }

    Matrix kept_;
};
