// Floats of unknown value, for arrays that come and go many times a call.
#pragma once

#include <cstddef>
#include <new>
#include <utility>

namespace wibreath {

// Each thread keeps the blocks that it frees, since malloc would cost as much as the arithmetic.
class Floats {
public:
    explicit Floats(std::size_t count) {
        if (!count) return;
        // Powers of two from 16 floats on. A sanitizer must see each block's true size and life.
        order_ = count <= 16 ? 0 : unsigned(64 - __builtin_clzll(count - 1)) - 4;
        if (order_ >= orders) {
            block_ = allocate(count);
        } else if (Block*& first = spare_[order_]) {
            block_ = std::exchange(first, first->next);
        } else {
            block_ = allocate(std::size_t(16) << order_);
        }
    }
    Floats(Floats&& other) noexcept
        : block_(std::exchange(other.block_, nullptr)), order_(other.order_) {}
    Floats& operator=(Floats&& other) noexcept {
        std::swap(block_, other.block_), std::swap(order_, other.order_);
        return *this;
    }
    ~Floats() {
        if (order_ >= orders) {
            release(block_);
        } else if (block_) {
            block_->next = std::exchange(spare_[order_], block_);
        }
    }

    float* get() const { return reinterpret_cast<float*>(block_); }

private:
#if defined(__SANITIZE_ADDRESS__)
    static constexpr unsigned orders = 0;
#else
    static constexpr unsigned orders = 13;
#endif
    static constexpr std::align_val_t line{64};

    struct __attribute__((may_alias)) Block {
        Block* next;
    };
    // A list with a destructor of its own would be checked for construction at every use.
    static inline thread_local Block* spare_[orders + 1] = {};
    struct Cleanup {
        ~Cleanup() {
            for (Block*& block : spare_) {
                while (block) release(std::exchange(block, block->next));
            }
        }
    };

    static Block* allocate(std::size_t count) {
        thread_local Cleanup at_thread_exit;
        return static_cast<Block*>(::operator new(count * sizeof(float), line));
    }
    static void release(Block* block) { ::operator delete(block, line); }

    Block* block_ = nullptr;
    unsigned order_ = 0;
};

}  // namespace wibreath
