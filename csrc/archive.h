// What a kernel has learnt, to bytes and back. One `transfer` method lists it for both directions.
//
// Loaded bytes may hold anything, and one kernel's need not fit another's. So a kernel requires
// what it can as it loads, and the rest where it meets the other's arrays.
#pragma once

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace wibreath {

inline void require(bool fits) {
    if (!fits) throw std::invalid_argument("a kernel's state does not fit together");
}

class Archive {
public:
    Archive() = default;
    explicit Archive(std::string_view bytes) : loading(true), unread(bytes) {}

    template <class T>
    void array(T* values, std::size_t count) {
        static_assert(std::is_trivially_copyable_v<T>);
        if (!count) return;
        require_room(count, sizeof(T));
        if (loading) {
            std::memcpy(values, unread.data(), count * sizeof(T));
            unread.remove_prefix(count * sizeof(T));
        } else {
            saved.append(reinterpret_cast<const char*>(values), count * sizeof(T));
        }
    }

    template <class... T>
    void values(T&... each) {
        (array(&each, 1), ...);
    }

    // As wide on every machine, and so small that the sum of two cannot overflow.
    template <class... T>
    void counts(T&... each) {
        (count(each), ...);
    }

    template <class T>
    void vector(std::vector<T>& values) {
        std::size_t size = values.size();
        count(size);
        require_room(size, sizeof(T));
        values.resize(size);
        array(values.data(), size);
    }

    // Call it before making room for what is to be loaded.
    void require_room(std::size_t count, std::size_t bytes_each) const {
        require(!loading || count <= unread.size() / bytes_each);
    }

    const bool loading = false;
    std::string_view unread;
    std::string saved;

private:
    void count(std::size_t& value) {
        uint64_t wide = value;
        values(wide);
        require(wide < SIZE_MAX / 2);
        value = std::size_t(wide);
    }
};

}  // namespace wibreath
