// Items in key order, with sums of size and value over every prefix (Eberle et al. 2021, Lemma 1).
//
// A B+ tree in which each node has a summary of the entries under it, so that an edit or a search costs O(log n).
// An entry may be *marked*; searches can pass over the marked or the unmarked ones at no cost. The tree holds only
// keys, and reads sizes and values from its owner's rows, which must not change while their keys are in it. This file
// has the searches. Those for a key return NO_KEY for none.
#pragma once
#include <queue>
#include <tuple>

#include "tree_edits.h"

namespace knap {

class OrderTree : public TreeEdits {
public:
    Key first_from(Key start) const { return search<true>(root_, start, Any{}); }
    Key first_marked(Key start, Wide size_limit) const {
        return search<true>(root_, start, MarkedWithin{*this, size_limit});
    }
    Key first_larger(Wide size) const { return search<true>(root_, 0, Larger{*this, size}); }
    Key last_larger(Key end, Wide size) const { return search<false>(root_, end, Larger{*this, size}); }
    Key last_unmarked(Key end) const { return search<false>(root_, end, Unmarked{}); }

    Prefix before(Key end) const {
        Prefix prefix{0, 0, end};
        Leaf& leaf = leaf_toward(end);
        for (const Node* node = &leaf; node->parent; node = node->parent)
            for (int turn = 0; turn < node->turn; ++turn) prefix.add(*node->parent->children[turn]);
        for (uint64_t cells = leaf.used; cells; cells &= cells - 1)
            if (const Key key = leaf.keys[lowest_bit(cells)]; key < end) prefix.add(row(key));
        return prefix;
    }

    // The longest prefix within both limits, which must not be negative.
    Prefix longest_prefix(Wide size_limit, Wide value_limit) const {
        if (root_->size <= size_limit && root_->value <= value_limit) return {root_->size, root_->value, NO_KEY};
        Finger passing, &at = finger() ? *finger() : passing;
        if (!ends_in_leaf(at, size_limit, value_limit)) point(at, size_limit, value_limit);
        Leaf& leaf = *at.leaf;
        leaf.sort();
        size_limit -= at.before_leaf.size, value_limit -= at.before_leaf.value;
        if (at.position == Finger::LOST)
            at.in_leaf = {}, at.position = nearer_end(at.in_leaf, leaf, leaf.count, size_limit);
        Prefix prefix = at.in_leaf;
        const auto entry = [&](int position) -> const Row& { return row(leaf.key_at(position)); };
        at.position = walk(prefix, at.position, entry, size_limit, value_limit);
        at.in_leaf = prefix;
        prefix.add(at.before_leaf);
        prefix.end = at.before_leaf.end = leaf.key_at(at.position);
        return prefix;
    }

    // Append the keys from `start` to before `end`, in order.
    void collect(Key start, Key end, std::vector<Key>& out) const { collect(root_, start, end, out); }

    // Append the `count` smallest marked entries in that range and within `size_limit`. O(count * log n).
    void collect_smallest(Key start, Key end, Wide size_limit, size_t count, std::vector<Key>& out) const {
        using Candidate = std::tuple<Wide, Key, Node*>;  // The least size and key under a node; without one, an entry.
        std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> queue;
        queue.emplace(0, 0, root_);
        while (count && !queue.empty()) {
            const auto [_, low, node] = queue.top();
            queue.pop();
            if (!node) {
                out.push_back(low), --count;
            } else if (node->height) {
                const Branch& branch = as_branch(node);
                for (int turn = branch.turn_toward(start), last = branch.turn_toward(end); turn <= last; ++turn)
                    if (Node* child = branch.children[turn]; child->least_marked_size <= size_limit)
                        queue.emplace(child->least_marked_size, turn ? branch.lows[turn] : low, child);
            } else {
                for (uint64_t cells = as_leaf(node).marks; cells; cells &= cells - 1)
                    if (const Key key = as_leaf(node).keys[lowest_bit(cells)]; start <= key && key < end)
                        if (row(key).size <= size_limit) queue.emplace(row(key).size, key, nullptr);
            }
        }
    }

private:
    // What a search wants. `under` is exact. The bits of `children` and `cells` may be too many, and `takes` settles
    // it.
    struct Any {
        bool under(const Node& node) const { return node.count; }
        uint64_t children(const Branch& branch) const { return branch.used(); }
        uint64_t cells(const Leaf& leaf) const { return leaf.used; }
        bool takes(const Leaf&, int) const { return true; }
    };

    struct Unmarked : Any {
        bool under(const Node& node) const { return node.marked < node.count; }
        uint64_t cells(const Leaf& leaf) const { return leaf.used & ~leaf.marks; }
    };

    struct MarkedWithin {
        const OrderTree& tree;
        Wide limit;
        Rough roughly = rough(limit);

        bool under(const Node& node) const { return node.least_marked_size <= limit && node.marked; }
        uint64_t children(const Branch& branch) const {
            return branch.used() & ~bits_over(branch.rough_least, roughly);
        }
        uint64_t cells(const Leaf& leaf) const { return leaf.marks & ~bits_over(leaf.rough_sizes, roughly); }
        bool takes(const Leaf& leaf, int cell) const {
            return leaf.rough_sizes[cell] < roughly || tree.row(leaf.keys[cell]).size <= limit;
        }
    };

    struct Larger {
        const OrderTree& tree;
        Wide size;
        Rough roughly = rough(size);

        bool under(const Node& node) const { return node.greatest_size > size && node.count; }
        uint64_t children(const Branch& branch) const {
            return branch.used() & bits_over(branch.rough_greatest, roughly - 1);
        }
        uint64_t cells(const Leaf& leaf) const { return leaf.used & bits_over(leaf.rough_sizes, roughly - 1); }
        bool takes(const Leaf& leaf, int cell) const {
            return leaf.rough_sizes[cell] > roughly || tree.row(leaf.keys[cell]).size > size;
        }
    };

    // Return the first wanted key from `edge` on, or with FORWARD false the last before it.
    template <bool FORWARD, class Wanted>
    static Key search(Node* node, Key edge, const Wanted& wanted) {
        if (!wanted.under(*node)) return NO_KEY;
        if (!node->height) return search_leaf<FORWARD>(as_leaf(node), edge, wanted);
        constexpr Key NO_EDGE = FORWARD ? 0 : NO_KEY;
        const Branch& branch = as_branch(node);
        const int edge_turn = branch.turn_toward(edge);
        uint64_t turns = wanted.children(branch) & (FORWARD ? -bit(edge_turn) : bit(edge_turn + 1) - 1);
        for (int turn; turns; turns ^= bit(turn)) {
            turn = FORWARD ? lowest_bit(turns) : highest_bit(turns);
            if (branch.height == 1) as_leaf(branch.children[turn]).preload_sizes();
            const Key found = search<FORWARD>(branch.children[turn], turn == edge_turn ? edge : NO_EDGE, wanted);
            if (found != NO_KEY) return found;
        }
        return NO_KEY;
    }

    template <bool FORWARD, class Wanted>
    static Key search_leaf(Leaf& leaf, Key edge, const Wanted& wanted) {
        const uint64_t cells = wanted.cells(leaf);
        uint64_t past_few = cells;
        for (int few = 0; few < 4; ++few) past_few &= past_few - 1;
        if (!past_few) {  // These are sooner compared than the leaf is sorted.
            Key best = NO_KEY;
            for (uint64_t rest = cells; rest; rest &= rest - 1) {
                const Key key = leaf.keys[lowest_bit(rest)];
                const bool better = FORWARD ? edge <= key && key < best : key < edge && best + 1 <= key;
                if (better && wanted.takes(leaf, lowest_bit(rest))) best = key;
            }
            return best;
        }
        leaf.sort();
        for (int position = leaf.count_below(edge) - !FORWARD; unsigned(position) < leaf.count;
             position += FORWARD ? 1 : -1)
            if (const int cell = leaf.order[position]; cells & bit(cell) && wanted.takes(leaf, cell))
                return leaf.keys[cell];
        return NO_KEY;
    }

    static bool ends_in_leaf(const Finger& finger, Wide size_limit, Wide value_limit) {
        Prefix prefix = finger.before_leaf;
        if (!finger.leaf || !prefix.within(size_limit, value_limit)) return false;
        prefix.add(*finger.leaf);
        return !prefix.within(size_limit, value_limit);
    }

    // Point at the leaf in which the longest prefix ends.
    void point(Finger& finger, Wide size_limit, Wide value_limit) const {
        Prefix prefix;
        Node* node = root_;
        while (node->height) {
            const Branch& branch = as_branch(node);
            const auto child = [&](int turn) -> const Node& { return *branch.children[turn]; };
            const int start = nearer_end(prefix, branch, branch.length, size_limit);
            node = branch.children[walk(prefix, start, child, size_limit, value_limit)];
        }
        finger.leaf = &as_leaf(node), finger.before_leaf = prefix, finger.position = Finger::LOST;
    }

    // Return the end of `node` that is nearer the limit, and extend `prefix` to there.
    static int nearer_end(Prefix& prefix, const Node& node, int length, Wide size_limit) {
        if (size_limit - prefix.size <= node.size >> 1) return 0;
        prefix.add(node);
        return length;
    }

    // Move the end of `prefix` from part `at` to the first part that would pass a limit, and return that.
    template <class PartAt>
    static int walk(Prefix& prefix, int at, PartAt part, Wide size_limit, Wide value_limit) {
        if (prefix.within(size_limit, value_limit)) {
            do prefix.add(part(at++));
            while (prefix.within(size_limit, value_limit));
        }
        do prefix.subtract(part(--at));
        while (!prefix.within(size_limit, value_limit));
        return at;
    }

    static void collect(Node* node, Key start, Key end, std::vector<Key>& out) {
        if (node->height) {
            const Branch& branch = as_branch(node);
            for (int turn = branch.turn_toward(start), last = branch.turn_toward(end); turn <= last; ++turn)
                collect(branch.children[turn], start, end, out);
            return;
        }
        Leaf& leaf = as_leaf(node);
        leaf.sort();
        for (int position = leaf.count_below(start), stop = leaf.count_below(end); position < stop; ++position)
            out.push_back(leaf.key_at(position));
    }
};

inline void insert_each(OrderTree* a, Key a_key, OrderTree* b, Key b_key, OrderTree* c, Key c_key, bool marked) {
    OrderTree::insert_each({a, b, c}, {a_key, b_key, c_key}, marked);
}

}  // namespace knap
