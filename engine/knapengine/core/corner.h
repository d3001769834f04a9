// The unit that step functions are made of.
#pragma once

namespace knap {

// The function takes the value y from x on. `left` and `right` say which corners of its operands it came from.
struct Corner {
    __int128 x, y;
    int left, right;
};

}  // namespace knap
