"""Nested dissection: the elements are halved again and again, where few unknowns are cut.

Element e has the unknowns `unknowns[starts[e] : starts[e + 1]]`. A negative one is left out.
"""

import numpy as np

from ...compiled import Flags, FloatRows, IntegerRows, Integers, formula, kernel

# A part with no more unknowns than this is one dense matrix.
_LEAF = 26


@formula
def _best_cut(
    order: Integers, starts: Integers, unknowns: Integers, last: Integers, changes: Integers
) -> tuple[float, int, int]:
    """The cost and the place of the best cut of `order`, and the count of unknowns in it."""
    count, distinct = len(order), 0
    changes[: count + 1] = 0
    for place in range(count):
        for slot in range(starts[order[place]], starts[order[place] + 1]):
            unknown = unknowns[slot]
            if unknown >= 0:
                if last[unknown] < 0:
                    distinct += 1
                    changes[place + 1] += 1
                last[unknown] = place
    for place in range(count):
        for slot in range(starts[order[place]], starts[order[place] + 1]):
            unknown = unknowns[slot]
            if unknown >= 0 and last[unknown] == place:
                last[unknown] = -1
                changes[place + 1] -= 1
    least, best, shared = np.inf, 0, 0
    for place in range(1, count):
        shared += changes[place]
        cost = (shared + 1) / (place * (count - place))
        if cost < least and 5 * min(place, count - place) >= count:
            least, best = cost, place
    return least, best, distinct


@kernel
def dissect(orders: IntegerRows, starts: Integers, unknowns: Integers, size: int) -> IntegerRows:
    """The tree of parts, children first, as ranges in `orders` with a flag for the leaves.

    Each row of `orders` has the elements sorted along one direction, and is rearranged.
    """
    count = orders.shape[1]
    parts, made = np.empty((2 * count + 1, 3), np.int64), 0
    last, changes = np.full(size, -1), np.empty(count + 1, np.int64)
    is_left, right = np.empty(count, np.bool_), np.empty(count, np.int64)
    pending = [(0, count)]
    while pending:
        low, high = pending.pop()
        least, cut, direction = np.inf, 0, 0
        for n in range(len(orders)):
            cost, place, distinct = _best_cut(orders[n, low:high], starts, unknowns, last, changes)
            if distinct <= _LEAF:
                break
            if cost < least:
                least, cut, direction = cost, place, n
        made += 1
        parts[-made, 0], parts[-made, 1], parts[-made, 2] = low, high, cut == 0
        if cut == 0:
            continue
        for place in range(low, high):
            is_left[orders[direction, place]] = place < low + cut
        for order in orders:
            lefts, rights = low, 0
            for place in range(low, high):
                element = order[place]
                if is_left[element]:
                    order[lefts] = element
                    lefts += 1
                else:
                    right[rights] = element
                    rights += 1
            for place in range(rights):
                order[lefts + place] = right[place]
        pending.append((low, low + cut))
        pending.append((low + cut, high))
    return parts[len(parts) - made :]


@formula
def _in_order_of_elimination(fronts: IntegerRows, members: Integers, count: int) -> Integers:
    turn = np.empty(count, np.int64)
    for n in range(len(fronts)):
        start, pivots, size = fronts[n, 0], fronts[n, 1], fronts[n, 2]
        for slot in range(start, start + (size if n == len(fronts) - 1 else pivots)):
            turn[members[slot]] = slot
    for n in range(len(fronts) - 1):
        rest = members[fronts[n, 0] + fronts[n, 1] : fronts[n, 0] + fronts[n, 2]]
        turns = turn[rest]
        turns.sort()
        for slot in range(len(rest)):
            rest[slot] = members[turns[slot]]
    return members


@kernel
def find_fronts(
    parts: IntegerRows, order: Integers, starts: Integers, unknowns: Integers, kept: Flags
) -> tuple[IntegerRows, Integers]:
    """For each part, where its front starts in the second result, its pivots and its size.

    The pivots come first. They are the unknowns that no element outside the part has. Those that
    are `kept` are never pivots, and the last front ends with all of them. Two unknowns have
    the same order in all fronts, so a triangle of one front adds to a triangle of the next.
    """
    first, last = np.full(len(kept), len(order)), np.full(len(kept), -1)
    for place, element in enumerate(order):
        for unknown in unknowns[starts[element] : starts[element + 1]]:
            if unknown >= 0:
                first[unknown], last[unknown] = min(first[unknown], place), place
    fronts, seen = np.empty((len(parts), 3), np.int64), np.full(len(kept), -1)
    members, waiting = [0][:0], [0][:0]
    for n in range(len(parts)):
        low, high, is_leaf = parts[n, 0], parts[n, 1], parts[n, 2]
        found, rest = [0][:0], [0][:0]
        if is_leaf:
            for element in order[low:high]:
                for slot in range(starts[element], starts[element + 1]):
                    found.append(unknowns[slot])
        for _ in range(0 if is_leaf else 2):
            start, pivots, size = fronts[waiting.pop()]
            for slot in range(start + pivots, start + size):
                found.append(members[slot])
        for unknown in range(len(kept) if n == len(parts) - 1 else 0):
            if kept[unknown]:
                found.append(unknown)
        start = len(members)
        for unknown in found:
            if unknown >= 0 and seen[unknown] != n:
                seen[unknown] = n
                is_pivot = first[unknown] >= low and last[unknown] < high and not kept[unknown]
                (members if is_pivot else rest).append(unknown)
        fronts[n, 0], fronts[n, 1] = start, len(members) - start
        for unknown in rest:
            members.append(unknown)
        fronts[n, 2] = len(members) - start
        waiting.append(n)
    return fronts, _in_order_of_elimination(fronts, np.array(members), len(kept))


def sorted_along_axes(centres: FloatRows) -> IntegerRows:
    """The elements in order along each axis on which they differ, or along the first."""
    axes = [axis for axis in centres.T if axis.min(initial=np.inf) < axis.max(initial=-np.inf)]
    return np.array([np.argsort(axis, kind="stable") for axis in axes or centres.T[:1]])
