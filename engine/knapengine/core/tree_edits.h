// Adds, removes and marks the entries of an order tree, and keeps the summaries above them true.
#pragma once
#include <stdexcept>

#include "tree_shape.h"

namespace knap {

class TreeEdits : public TreeShape {
public:
    // `link` names the one of each row's links that is this tree's. With one, `remove` and `mark` read only
    // the slot of their key, and need no search.
    // Searches by size need the tree to track extremes.
    void attach(const Rows& rows, int link, bool tracks_extremes) {
        rows_ = &rows, link_ = link, tracks_extremes_ = tracks_extremes;
    }

    const Summary& total() const { return *root_; }

    // These two start loading a leaf, so that edits of several trees wait for memory together.
    Leaf* leaf_for(Key key) const { return preload(leaf_toward(key)); }
    void preload_entry(Key key) const { preload(linked_spot(key).leaf); }

    void insert(Key key, bool marked) { insert(leaf_for(key), key, marked); }

    void insert(Leaf* leaf, Key key, bool marked) {
        if (leaf->count == leaf->room) leaf = &make_room(*leaf, key);
        const Wide size = row(key).size;
        seat(*leaf, key, rough(size), marked);
        add_to_sums(leaf, size, row(key).value, 1, marked);
        if (tracks_extremes_) widen_extremes(leaf, marked ? size : UNLIMITED, size);
    }

    void remove(Key key) {
        auto [leaf, cell] = spot_of(key);
        const bool marked = leaf.is_marked(cell);
        const Wide size = row(key).size;
        leaf.vacate(cell);
        add_to_sums(&leaf, -size, -row(key).value, -1, -marked);
        if (tracks_extremes_ && size == leaf.least_marked_size) raise_least(&leaf, size);
        if (tracks_extremes_ && size == leaf.greatest_size) lower_greatest(&leaf, size);
        if (is_sparse(leaf)) join_sparse(&leaf);
    }

    void mark(Key key, bool marked) {
        auto [leaf, cell] = spot_of(key);
        if (leaf.is_marked(cell) == marked) return;
        leaf.marks ^= bit(cell);
        for (Node* node = &leaf; node; node = node->parent) node->marked += marked ? 1 : -1;
        if (!tracks_extremes_) return;
        if (marked) widen_extremes(&leaf, row(key).size, -1);
        else if (row(key).size == leaf.least_marked_size) raise_least(&leaf, row(key).size);
    }

private:
    static Leaf* preload(Leaf& leaf) {
        __builtin_prefetch(&leaf), __builtin_prefetch(&leaf.used);
        return &leaf;
    }

    Spot spot_of(Key key) const {
        if (link_ != UNLINKED) {
            const Spot spot = linked_spot(key);
            if (spot.leaf.used & bit(spot.cell)) return spot;
        } else {
            Leaf& leaf = leaf_toward(key);
            for (uint64_t cells = leaf.used; cells; cells &= cells - 1)
                if (leaf.keys[lowest_bit(cells)] == key) return {leaf, lowest_bit(cells)};
        }
        throw std::logic_error("an item is missing from an index");
    }

    static void add_to_sums(Node* node, Wide size, Wide value, int count, int marked) {
        for (; node; node = node->parent) node->size += size, node->value += value, node->count += count, node->marked += marked;
    }

    static void widen_extremes(Node* node, Wide least, Wide greatest) {
        for (; node && (least < node->least_marked_size || greatest > node->greatest_size); node = node->parent) {
            node->least_marked_size = std::min(node->least_marked_size, least);
            node->greatest_size = std::max(node->greatest_size, greatest);
            if (node->parent) node->parent->note_extremes(*node);
        }
    }

    // A marked entry of `size` may be gone. Find the new least in the nodes where it was that.
    __attribute__((noinline)) void raise_least(Node* node, Wide size) const {
        for (; node && node->least_marked_size == size; node = node->parent) {
            const auto lower = [](auto first, auto second) { return std::min(first, second); };
            node->least_marked_size = node->height ? extreme_child(as_branch(node), as_branch(node).rough_least, &Summary::least_marked_size, size, lower)
                                                   : extreme_entry(as_leaf(node), as_leaf(node).marks, UNLIMITED, size, lower);
            if (node->least_marked_size == size) return;
            if (node->parent) node->parent->rough_least[node->turn] = rough(node->least_marked_size);
        }
    }

    __attribute__((noinline)) void lower_greatest(Node* node, Wide size) const {
        for (; node && node->greatest_size == size; node = node->parent) {
            const auto higher = [](auto first, auto second) { return std::max(first, second); };
            node->greatest_size = node->height ? extreme_child(as_branch(node), as_branch(node).rough_greatest, &Summary::greatest_size, size, higher)
                                               : extreme_entry(as_leaf(node), as_leaf(node).used, -1, size, higher);
            if (node->greatest_size == size) return;
            if (node->parent) node->parent->rough_greatest[node->turn] = rough(node->greatest_size);
        }
    }

    // These two find the extreme by rough sizes first. None can be beyond `old`, so they stop if they meet that.
    template <class Pick>
    Wide extreme_entry(const Leaf& leaf, uint64_t cells, Wide none, Wide old, Pick pick) const {
        Rough roughly = rough(none);
        for (uint64_t rest = cells; rest; rest &= rest - 1) roughly = pick(roughly, leaf.rough_sizes[lowest_bit(rest)]);
        Wide found = none;
        for (; cells && found != old; cells &= cells - 1)
            if (leaf.rough_sizes[lowest_bit(cells)] == roughly) found = pick(found, row(leaf.keys[lowest_bit(cells)]).size);
        return found;
    }

    template <class Pick>
    static Wide extreme_child(const Branch& branch, const Rough* roughs, Wide Summary::*extreme, Wide old, Pick pick) {
        Rough roughly = roughs[0];
        for (int turn = 0; turn < branch.length; ++turn) roughly = pick(roughly, roughs[turn]);
        Wide found = Summary().*extreme;
        for (int turn = 0; turn < branch.length && found != old; ++turn)
            if (roughs[turn] == roughly) found = pick(found, branch.children[turn]->*extreme);
        return found;
    }

    bool tracks_extremes_ = false;
};

}  // namespace knap
