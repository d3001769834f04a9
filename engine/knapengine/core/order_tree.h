// Items in key order, with sums of size and value over every prefix (Eberle et al. 2021, Lemma 1).
//
// A B+ tree in which each node has a summary of the entries under it, so that an edit or a search costs O(log n).
// An entry may be *marked*; searches can pass over the marked or the unmarked ones at no cost. The tree holds only keys,
// and reads sizes and values from its owner's rows, which must not change while their keys are in it.
// This file has the searches. Those for a key return NO_KEY for none.
#pragma once
#include <queue>
#include <tuple>

#include "tree_edits.h"

namespace knap {

// The entries before `end`, which is NO_KEY when they are all the entries.
struct Prefix {
    Wide size, value;
    Key end;
};

class OrderTree : public TreeEdits {
public:
    Key first_from(Key start) const { return first(root_, start, Any{}); }
    Key first_marked(Key start, Wide size_limit) const { return first(root_, start, MarkedWithin{*this, size_limit}); }
    Key first_larger(Wide size) const { return first(root_, 0, Larger{*this, size}); }
    Key last_larger(Key end, Wide size) const { return last(root_, end, Larger{*this, size}); }
    Key last_unmarked(Key end) const { return last(root_, end, Unmarked{}); }

    Prefix before(Key end) const {
        Prefix prefix{0, 0, end};
        Leaf& leaf = leaf_toward(end);
        for (const Node* node = &leaf; node->parent; node = node->parent)
            for (int turn = 0; turn < node->turn; ++turn) add(prefix, *node->parent->children[turn], 1);
        for (uint64_t cells = leaf.used; cells; cells &= cells - 1)
            if (const Key key = leaf.keys[lowest_bit(cells)]; key < end) add(prefix, row(key), 1);
        return prefix;
    }

    // The longest prefix within both limits, which must not be negative.
    Prefix longest_prefix(Wide size_limit, Wide value_limit) const {
        if (root_->size <= size_limit && root_->value <= value_limit) return {root_->size, root_->value, NO_KEY};
        Prefix prefix{0, 0, NO_KEY};
        Node* node = root_;
        while (node->height) {
            const Branch& branch = as_branch(node);
            const auto child = [&](int turn) -> const Node& { return *branch.children[turn]; };
            node = branch.children[first_excess(prefix, branch, branch.length, child, size_limit, value_limit)];
        }
        Leaf& leaf = as_leaf(node);
        leaf.sort();
        const auto entry = [&](int position) -> const Row& { return row(leaf.key_at(position)); };
        prefix.end = leaf.key_at(first_excess(prefix, leaf, leaf.count, entry, size_limit, value_limit));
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
    // What a search wants. `under` is exact, `child` may say yes in vain, and `cell` is asked of used cells.
    struct Any {
        bool under(const Node& node) const { return node.count; }
        bool child(const Branch&, int) const { return true; }
        bool cell(const Leaf&, int) const { return true; }
    };

    struct Unmarked : Any {
        bool under(const Node& node) const { return node.marked < node.count; }
        bool cell(const Leaf& leaf, int cell) const { return !leaf.is_marked(cell); }
    };

    struct MarkedWithin {
        const OrderTree& tree;
        Wide limit;
        Rough roughly = rough(limit);

        bool under(const Node& node) const { return node.least_marked_size <= limit && node.marked; }
        bool child(const Branch& branch, int turn) const { return branch.rough_least[turn] <= roughly; }
        bool cell(const Leaf& leaf, int cell) const {
            return (leaf.is_marked(cell) & (leaf.rough_sizes[cell] <= roughly)) &&
                   (leaf.rough_sizes[cell] < roughly || tree.row(leaf.keys[cell]).size <= limit);
        }
    };

    struct Larger {
        const OrderTree& tree;
        Wide size;
        Rough roughly = rough(size);

        bool under(const Node& node) const { return node.greatest_size > size && node.count; }
        bool child(const Branch& branch, int turn) const { return branch.rough_greatest[turn] >= roughly; }
        bool cell(const Leaf& leaf, int cell) const {
            return leaf.rough_sizes[cell] >= roughly &&
                   (leaf.rough_sizes[cell] > roughly || tree.row(leaf.keys[cell]).size > size);
        }
    };

    template <class Wanted>
    static Key first(Node* node, Key start, const Wanted& wanted) {
        if (!wanted.under(*node)) return NO_KEY;
        if (node->height) {
            const Branch& branch = as_branch(node);
            for (int turn = start ? branch.turn_toward(start) : 0; turn < branch.length; ++turn, start = 0)
                if (wanted.child(branch, turn))
                    if (const Key found = first(branch.children[turn], start, wanted); found != NO_KEY) return found;
            return NO_KEY;
        }
        Leaf& leaf = as_leaf(node);
        leaf.sort();
        for (int position = leaf.count_below(start); position < leaf.order_length; ++position)
            if (wanted.cell(leaf, leaf.order[position])) return leaf.key_at(position);
        return NO_KEY;
    }

    template <class Wanted>
    static Key last(Node* node, Key end, const Wanted& wanted) {
        if (!wanted.under(*node)) return NO_KEY;
        if (node->height) {
            const Branch& branch = as_branch(node);
            for (int turn = branch.turn_toward(end); turn >= 0; --turn, end = NO_KEY)
                if (wanted.child(branch, turn))
                    if (const Key found = last(branch.children[turn], end, wanted); found != NO_KEY) return found;
            return NO_KEY;
        }
        Leaf& leaf = as_leaf(node);
        leaf.sort();
        for (int position = leaf.count_below(end); position--;)
            if (wanted.cell(leaf, leaf.order[position])) return leaf.key_at(position);
        return NO_KEY;
    }

    template <class Part>
    static void add(Prefix& prefix, const Part& part, int sign) {
        prefix.size += sign * part.size, prefix.value += sign * part.value;
    }

    // Extend `prefix` by the parts of `whole`, which does not fit. Return the first that would pass a limit.
    // The scan starts from the end that is nearer the limit.
    template <class PartAt>
    static int first_excess(Prefix& prefix, const Node& whole, int length, PartAt part, Wide size_limit, Wide value_limit) {
        const auto fits = [&] { return prefix.size <= size_limit && prefix.value <= value_limit; };
        int at = 0;
        if (size_limit - prefix.size > whole.size >> 1) {
            for (add(prefix, whole, 1), at = length; !fits();) add(prefix, part(--at), -1);
        } else {
            while (add(prefix, part(at), 1), fits()) ++at;
            add(prefix, part(at), -1);
        }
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

}  // namespace knap
