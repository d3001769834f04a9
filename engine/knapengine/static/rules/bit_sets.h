// Sets of small numbers, 64 to a word, and a way to find at once all the items that fit a room.
#pragma once
#include <utility>

#include "knapengine/model/rules/part.h"

namespace knap::rules {

// Return the place of the bit that has so many set below it.
inline int nth_bit(uint64_t word, size_t skipped) {
    while (skipped--) word &= word - 1;
    return __builtin_ctzll(word);
}

class BitSet {
public:
    std::vector<uint64_t> words;

    explicit BitSet(size_t most = 0) : words(most / 64 + 1) {}

    size_t size() const { return size_; }

    void set(size_t number, bool is_member) {
        const bool was_member = words[number / 64] >> number % 64 & 1;
        words[number / 64] ^= uint64_t(is_member != was_member) << number % 64;
        size_ += int(is_member) - int(was_member);
    }

    // Return the least member from `number` on, or else the least of all. The set must not be empty.
    int next(size_t number) const {
        size_t at = number / 64;
        uint64_t word = words[at] >> number % 64 << number % 64;
        while (!word) word = words[at = at + 1 == words.size() ? 0 : at + 1];
        return at * 64 + __builtin_ctzll(word);
    }

    // Return the member that has so many below it.
    int after(size_t skipped) const {
        size_t at = 0;
        for (size_t count; skipped >= (count = __builtin_popcountll(words[at])); ++at) skipped -= count;
        return at * 64 + nth_bit(words[at], skipped);
    }

private:
    size_t size_ = 0;
};

// For each resource, the distinct amounts that some items need, each with the set of those that need no more.
class Needs {
public:
    Needs() = default;

    Needs(const Part& part, const std::vector<int>& items) : width_(items.size() / 64 + 1) {
        std::vector<int> first_of_shape(part.shapes.size(), NOWHERE), next_alike(items.size());
        for (size_t at = 0; at < items.size(); ++at)
            next_alike[at] = std::exchange(first_of_shape[part.items[items[at]].shape], at);
        std::vector<std::pair<Wide, int>> sorted(part.shapes.size());
        for (size_t resource = 1; resource < part.weights.size(); ++resource) {
            for (size_t shape = 0; shape < sorted.size(); ++shape)
                sorted[shape] = {part.shapes[shape].size[resource], shape};
            std::sort(sorted.begin(), sorted.end(), [](auto& one, auto& other) { return one.first < other.first; });
            auto& [amounts, sets] = steps_.emplace_back();
            std::vector<uint64_t> so_far(width_);
            for (auto [amount, shape] : sorted) {
                if (amounts.empty() || amounts.back() != amount)
                    amounts.push_back(amount), sets.insert(sets.end(), so_far.begin(), so_far.end());
                for (int at = first_of_shape[shape]; at != NOWHERE; at = next_alike[at])
                    so_far[at / 64] |= uint64_t(1) << at % 64;
            }
            sets.insert(sets.end(), so_far.begin(), so_far.end());
        }
    }

    // Keep those of a set that the room holds.
    void narrow(std::vector<uint64_t>& words, const std::vector<Wide>& room) const {
        for (size_t resource = 0; resource < steps_.size(); ++resource) {
            const auto& [amounts, sets] = steps_[resource];
            const size_t held = std::upper_bound(amounts.begin(), amounts.end(), room[resource + 1]) - amounts.begin();
            for (size_t at = 0; at < width_; ++at) words[at] &= sets[held * width_ + at];
        }
    }

private:
    size_t width_ = 0;
    std::vector<std::pair<std::vector<Wide>, std::vector<uint64_t>>> steps_;
};

}  // namespace knap::rules
