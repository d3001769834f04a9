// A seeded local search that pays a penalty for each item that it disturbs.
//
// A trial forces a waiting item in, with whatever must come with it, or a relocated one back, or it drops a poor
// one. It finds the victims other places, and refills the knapsacks that it touched. A trial that loses is kept with a
// chance that falls as the search cools.
#pragma once
#include <map>
#include <utility>

#include "knapengine/model/rules/part.h"
#include "knapengine/static/rules/bit_sets.h"

namespace knap::rules {

class Search {
public:
    Search(Part&& start, uint64_t seed) : part(std::move(start)), items(part.items), random_(seed * 2654435761u + 1) {
        contents_.resize(part.rooms.size());
        for (const Item& item : items) start_.push_back(item.place);
        part.empty();
        homes_.assign(items.size(), 0);
        for (size_t item = 0; item < items.size(); ++item) {
            if (items[item].value < 0) debts_.push_back(item);
            for (uint64_t left = part.fits_groups(item) ? items[item].allowed : 0; left; left &= left - 1)
                if (part.fits_in(item, __builtin_ctzll(left))) homes_[item] |= left & -left;
            density_.push_back(items[item].rough_value / std::max(part.shape_of(item).weight, 1e-300));
            if (items[item].value > 0 && homes_[item]) order_.push_back(item);
        }
        std::stable_sort(order_.begin(), order_.end(), [&](int one, int other) { return comes_first(one, other); });
        locked_in_.assign(items.size(), 0), seat_.resize(items.size());
        turn_.assign(items.size(), NOWHERE);
        waiting_ = BitSet(order_.size()), strays_ = BitSet(items.size()), needs_ = Needs(part, order_);
        for (size_t at = 0; at < order_.size(); ++at) turn_[order_[at]] = at, waiting_.set(at, true);
        for (size_t item = 0; item < items.size(); ++item) place(item, start_[item]);
        gain_ = 0;
    }

    // Go on from the best packing so far, and stop once it has gained `enough`. Return the value gained in all.
    double run(int trials, double penalty, double heat, double enough) {
        penalty_ = penalty, score_ = 0;
        double best = 0;
        size_t best_at = 0;
        for (int done = 0; done < trials && order_.size(); ++done) {
            const size_t start = journal_.size();
            const double before = score_;
            const double tolerance = heat * (1 - double(done) / trials) * uniform() * uniform();
            if (!trial(start) || score_ + tolerance < before) {
                undo(start);
                score_ = before;
            } else if (score_ > best + 1e-6 * penalty) {
                best = score_, best_at = journal_.size();
                if (gain_ >= enough) break;
            }
        }
        undo(best_at);
        journal_.clear();
        return gain_;
    }

    // Among equal items, those that were packed keep their places, and the others get theirs in the order given.
    std::vector<int> places() const {
        std::map<std::pair<int, Wide>, std::vector<int>> equals;
        std::vector<int> found;
        std::vector<bool> has_moved(part.shapes.size());
        for (size_t item = 0; item < items.size(); ++item)
            if (items[item].place != start_[item]) has_moved[items[item].shape] = true;
        for (size_t item = 0; item < items.size(); ++item) {
            const Item& it = items[item];
            found.push_back(it.place);
            if (has_moved[it.shape] && it.dependants.empty() && !it.must_stay)
                equals[{it.shape, it.value}].push_back(item);
        }
        for (auto& [_, equal] : equals) {
            std::vector<int> left, unplaced;
            for (int item : equal)
                if (found[item] != NOWHERE) left.push_back(found[item]);
            for (int item : equal) {
                auto own = std::find(left.begin(), left.end(), items[item].source);
                found[item] = own == left.end() ? NOWHERE : *own;
                own == left.end() ? unplaced.push_back(item) : (void)left.erase(own);
            }
            std::stable_partition(unplaced.begin(), unplaced.end(),
                                  [&](int at) { return items[at].source != NOWHERE; });
            for (size_t at = 0; at < left.size(); ++at) found[unplaced[at]] = left[at];
        }
        return found;
    }

private:
    static constexpr int KNAPSACKS_COMPARED = 2, MOST_FORCED_VICTIMS = 3, MOST_IN_BUNDLE = 256, ONE_DROP_IN = 8;

    Part part;
    std::vector<Item>& items;
    std::vector<std::vector<int>> contents_;
    std::vector<int> seat_;        // Each packed item's index in `contents_`.
    std::vector<uint64_t> homes_;  // The knapsacks that would hold each item if they were empty.
    std::vector<int> start_, order_, debts_, victims_, bundle_, locked_in_;
    std::vector<int> turn_;  // Each item's place in `order_`, by which `waiting_` and `needs_` know it.
    BitSet waiting_, strays_;
    Needs needs_;
    std::vector<uint64_t> fitting_, fitting_one_;
    std::vector<double> density_;
    std::vector<std::pair<int, int>> journal_;
    double penalty_ = 0, score_ = 0, gain_ = 0;
    uint64_t random_;
    int trial_ = 0;

    uint32_t next() { return (random_ = random_ * 6364136223846793005u + 1442695040888963407u) >> 32; }
    double uniform() { return next() * 0x1p-32; }
    size_t below(size_t count) { return uint64_t(next()) * count >> 32; }

    bool comes_first(int one, int other) const {
        return std::pair(items[one].rank, density_[one]) > std::pair(items[other].rank, density_[other]);
    }
    bool is_packed(int item) const { return items[item].place != NOWHERE; }

    double worth(const Item& it) const {
        return (it.place == NOWHERE ? 0 : it.rough_value) +
               (it.place == it.source && it.place != NOWHERE) * it.disturbance * penalty_;
    }

    void place(int item, int knapsack) {
        Item& it = items[item];
        if (it.place != NOWHERE) {
            std::vector<int>& beside = contents_[it.place];
            beside[seat_[item]] = beside.back(), seat_[beside.back()] = seat_[item];
            beside.pop_back();
        }
        score_ -= worth(it), gain_ += ((knapsack != NOWHERE) - (it.place != NOWHERE)) * it.rough_value;
        part.move(item, knapsack);
        score_ += worth(it);
        if (knapsack != NOWHERE) seat_[item] = contents_[knapsack].size(), contents_[knapsack].push_back(item);
        if (turn_[item] != NOWHERE) waiting_.set(turn_[item], knapsack == NOWHERE);
        if (it.source != NOWHERE && it.allowed >> it.source & 1)
            strays_.set(item, knapsack != NOWHERE && knapsack != it.source);
    }

    void move(int item, int knapsack) {
        journal_.emplace_back(item, items[item].place);
        place(item, knapsack);
    }

    void undo(size_t length) {
        for (; journal_.size() > length; journal_.pop_back()) place(journal_.back().first, journal_.back().second);
    }

    bool trial(size_t start) {
        ++trial_;
        victims_.clear();
        if (const int stray = below(3) ? NOWHERE : choose_stray(); stray != NOWHERE) {
            move(stray, NOWHERE);
            if (!force_into(stray, items[stray].source, items[stray].rank)) return false;
        } else if (!below(ONE_DROP_IN)) {
            const int poor = choose_poor();
            if (poor == NOWHERE) return false;
            move(poor, NOWHERE);
        } else {
            const int chosen = choose_waiting();
            if (chosen == NOWHERE || !gather(chosen)) return false;
            for (int item : bundle_)
                if (!enter_freely(item) && !force(item, items[chosen].rank)) return false;
        }
        rehouse_victims();
        if (!drop_what_cannot_stay(start)) return false;
        refill(start);
        return true;
    }

    // A few are forced in at any price. Of the many that a large item leaves, each is forced in only where that pays.
    void rehouse_victims() {
        int forced = below(MOST_FORCED_VICTIMS + 1);
        int offered = victims_.size() > MOST_FORCED_VICTIMS ? 2 * victims_.size() : 0;
        while (victims_.size()) {
            auto heavier = [&](int one, int other) { return items[one].rough_value < items[other].rough_value; };
            std::iter_swap(std::max_element(victims_.begin(), victims_.end(), heavier), victims_.end() - 1);
            const int victim = victims_.back();
            victims_.pop_back();
            if (enter_freely(victim)) continue;
            const bool must_gain = offered-- > 0;
            if (!must_gain && forced-- <= 0) continue;
            const size_t length = journal_.size(), count = victims_.size();
            const double before = score_;
            if (!force(victim, items[victim].rank) || (must_gain && score_ <= before))
                undo(length), victims_.resize(count);
        }
    }

    // Choose an item that has been relocated, and might go back.
    int choose_stray() {
        const size_t from = below(items.size());
        return strays_.size() ? strays_.next(from) : NOWHERE;
    }

    // Choose a packed item of low density. To make room for a small item, `shed` would never take a large one.
    int choose_poor() {
        const double share = uniform();
        int at = order_.size() - 1 - size_t(share * share * share * order_.size());
        while (at >= 0 && !is_packed(order_[at])) --at;
        return at < 0 ? NOWHERE : order_[at];
    }

    int choose_waiting() {
        const double share = uniform();
        return waiting_.size() ? order_[waiting_.after(share * share * waiting_.size())] : NOWHERE;
    }

    // List an item with its waiting requirements and the mates that its gangs lack, heaviest first.
    bool gather(int chosen) {
        bundle_.clear();
        auto add = [&](int item) {
            if (!is_packed(item) && locked_in_[item] != trial_) bundle_.push_back(item);
            locked_in_[item] = trial_;
        };
        add(chosen);
        for (size_t at = 0; at < bundle_.size() && at < MOST_IN_BUNDLE; ++at) {
            for (int required : items[bundle_[at]].requirements) add(required);
            for (int number : part.shape_of(bundle_[at]).groups) {
                const Group& gang = part.groups[number];
                int lacking = gang.min_count - gang.count;
                if (lacking <= 1) continue;
                for (int mate : gang.members) lacking -= !is_packed(mate) && locked_in_[mate] == trial_;
                for (size_t step = 0, first = next(); step < gang.members.size() && lacking > 0; ++step) {
                    const int mate = gang.members[(first + step) % gang.members.size()];
                    if (!is_packed(mate) && locked_in_[mate] != trial_) add(mate), --lacking;
                }
                if (lacking > 0) return false;
            }
        }
        auto is_heavier = [&](int one, int other) { return part.shape_of(one).weight > part.shape_of(other).weight; };
        if (bundle_.size() > 1) std::stable_sort(bundle_.begin(), bundle_.end(), is_heavier);
        return bundle_.size() <= MOST_IN_BUNDLE;
    }

    double weight_of(const std::vector<Wide>& room) const {
        double weight = 0;
        for (size_t at = 1; at < room.size(); ++at) weight += knap_to_double(room[at]) * part.weights[at];
        return weight;
    }

    // Into its own knapsack's free room, or else into the tightest.
    bool enter_freely(int item) {
        if (!part.fits_groups(item)) return false;
        int best = NOWHERE;
        double least = 0;
        for (uint64_t homes = homes_[item]; homes; homes &= homes - 1) {
            const int knapsack = __builtin_ctzll(homes);
            if (!part.fits_in(item, knapsack)) continue;
            const double left = knapsack == items[item].source ? -1 : weight_of(part.rooms[knapsack]);
            if (best == NOWHERE || left < least) best = knapsack, least = left;
        }
        if (best != NOWHERE) move(item, best);
        return best != NOWHERE;
    }

    // Into the knapsack that lacks least, of a few at random, in place of items of at most this rank.
    bool force(int item, int rank) {
        if (!homes_[item]) return false;
        const Shape& shape = part.shape_of(item);
        int best = NOWHERE;
        double least = 0;
        for (int tried = 0; tried < KNAPSACKS_COMPARED; ++tried) {
            const int knapsack = nth_bit(homes_[item], below(__builtin_popcountll(homes_[item])));
            double lack = 0;
            for (size_t at = 1; at < shape.size.size(); ++at)
                lack +=
                    std::max(0.0, shape.rough_size[at] - knap_to_double(part.rooms[knapsack][at])) * part.weights[at];
            if (best == NOWHERE || lack < least) best = knapsack, least = lack;
        }
        return force_into(item, best, rank);
    }

    bool force_into(int item, int knapsack, int rank) {
        const Shape& shape = part.shape_of(item);
        locked_in_[item] = trial_;
        move(item, knapsack);
        for (int number : shape.groups)
            while (part.groups[number].spare[knapsack] < 0) {
                auto is_beside = [&](int mate) { return items[mate].place == knapsack && may_go(mate, rank); };
                const std::vector<int>& mates = part.groups[number].members;
                auto mate = std::find_if(mates.begin(), mates.end(), is_beside);
                if (mate == mates.end()) return false;
                evict(*mate);
            }
        if (!shed(part.rooms[knapsack], contents_[knapsack], item, rank)) return false;
        return std::all_of(shape.groups.begin(), shape.groups.end(), [&](int number) {
            return shed(part.groups[number].room, part.groups[number].members, item, rank);
        });
    }

    bool may_go(int item, int rank) const {
        return is_packed(item) && locked_in_[item] != trial_ && items[item].rank <= rank;
    }

    void evict(int item) {
        victims_.push_back(item);
        move(item, NOWHERE);
    }

    // Evict until nothing is short. A victim covers much of the shortfall for little loss, give or take some noise.
    bool shed(const std::vector<Wide>& room, const std::vector<int>& candidates, int newcomer, int rank) {
        for (;;) {
            std::pair<size_t, double> shortfalls[34];
            size_t count = 0;
            for (size_t at = 0; at < room.size(); ++at)
                if (room[at] < 0) shortfalls[count++] = {at, -1 / knap_to_double(room[at])};
            if (!count) return true;
            int victim = NOWHERE;
            double best = 0;
            for (int item : candidates) {
                const Item& it = items[item];
                if (!may_go(item, rank) || (it.shape == items[newcomer].shape && it.value >= items[newcomer].value))
                    continue;
                double covered = 0, loss = std::max(worth(it), 0.0) + 1e-9 * penalty_ + 1e-9;
                for (size_t at = 0; at < count; ++at)
                    covered +=
                        std::min(1.0, part.shapes[it.shape].rough_size[shortfalls[at].first] * shortfalls[at].second);
                for (int dependant : it.dependants) loss += std::max(worth(items[dependant]), 0.0);
                const double merit = covered / loss * (0.4 + uniform());
                if (merit > best) victim = item, best = merit;
            }
            if (victim == NOWHERE) return false;
            evict(victim);
        }
    }

    // Evict what has lost a requirement or its gang, and what is not needed and has a negative value.
    bool drop_what_cannot_stay(size_t start) {
        for (size_t at = start; at < journal_.size(); ++at) {
            const int item = journal_[at].first;
            if (!is_packed(item)) {
                if (items[item].must_stay) return false;
                for (int dependant : items[item].dependants)
                    if (is_packed(dependant)) move(dependant, NOWHERE);
            }
            for (int number : part.shape_of(item).groups) {
                const Group& gang = part.groups[number];
                if (!gang.is_short()) continue;
                for (int mate : gang.members)
                    if (is_packed(mate)) move(mate, NOWHERE);
                if (gang.is_short()) return false;
            }
            if (at + 1 == journal_.size())
                for (int debt : debts_)
                    if (is_packed(debt) && !is_needed(debt)) move(debt, NOWHERE);
        }
        return true;
    }

    bool is_needed(int item) const {
        for (int number : part.shape_of(item).groups)
            if (part.groups[number].min_count > 1 && part.groups[number].count == part.groups[number].min_count)
                return true;
        const Item& it = items[item];
        return it.must_stay ||
               std::any_of(it.dependants.begin(), it.dependants.end(), [&](int at) { return is_packed(at); });
    }

    bool can_come_alone(int item) const {
        for (int number : part.shape_of(item).groups)
            if (part.groups[number].count + 1 < part.groups[number].min_count) return false;
        const std::vector<int>& required = items[item].requirements;
        return std::all_of(required.begin(), required.end(), [&](int at) { return is_packed(at); });
    }

    void refill(size_t start) {
        uint64_t touched = 0;
        for (size_t at = start; at < journal_.size(); ++at)
            if (journal_[at].second != NOWHERE) touched |= uint64_t(1) << journal_[at].second;
        find_fitting(touched);
        for (size_t at = 0; at < fitting_.size(); ++at)
            for (uint64_t left = fitting_[at]; left; left &= left - 1) {
                const int item = order_[at * 64 + __builtin_ctzll(left)];
                if (fits_any(item, touched) && can_come_alone(item) && enter_freely(item))
                    find_fitting(touched), left &= fitting_[at] | (left & -left);
            }
    }

    // Find the waiting items whose sizes fit one of these knapsacks.
    void find_fitting(uint64_t knapsacks) {
        fitting_.assign(waiting_.words.size(), 0);
        for (; knapsacks; knapsacks &= knapsacks - 1) {
            needs_.narrow(fitting_one_ = waiting_.words, part.rooms[__builtin_ctzll(knapsacks)]);
            for (size_t at = 0; at < fitting_.size(); ++at) fitting_[at] |= fitting_one_[at];
        }
    }

    bool fits_any(int item, uint64_t knapsacks) const {
        for (knapsacks &= homes_[item]; knapsacks; knapsacks &= knapsacks - 1)
            if (part.fits_in(item, __builtin_ctzll(knapsacks))) return true;
        return false;
    }
};

}  // namespace knap::rules
