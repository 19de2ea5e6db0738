// What the kernels need that is the same for every instruction set.
//
// Each file in simd/ includes this before it turns its instruction set on. The standard library's
// inline functions, which the linker shares between backends, then stay portable.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <new>
#include <numeric>
#include <optional>
#include <type_traits>
#include <utility>

#include "backend.h"
#include "floats.h"

#define WIBREATH_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define WIBREATH_BEGIN_TARGET(features) \
    WIBREATH_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define WIBREATH_END_TARGET WIBREATH_PRAGMA(clang attribute pop)
#else
#define WIBREATH_BEGIN_TARGET(features) WIBREATH_PRAGMA(GCC target(features))
#define WIBREATH_END_TARGET
#endif

namespace wibreath {

constexpr double pi = 3.14159265358979323846;
constexpr float infinity = std::numeric_limits<float>::infinity();

constexpr size_t line_floats = 16;  // in a cache line

constexpr size_t ceil_div(size_t count, size_t step) { return (count + step - 1) / step; }
constexpr size_t round_up(size_t count, size_t step) { return ceil_div(count, step) * step; }

// The least of `size`, twice that, four times that, ... that holds `count`.
constexpr size_t doubled_to_hold(size_t size, size_t count) {
    return size < count ? doubled_to_hold(2 * size, count) : size;
}

// Zeroed floats that start on a cache line.
class Buffer {
public:
    explicit Buffer(size_t count) : data_(count) { std::fill_n(data_.get(), count, 0.0f); }
    operator float*() const { return data_.get(); }

private:
    Floats data_;
};

// One thread's part of the indices up to `count`. They are claimed a few at a time while a loop
// runs over them, which evens out a late start and unequal work.
class Share {
public:
    Share(std::atomic<size_t>& next, size_t count, size_t step)
        : next_(&next), count_(count), step_(step) {}

    Share begin() { return ++*this; }
    size_t end() const { return count_; }
    bool operator!=(size_t last) const { return index_ < last; }
    size_t operator*() const { return index_; }
    Share& operator++() {
        if (++index_ >= stop_) index_ = next_->fetch_add(step_), stop_ = index_ + step_;
        return *this;
    }

private:
    std::atomic<size_t>* next_;
    size_t count_, step_, index_ = 0, stop_ = 0;
};

// Calls `work` on this thread, and on up to `threads` - 1 helpers. See support.cpp.
void in_parallel(size_t count, size_t threads, const std::function<void(Share)>& work);

}  // namespace wibreath
