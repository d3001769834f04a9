# cython: cdivision=True
"""Items in key order, with sums of size and value over every prefix (Eberle et al. 2021, Lemma 1).

A B+ tree. Each child of a branch has a Summary of the entries under it, so that an edit or a search costs O(log n).
An entry may be *marked*; searches can pass over the marked or the unmarked ones at no cost. The tree holds only keys,
and reads sizes and values from its owner's rows, which must not change while their keys are in it.
"""

cimport cython
from libc.math cimport ceil
from libc.stdint cimport uint16_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memmove, memset
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from knapengine.core.native cimport int128, to_double
from knapengine.core.turns cimport let_others_run

cdef extern from *:
    """
    /* Without the empty statement, the compiler drops a loop of nothing but prefetches. */
    static inline void knap_fetch(const void* start, size_t bytes) {
        for (size_t at = 0; at < bytes + 48; at += 64) {
            __builtin_prefetch((const char*)start + at);
            __asm__ volatile("");
        }
    }
    """
    void fetch "knap_fetch"(const void* start, size_t bytes) noexcept nogil

cdef unsigned edits = 0

cdef enum:
    LEAF_KEYS = 64
    SHORT_STEP = 12
    BRANCHES = 32
    MAX_HEIGHT = 24

cdef struct Leaf:
    int count
    int short_length  # A young tree's only leaf has room for this many keys, outside the pool. Else it is 0.
    uint64_t marks  # Bit i belongs to keys[i].
    uint16_t rough_sizes[LEAF_KEYS]  # These spare a scan of the leaf from reading most of its rows.
    Key keys[LEAF_KEYS]

cdef struct Branch:
    int count
    Key lows[BRANCHES]  # No key under child i is below lows[i], but for i = 0.
    void* children[BRANCHES]
    Summary sums[BRANCHES]

# The way from the root to one leaf. Level 0 is the leaf's parent.
cdef struct Path:
    Branch* branches[MAX_HEIGHT]
    int turns[MAX_HEIGHT]
    Leaf* leaf
    int position

ctypedef pair[pair[int128, Key], pair[int, size_t]] Candidate


cdef inline Candidate candidate(int128 least_size, Key low, int height, void* node) noexcept:
    """A subtree, or at height -1 one key, as a max-heap must hold it to yield the least size and then the least key."""
    return Candidate(pair[int128, Key](-least_size, ~low), pair[int, size_t](height, <size_t>node))


cdef inline int precedes(Key first, Key second) noexcept nogil:
    """Compare by halves, as the compiler would branch on a comparison of 128 bits."""
    cdef int by_rank = rank_of(first) < rank_of(second), tied = rank_of(first) == rank_of(second)
    return by_rank | tied & <int>(<uint64_t>first < <uint64_t>second)


cdef inline int count_below(const Key* keys, int count, Key key) noexcept nogil:
    """Search without branches, which random keys would mispredict."""
    cdef int low = 0, half
    if count <= 0:
        return 0
    while count > 1:
        half = count >> 1
        low += half & -precedes(keys[low + half - 1], key)
        count -= half
    return low + precedes(keys[low], key)


cdef inline int turn_toward(const Branch* branch, Key key) noexcept nogil:
    return count_below(&branch.lows[1], branch.count - 1, key + (key != NO_KEY))


cdef inline int node_count(const void* node) noexcept nogil:
    return (<const int*>node)[0]


cdef inline bint is_marked(const Leaf* leaf, int position) noexcept nogil:
    return leaf.marks >> position & 1


cdef inline uint64_t bits_below(int position) noexcept nogil:
    return (<uint64_t>1 << position) - 1


cdef inline uint16_t rough(int128 size) noexcept nogil:
    """Keep a size's exponent and nine more bits. A larger size never gives less."""
    return (falling_rank(1.0) - falling_rank(to_double(size))) >> 43 if size > 0 else 0


cdef inline void copy_keys(Leaf* target, int to, Leaf* source, int start, int count) noexcept nogil:
    memmove(&target.keys[to], &source.keys[start], count * sizeof(Key))
    memmove(&target.rough_sizes[to], &source.rough_sizes[start], count * sizeof(uint16_t))


cdef void* allocate(OrderTree tree, int height) except NULL:
    cdef void* node = tree.branches.take(sizeof(Branch)) if height else tree.leaves.take(sizeof(Leaf))
    memset(node, 0, 16)
    return node


cdef int lengthen_root(OrderTree tree) except -1:
    """Give a young tree's leaf room for more keys. Full leaves would be half the memory of a small problem."""
    cdef Leaf* old = <Leaf*>tree.root
    cdef int length = SHORT_STEP + (old.short_length if old != NULL else 0)
    cdef size_t spared = max(0, LEAF_KEYS - length) * sizeof(Key)
    cdef Leaf* leaf = <Leaf*>(calloc(1, sizeof(Leaf) - spared) if length < LEAF_KEYS else allocate(tree, 0))
    if leaf == NULL:
        raise MemoryError
    leaf.short_length = length if length < LEAF_KEYS else 0
    if old != NULL:
        leaf.count, leaf.marks = old.count, old.marks
        copy_keys(leaf, 0, old, 0, old.count)
        free(old)
    tree.root = leaf
    return 0


cdef inline bint is_young(OrderTree tree) noexcept:
    return tree.height == 0 and (tree.root == NULL or (<Leaf*>tree.root).short_length)


cdef inline Summary nothing(bint tracks_extremes) noexcept nogil:
    return Summary(0, 0, UNLIMITED if tracks_extremes else 0, -1, 0, 0)


cdef inline void absorb(Summary* whole, const Summary* part) noexcept nogil:
    whole.size += part.size
    whole.value += part.value
    whole.least_marked_size = min(whole.least_marked_size, part.least_marked_size)
    whole.greatest_size = max(whole.greatest_size, part.greatest_size)
    whole.count += part.count
    whole.marked += part.marked


cdef inline Summary of_entry(const Row* row, bint marked) noexcept nogil:
    return Summary(row.size, row.value, row.size if marked else UNLIMITED, row.size, 1, marked)


cdef inline Row* row_of(OrderTree tree, Key key) noexcept:
    return &tree.rows[0][slot_of(key)]


cdef Summary summarise(OrderTree tree, void* node, int height) noexcept:
    cdef Summary whole = nothing(tree.tracks_extremes), part
    cdef int index
    for index in range(node_count(node)):
        if height:
            absorb(&whole, &(<Branch*>node).sums[index])
        else:
            part = of_entry(row_of(tree, (<Leaf*>node).keys[index]), is_marked(<Leaf*>node, index))
            absorb(&whole, &part)
    return whole


cdef inline void shift_children(Branch* target, int to, Branch* source, int start) noexcept nogil:
    """Move the children of `source` from `start` on, to `target` from `to` on."""
    cdef int count = source.count - start
    memmove(&target.lows[to], &source.lows[start], count * sizeof(Key))
    memmove(&target.children[to], &source.children[start], count * sizeof(void*))
    memmove(&target.sums[to], &source.sums[start], count * sizeof(Summary))
    source.count = start
    target.count = to + count


cdef void even_out(Leaf* left, Leaf* right) noexcept nogil:
    """Move keys between two neighbours until they hold equally many."""
    cdef int kept = (left.count + right.count) // 2, moved = left.count - kept
    if moved > 0:
        copy_keys(right, moved, right, 0, right.count)
        copy_keys(right, 0, left, kept, moved)
        right.marks = right.marks << moved | left.marks >> kept
    else:
        copy_keys(left, left.count, right, 0, -moved)
        copy_keys(right, 0, right, -moved, right.count + moved)
        left.marks |= right.marks << left.count
        right.marks >>= -moved
    left.marks &= bits_below(kept)
    left.count, right.count = kept, right.count + moved


cdef inline bint has_room(Branch* parent, int turn) noexcept nogil:
    return 0 <= turn < parent.count and node_count(parent.children[turn]) <= LEAF_KEYS * 13 // 16


cdef int relieve(OrderTree tree, Branch* parent, int turn, int height) except -1:
    """Make room in the full child at `turn`. A leaf first shares with a neighbour, which saves memory."""
    cdef void* added
    if not height and has_room(parent, turn - 1):
        turn -= 1
    elif height or not has_room(parent, turn + 1):
        added = allocate(tree, height)
        shift_children(parent, turn + 2, parent, turn + 1)
        parent.children[turn + 1] = added
    cdef void* left = parent.children[turn]
    cdef void* right = parent.children[turn + 1]
    if height:
        shift_children(<Branch*>right, 0, <Branch*>left, BRANCHES // 2)
    else:
        even_out(<Leaf*>left, <Leaf*>right)
    parent.lows[turn + 1] = (<Branch*>right).lows[0] if height else (<Leaf*>right).keys[0]
    parent.sums[turn] = summarise(tree, left, height)
    parent.sums[turn + 1] = summarise(tree, right, height)
    return 0


cdef bint merge_children(OrderTree tree, Branch* parent, int turn, int height) noexcept:
    """Join the children at `turn` and after it, if one is empty or the two leave room to spare."""
    if turn < 0 or turn + 1 >= parent.count:
        return False
    cdef void* left = parent.children[turn]
    cdef void* right = parent.children[turn + 1]
    cdef int kept = node_count(left), added = node_count(right)
    if kept and added and kept + added > (BRANCHES if height else LEAF_KEYS) * 7 // 8:
        return False
    if height:
        (<Branch*>right).lows[0] = parent.lows[turn + 1]
        shift_children(<Branch*>left, kept, <Branch*>right, 0)
    elif added:
        copy_keys(<Leaf*>left, kept, <Leaf*>right, 0, added)
        (<Leaf*>left).marks |= (<Leaf*>right).marks << kept
        (<Leaf*>left).count += added
    (&tree.branches if height else &tree.leaves).give_back(right)
    absorb(&parent.sums[turn], &parent.sums[turn + 1])
    shift_children(parent, turn + 1, parent, turn + 2)
    return True


cdef inline void descend(OrderTree tree, Key key, Path* path) noexcept:
    cdef void* node = tree.root
    cdef int level
    for level in range(tree.height - 1, -1, -1):
        if level == 0 and tree.height >= 2:
            fetch(node, sizeof(Branch) - BRANCHES * sizeof(Summary))
        path.branches[level] = <Branch*>node
        path.turns[level] = turn_toward(<Branch*>node, key)
        node = (<Branch*>node).children[path.turns[level]]
    path.leaf = <Leaf*>node


cdef inline int find(OrderTree tree, Key key, Path* path) except -1:
    if tree.root != NULL:
        descend(tree, key, path)
        path.position = count_below(path.leaf.keys, path.leaf.count, key)
        if path.position < path.leaf.count and path.leaf.keys[path.position] == key:
            return 0
    raise RuntimeError(f"slot {slot_of(key)} is not in the tree")


cdef inline Summary* summary_at(OrderTree tree, Path* path, int height) noexcept:
    """Return the summary of the node of that height on the path."""
    return &path.branches[height].sums[path.turns[height]] if height < tree.height else &tree.total


cdef int128 least_marked(OrderTree tree, Path* path, int height, int128 floor) noexcept:
    """Return the least marked size under the path's node of that height. None is below `floor`."""
    cdef Leaf* leaf = path.leaf
    cdef int128 least = UNLIMITED
    cdef unsigned roughly = 0xffff
    cdef int index
    if height:
        for index in range(path.branches[height - 1].count):
            least = min(least, path.branches[height - 1].sums[index].least_marked_size)
        return least
    for index in range(leaf.count):
        roughly = min(roughly, leaf.rough_sizes[index] | <unsigned>(not is_marked(leaf, index)) << 16)
    for index in range(leaf.count):
        if leaf.rough_sizes[index] == roughly and is_marked(leaf, index) and least > floor:
            least = min(least, row_of(tree, leaf.keys[index]).size)
    return least


cdef int128 greatest(OrderTree tree, Path* path, int height, int128 ceiling) noexcept:
    """Return the greatest size under the path's node of that height. None is above `ceiling`."""
    cdef Leaf* leaf = path.leaf
    cdef int128 most = -1
    cdef uint16_t roughly = 0
    cdef int index
    if height:
        for index in range(path.branches[height - 1].count):
            most = max(most, path.branches[height - 1].sums[index].greatest_size)
        return most
    for index in range(leaf.count):
        roughly = max(roughly, leaf.rough_sizes[index])
    for index in range(leaf.count):
        if leaf.rough_sizes[index] == roughly and most < ceiling:
            most = max(most, row_of(tree, leaf.keys[index]).size)
    return most


cdef inline void mend_extremes(OrderTree tree, Path* path, int128 size, bint unmarked, bint removed) noexcept:
    """An entry of `size` lost its mark or left. Find the new extremes of the nodes in which it was one."""
    cdef Summary* summary
    cdef int height
    for height in range(tree.height + 1):
        summary = summary_at(tree, path, height)
        unmarked &= size == summary.least_marked_size
        removed &= size == summary.greatest_size
        if unmarked:
            summary.least_marked_size = least_marked(tree, path, height, size)
            unmarked = summary.least_marked_size != size
        if removed:
            summary.greatest_size = greatest(tree, path, height, size)
            removed = summary.greatest_size != size
        if not (unmarked or removed):
            return


cdef Key search_marked(OrderTree tree, void* node, int height, Key start, int128 size_limit) noexcept:
    cdef Leaf* leaf = <Leaf*>node
    cdef Branch* branch = <Branch*>node
    cdef Key found
    cdef int index
    cdef uint16_t roughly
    if height == 0:
        fetch(leaf, sizeof(Leaf) * 7 // 8)
        roughly = rough(size_limit)
        for index in range(count_below(leaf.keys, leaf.count, start) if start else 0, leaf.count):
            if leaf.rough_sizes[index] <= roughly and is_marked(leaf, index):
                if leaf.rough_sizes[index] < roughly or row_of(tree, leaf.keys[index]).size <= size_limit:
                    return leaf.keys[index]
        return NO_KEY
    for index in range(turn_toward(branch, start) if start else 0, branch.count):
        if branch.sums[index].least_marked_size <= size_limit and branch.sums[index].marked:
            found = search_marked(tree, branch.children[index], height - 1, start, size_limit)
            if found != NO_KEY:
                return found
    return NO_KEY


cdef Key search_unmarked(void* node, int height, Key end) noexcept nogil:
    cdef Leaf* leaf = <Leaf*>node
    cdef Branch* branch = <Branch*>node
    cdef Key found
    cdef int index
    if height == 0:
        for index in range(count_below(leaf.keys, leaf.count, end) - 1, -1, -1):
            if not is_marked(leaf, index):
                return leaf.keys[index]
        return NO_KEY
    for index in range(turn_toward(branch, end), -1, -1):
        if branch.sums[index].marked < branch.sums[index].count:
            found = search_unmarked(branch.children[index], height - 1, end)
            if found != NO_KEY:
                return found
    return NO_KEY


cdef Key search_larger(OrderTree tree, void* node, int height, Key end, int128 size) noexcept:
    cdef Leaf* leaf = <Leaf*>node
    cdef Branch* branch = <Branch*>node
    cdef Key found
    cdef int index
    cdef uint16_t roughly
    if height == 0:
        roughly = rough(size)
        for index in range(count_below(leaf.keys, leaf.count, end) - 1, -1, -1):
            if leaf.rough_sizes[index] >= roughly and row_of(tree, leaf.keys[index]).size > size:
                return leaf.keys[index]
        return NO_KEY
    for index in range(turn_toward(branch, end), -1, -1):
        if branch.sums[index].greatest_size > size:
            found = search_larger(tree, branch.children[index], height - 1, end, size)
            if found != NO_KEY:
                return found
    return NO_KEY


cdef int gather(void* node, int height, Key start, Key end, size_t most, vector[Key]& out) except -1:
    cdef Leaf* leaf = <Leaf*>node
    cdef Branch* branch = <Branch*>node
    cdef int index
    if height == 0:
        for index in range(count_below(leaf.keys, leaf.count, start), count_below(leaf.keys, leaf.count, end)):
            out.push_back(leaf.keys[index])
        return 0
    for index in range(turn_toward(branch, start), turn_toward(branch, end) + 1):
        if out.size() < most:
            gather(branch.children[index], height - 1, start, end, most, out)
    return 0


@cython.final
cdef class OrderTree:
    @staticmethod
    cdef OrderTree over(Row** rows, bint tracks_extremes):
        """Make an empty tree. Searches by size need it to track extremes."""
        cdef OrderTree tree = OrderTree.__new__(OrderTree)
        tree.rows = rows
        tree.tracks_extremes = tracks_extremes
        tree.total = nothing(tracks_extremes)
        return tree

    def __dealloc__(self):
        if is_young(self):
            free(self.root)

    cdef void preload(self, Key key) noexcept:
        """Start loading the key's leaf, so that edits of several trees wait for memory together."""
        cdef Path path
        if self.height >= 2:
            descend(self, key, &path)
            fetch(path.leaf, sizeof(Leaf) * 7 // 8)
            fetch(&path.branches[0].sums[path.turns[0]], sizeof(Summary))

    cdef int insert(self, Key key, bint marked) except -1:
        cdef Summary entry = of_entry(row_of(self, key), marked)
        cdef Branch* branch
        cdef int height, turn
        let_others_run(&edits)
        if is_young(self) and (self.root == NULL or node_count(self.root) == (<Leaf*>self.root).short_length):
            lengthen_root(self)
        if node_count(self.root) == (BRANCHES if self.height else LEAF_KEYS):
            branch = <Branch*>allocate(self, 1)
            branch.count, branch.children[0], branch.sums[0] = 1, self.root, self.total
            self.root = branch
            self.height += 1
        cdef void* node = self.root
        for height in range(self.height - 1, -1, -1):
            branch = <Branch*>node
            turn = turn_toward(branch, key)
            if node_count(branch.children[turn]) == (BRANCHES if height else LEAF_KEYS):
                relieve(self, branch, turn, height)
                turn = turn_toward(branch, key)
            absorb(&branch.sums[turn], &entry)
            node = branch.children[turn]
        cdef Leaf* leaf = <Leaf*>node
        cdef int position = count_below(leaf.keys, leaf.count, key)
        cdef uint64_t below = bits_below(position)
        copy_keys(leaf, position + 1, leaf, position, leaf.count - position)
        leaf.keys[position] = key
        leaf.rough_sizes[position] = rough(entry.size)
        leaf.marks = leaf.marks & below | (leaf.marks & ~below) << 1 | <uint64_t>marked << position
        leaf.count += 1
        absorb(&self.total, &entry)
        return 0

    cdef int remove(self, Key key) except -1:
        cdef Path path
        let_others_run(&edits)
        find(self, key, &path)
        cdef Leaf* leaf = path.leaf
        cdef Row* row = row_of(self, key)
        cdef bint marked = is_marked(leaf, path.position)
        cdef uint64_t below = bits_below(path.position)
        cdef Summary* summary
        cdef Branch* parent
        cdef int height, turn
        leaf.count -= 1
        copy_keys(leaf, path.position, leaf, path.position + 1, leaf.count - path.position)
        leaf.marks = leaf.marks & below | leaf.marks >> 1 & ~below
        for height in range(self.height + 1):
            summary = summary_at(self, &path, height)
            summary.size -= row.size
            summary.value -= row.value
            summary.count -= 1
            summary.marked -= marked
        if self.tracks_extremes:
            mend_extremes(self, &path, row.size, marked, True)
        for height in range(self.height):
            parent, turn = path.branches[height], path.turns[height]
            if node_count(parent.children[turn]) > (BRANCHES if height else LEAF_KEYS) * 7 // 16:
                break
            if not merge_children(self, parent, turn, height):
                merge_children(self, parent, turn - 1, height)
        while self.height and node_count(self.root) == 1:
            parent = <Branch*>self.root
            self.root = parent.children[0]
            self.height -= 1
            self.branches.give_back(parent)
        return 0

    cdef int mark(self, Key key, bint marked) except -1:
        cdef Path path
        find(self, key, &path)
        if is_marked(path.leaf, path.position) == marked:
            return 0
        cdef int128 size = row_of(self, key).size
        cdef Summary* summary
        cdef int height
        path.leaf.marks ^= <uint64_t>1 << path.position
        for height in range(self.height + 1):
            summary = summary_at(self, &path, height)
            summary.marked += 1 if marked else -1
            if marked:
                summary.least_marked_size = min(summary.least_marked_size, size)
        if self.tracks_extremes and not marked:
            mend_extremes(self, &path, size, True, False)
        return 0

    cdef Key first_from(self, Key start) noexcept:
        """Return the first key at or after `start`. This and the other searches return NO_KEY for none."""
        cdef vector[Key] found
        if self.root != NULL:
            gather(self.root, self.height, start, NO_KEY, 1, found)
        return found[0] if found.size() else NO_KEY

    cdef Key first_marked(self, Key start, int128 size_limit) noexcept:
        """Return the first marked key at or after `start` whose size is at most `size_limit`."""
        if self.total.least_marked_size > size_limit or not self.total.marked:
            return NO_KEY
        return search_marked(self, self.root, self.height, start, size_limit)

    cdef Key first_larger(self, int128 size) noexcept:
        cdef void* node = self.root
        cdef int index = 0
        if not self.total.count or self.total.greatest_size <= size:
            return NO_KEY
        for _ in range(self.height):
            while (<Branch*>node).sums[index].greatest_size <= size:
                index += 1
            node, index = (<Branch*>node).children[index], 0
        while row_of(self, (<Leaf*>node).keys[index]).size <= size:
            index += 1
        return (<Leaf*>node).keys[index]

    cdef Key last_larger(self, Key end, int128 size) noexcept:
        """Return the last key before `end` whose size is over `size`."""
        return search_larger(self, self.root, self.height, end, size) if self.total.greatest_size > size else NO_KEY

    cdef Key last_unmarked(self, Key end) noexcept:
        """Return the last unmarked key before `end`."""
        return search_unmarked(self.root, self.height, end) if self.total.marked < self.total.count else NO_KEY

    cdef Prefix before(self, Key end) noexcept:
        cdef Prefix prefix = Prefix(0, 0, end)
        cdef Path path
        cdef Row* row
        cdef int level, index
        if self.root == NULL:
            return prefix
        descend(self, end, &path)
        for level in range(self.height):
            for index in range(path.turns[level]):
                prefix.size += path.branches[level].sums[index].size
                prefix.value += path.branches[level].sums[index].value
        for index in range(count_below(path.leaf.keys, path.leaf.count, end)):
            row = row_of(self, path.leaf.keys[index])
            prefix.size += row.size
            prefix.value += row.value
        return prefix

    cdef Prefix longest_prefix(self, int128 size_limit, int128 value_limit) noexcept:
        """Return the longest prefix within both limits, which must not be negative."""
        if self.total.size <= size_limit and self.total.value <= value_limit:
            return Prefix(self.total.size, self.total.value, NO_KEY)
        cdef int128 size = 0, value = 0
        cdef void* node = self.root
        cdef Summary* part = &self.total
        for _ in range(self.height):  # Each node is scanned from the end that is nearer the limit.
            if size_limit - size > part.size // 2:
                size, value, part = size + part.size, value + part.value, &(<Branch*>node).sums[node_count(node)]
                while size > size_limit or value > value_limit:
                    part -= 1
                    size -= part.size
                    value -= part.value
            else:
                part = (<Branch*>node).sums
                while size + part.size <= size_limit and value + part.value <= value_limit:
                    size += part.size
                    value += part.value
                    part += 1
            node = (<Branch*>node).children[part - (<Branch*>node).sums]
        cdef Key* key = (<Leaf*>node).keys
        cdef Row* row
        if size_limit - size > part.size // 2:
            size, value, key = size + part.size, value + part.value, key + part.count
            while size > size_limit or value > value_limit:
                key -= 1
                row = row_of(self, key[0])
                size -= row.size
                value -= row.value
            return Prefix(size, value, key[0])
        row = row_of(self, key[0])
        while size + row.size <= size_limit and value + row.value <= value_limit:
            size += row.size
            value += row.value
            key += 1
            row = row_of(self, key[0])
        return Prefix(size, value, key[0])

    cdef int128 fractional(self, int128 capacity, Prefix* prefix) noexcept:
        """In a tree by density: bound the optimum by letting the break item be cut. Also give the prefix before it.

        Densities are floats, each within 2^-49 of the truth, so the order can be that far off. The margin covers it.
        """
        prefix[0] = self.longest_prefix(capacity, UNLIMITED)
        if prefix.end == NO_KEY:
            return prefix.value
        cdef double share = to_double(capacity - prefix.size) * density(row_of(self, prefix.end))
        cdef double rest = ceil(share + (to_double(prefix.value) + share) * 2.0 ** -46)
        return prefix.value + (<int128><long long>rest if rest < 2.0 ** 62 else <int128>rest)

    cdef int collect(self, Key start, Key end, vector[Key]& out) except -1:
        """Append the keys from `start` to before `end`, in order."""
        return gather(self.root, self.height, start, end, <size_t>-1, out) if self.root != NULL else 0

    cdef int collect_smallest(self, Key start, Key end, int128 size_limit, size_t count, vector[Key]& out) except -1:
        """Append the `count` smallest marked entries in that range and within `size_limit`. O(count * log n)."""
        cdef priority_queue[Candidate] queue
        cdef pair[int, size_t] best
        cdef Key key, low
        cdef Branch* branch
        cdef Leaf* leaf
        cdef int128 size
        cdef int index
        if self.root != NULL:
            queue.push(candidate(0, 0, self.height, self.root))
        while count and not queue.empty():
            key, best = ~queue.top().first.second, queue.top().second
            queue.pop()
            branch, leaf = <Branch*>best.second, <Leaf*>best.second
            if best.first < 0:
                out.push_back(key)
                count -= 1
            elif best.first == 0:
                for index in range(count_below(leaf.keys, leaf.count, start), count_below(leaf.keys, leaf.count, end)):
                    size = row_of(self, leaf.keys[index]).size
                    if is_marked(leaf, index) and size <= size_limit:
                        queue.push(candidate(size, leaf.keys[index], -1, NULL))
            else:
                for index in range(turn_toward(branch, start), turn_toward(branch, end) + 1):
                    size = branch.sums[index].least_marked_size
                    if size <= size_limit:
                        low = branch.lows[index] if index else key
                        queue.push(candidate(size, low, best.first - 1, branch.children[index]))
        return 0
