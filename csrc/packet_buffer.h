// Where packets wait for the next tick. Its twin in kernels/reference/auto/buffer.py documents it.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <vector>

#include "archive.h"
#include "tuning.h"
#include "views.h"

namespace wibreath {

class PacketBuffer {
public:
    enum Reason { not_finite, frozen, stuck_clock, reasons };

    PacketBuffer(size_t antenna_count, size_t tone_count, size_t capacity)
        : antennas(antenna_count),
          tones(tone_count),
          capacity_(capacity),
          recent_(remembered_packets * antennas * tones) {}

    // Takes the packet if its time is that of an ordinary next one.
    bool offer(double stamp, const Complex* packet) {
        const double now_s = stamp - origin + carried_s;
        if (!(latest_s <= now_s && now_s < until_s)) return false;
        latest_s = now_s;
        const size_t size = antennas * tones, bytes = size * sizeof(Complex);
        const auto [finite, filled] = inspect(packet, size);
        bool repeated = !filled;
        for (size_t i = 0; i < remembered_packets; ++i) {
            const Complex* earlier = &recent_[i * size];
            repeated = repeated || (earlier[size / 3] == packet[size / 3] &&
                                    !std::memcmp(earlier, packet, bytes));
        }
        std::copy_n(packet, size, &recent_[seen_++ % remembered_packets * size]);
        if (!finite) {
            ++dropped[not_finite];
        } else if (repeated) {
            ++dropped[frozen];
        } else if (t.size() == capacity_) {
            ++dropped[stuck_clock];
        } else {
            t.push_back(now_s);
            csi.insert(csi.end(), packet, packet + size);
        }
        return true;
    }

    // It takes the shape of the one that was saved.
    void transfer(Archive& archive) {
        archive.counts(antennas, tones, seen_);
        for (size_t& count : dropped) archive.counts(count);
        archive.values(origin, carried_s, latest_s, until_s);
        archive.vector(t), archive.vector(csi), archive.vector(recent_);
        const size_t size = recent_.size() / remembered_packets;
        require(size && antennas && size % antennas == 0 && size / antennas == tones);
        require(t.size() <= capacity_ && csi.size() == uint64_t(t.size()) * size);
    }

    size_t antennas, tones;
    double origin = 0, carried_s = 0, latest_s = 0, until_s = 0;
    std::vector<double> t;
    std::vector<Complex> csi;
    std::array<size_t, reasons> dropped{};

private:
    // Whether all values are finite, and whether any is not zero.
    static std::pair<bool, bool> inspect(const Complex* packet, size_t size) {
        using Bits = uint64_t __attribute__((vector_size(16)));
        // Bits that are all set in the exponent mean infinity or NaN, and then carry to the sign.
        Bits carries{}, any{};
        const auto take = [&](size_t first, size_t count) {
            Bits bits{};
            std::memcpy(&bits, packet + first, count * sizeof(Complex));
            carries |= (bits & 0x7f8000007f800000) + 0x0080000000800000, any |= bits;
        };
#pragma GCC unroll 4
        for (size_t i = 0; i + 1 < size; i += 2) take(i, 2);
        take(size - 1, 1);
        return {!((carries[0] | carries[1]) & 0x8000000080000000),
                (any[0] | any[1]) & 0x7fffffff7fffffff};
    }

    size_t capacity_, seen_ = 0;
    std::vector<Complex> recent_;
};

}  // namespace wibreath
