"""Non-dominated sorting under constraint domination."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector
from . import helper, inlined, kernel

RADIX = 128
REACH = 12  # the longest insertion


@inlined
def _precedes(f: Matrix, violation: Vector, a: int, b: int) -> bool:
    if violation[a] != violation[b] or violation[a] > 0:
        return bool(violation[a] < violation[b])
    for j in range(f.shape[1]):
        if f[a, j] != f[b, j]:
            return bool(f[a, j] < f[b, j])
    return False


@helper
def _roughly_in_order(f: Matrix, violation: Vector) -> Indices:
    """A radix sort on the first objective, cut to two digits; the infeasible come last."""
    size, low, high = len(f), np.inf, -np.inf
    for i in range(size):
        if violation[i] == 0:
            low, high = f[i, 0] if f[i, 0] < low else low, f[i, 0] if f[i, 0] > high else high
    keys, starts, unit = np.empty(size, np.uint32), np.zeros((2, RADIX), np.uint32), 1 / (high - low)
    for i in range(size):
        share = (f[i, 0] - low) * unit
        keys[i] = RADIX**2 - 1 if violation[i] > 0 else int(share * (RADIX**2 - 2)) if 0 <= share <= 1 else 0
        starts[0, keys[i] % RADIX] += 1
        starts[1, keys[i] // RADIX] += 1
    fine = coarse = 0
    for digit in range(RADIX):
        starts[0, digit], fine = fine, fine + starts[0, digit]
        starts[1, digit], coarse = coarse, coarse + starts[1, digit]
    by_fine, order = np.empty(size, np.uint32), np.empty(size, np.int64)
    for i in range(size):
        digit = keys[i] % RADIX
        by_fine[starts[0, digit]], starts[0, digit] = i, starts[0, digit] + 1
    for k in range(size):
        digit = keys[by_fine[k]] // RADIX
        order[starts[1, digit]], starts[1, digit] = by_fine[k], starts[1, digit] + 1
    return order


@helper
def _lexicographic_order(f: Matrix, violation: Vector) -> Indices:
    """A stable sort by violation and then by each objective.

    On a well spread front, short insertions finish what the radix sort began. Any runs that are left are merged,
    which bounds the worst case by O(N log N).
    """
    size, runs = len(f), 1
    order, spare, cuts = _roughly_in_order(f, violation), np.empty(size, np.int64), np.empty(size + 2, np.int64)
    cuts[0] = 0
    for i in range(1, size):
        solution, place = order[i], i
        if not _precedes(f, violation, solution, order[i - 1]):
            continue
        if i - cuts[runs - 1] > REACH and _precedes(f, violation, solution, order[i - REACH]):
            cuts[runs], runs = i, runs + 1
        while place > cuts[runs - 1] and _precedes(f, violation, solution, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = solution
    while runs > 1:
        cuts[runs] = cuts[runs + 1] = size
        for pair in range((runs + 1) // 2):
            start, middle, end = cuts[2 * pair], cuts[2 * pair + 1], cuts[2 * pair + 2]
            left, right, cuts[pair] = start, middle, start
            for place in range(start, end):
                swap = right < end and (left == middle or _precedes(f, violation, order[right], order[left]))
                spare[place] = order[right if swap else left]
                left, right = left + 1 - swap, right + swap
        order, spare, runs = spare, order, (runs + 1) // 2
    return order


@inlined
def _is_dominated(f: Matrix, solution: int, member: int, previous: Indices) -> bool:
    """Whether the front that ends with `member` dominates a solution that comes later in the order."""
    while member >= 0:
        no_worse, better = True, False
        for j in range(f.shape[1]):
            no_worse &= f[member, j] <= f[solution, j]
            better |= f[member, j] < f[solution, j]
        if no_worse and better:
            return True
        member = previous[member]
    return False


@helper
def _ranks(f: Matrix, violation: Vector, order: Indices) -> Indices:
    size, fronts = len(f), 0
    rank, last, previous = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for solution in order:
        low, high = (0 if violation[solution] == 0 else fronts), fronts
        while low < high:
            middle = (low + high) // 2 if low else 0  # most solutions of a settled search are in the first front
            if _is_dominated(f, solution, last[middle], previous):
                low = middle + 1
            else:
                high = middle
        previous[solution] = last[low] if low < fronts else -1
        rank[solution], last[low], fronts = low, solution, max(fronts, low + 1)
    return rank


@helper
def _ranks_in_plane(f: Matrix, violation: Vector, order: Indices) -> Indices:
    """With two objectives, a front is known by its lowest second one, and can be searched for without branches."""
    rank, lowest = np.empty(len(f), np.int64), np.full(2 * len(f) + 1, np.nan)
    fronts, front, width, first, second = 0, 0, 1, np.nan, np.nan
    for place in range(len(order)):
        solution = np.uint64(order[place])
        if violation[solution] != 0:
            front = fronts
        elif (f[solution, 0] != first) | (f[solution, 1] != second):
            first, second, front, step = f[solution, 0], f[solution, 1], 0, width
            while step > 1:
                step >>= 1
                front += step * (lowest[np.uint64(front + step - 1)] <= second)
            lowest[front] = second
        rank[solution], fronts = front, max(fronts, front + 1)
        if fronts == width:
            width *= 2
    return rank


@kernel
def sort_into_fronts(f: Matrix, violation: Vector) -> tuple[Indices, Indices]:
    """The solutions' order, best front first and lexicographic within it, and each solution's rank.

    Efficient non-dominated sort with binary search (Zhang et al. 2015): O(N log N) for two objectives.
    Infeasible solutions follow the feasible ones, each in a rank of its own, by total violation.
    """
    order = _lexicographic_order(f, violation)
    rank = _ranks_in_plane(f, violation, order) if f.shape[1] == 2 else _ranks(f, violation, order)
    ranked, starts, total = np.empty(len(f), np.int64), np.zeros(len(f), np.uint32), 0
    for front in rank:
        starts[front] += 1
    for front in range(len(f)):
        starts[front], total = total, total + starts[front]
    for solution in order:
        front = rank[solution]
        ranked[starts[front]], starts[front] = solution, starts[front] + 1
    return ranked, rank


@kernel
def first_front(f: Matrix, violation: Vector, order: Indices, rank: Indices) -> Indices:
    """The feasible, non-dominated solutions in order, one for each distinct objective vector."""
    members, count = np.empty(len(order), np.int64), 0
    for solution in order:
        if rank[solution] > 0 or violation[solution] > 0:
            break
        if count == 0 or _precedes(f, violation, members[count - 1], solution):
            members[count] = solution
            count += 1
    return members[:count]


@kernel
def split_at(order: Indices, rank: Indices, size: int) -> tuple[int, int]:
    """Where in the order the front starts and ends that holds the last of `size` survivors."""
    start, end = size - 1, size
    while start > 0 and rank[order[start - 1]] == rank[order[size - 1]]:
        start -= 1
    while end < len(order) and rank[order[end]] == rank[order[size - 1]]:
        end += 1
    return start, end
