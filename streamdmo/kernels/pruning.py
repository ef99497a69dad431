"""Ways to thin a front one member at a time. Each takes a front in lexicographic order."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector
from . import helper, inlined, kernel

END = 1e300  # the worth of a front's end; a removed member's is infinite
GONE = 2**63 - 1  # the like in a tournament


@helper
def _neighbours(f: Matrix) -> tuple[Indices, Indices, Vector]:
    """Each member's neighbour below and above along each objective (-1 at the ends), and 1 / each range."""
    size, objectives = f.shape
    below, above = np.empty((objectives, size), np.int64), np.empty((objectives, size), np.int64)
    weight, column, order = np.empty(objectives), np.empty(size), np.empty(size, np.int64)
    for j in range(objectives):
        for i in range(size):
            column[i], order[i] = f[i, j], size - 1 - i if j else i
        if j and objectives > 2:
            order = np.argsort(column, kind="mergesort")
        for place in range(size):
            below[j, order[place]] = order[place - 1] if place else -1
            above[j, order[place]] = order[place + 1] if place < size - 1 else -1
        extent = column[order[size - 1]] - column[order[0]]
        weight[j] = 1 / extent if extent > 0 else 0.0
    return below, above, weight


@inlined
def _distance(f: Matrix, below: Indices, above: Indices, weight: Vector, member: int) -> float:
    total = 0.0
    for j in range(len(weight)):
        if weight[j] > 0:
            if below[j, member] < 0 or above[j, member] < 0:
                return np.inf
            total += (f[above[j, member], j] - f[below[j, member], j]) * weight[j]
    return total


@kernel
def crowding_distance(f: Matrix) -> Vector:
    """The sum over objectives of the gap between a member's two neighbours, as a share of the range."""
    below, above, weight = _neighbours(f)
    distance = np.empty(len(f))
    for member in range(len(f)):
        distance[member] = _distance(f, below, above, weight, member)
    return distance


@inlined
def _entry(tree: Indices, member: int, worth: float) -> int:
    """The worth's bits, which are in the same order as it, with the last few given to the member's number."""
    bits = np.float64((worth if worth > 0 else 0.0) if worth < END else END).view(np.int64)
    return int(bits & -(len(tree) >> 1) | member)


@helper
def _tournament(worth: Vector) -> Indices:
    """A tree with each member's entry in a leaf and the lesser of two children in each node.

    It does a heap's work in the same O(log N), without its unpredictable branches.
    """
    leaves = 2
    while leaves < len(worth):
        leaves *= 2
    tree = np.full(2 * leaves, GONE)
    for member in range(len(worth)):
        tree[leaves + member] = _entry(tree, member, worth[member])
    for node in range(leaves - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])
    return tree


@inlined
def _set(tree: Indices, member: int, entry: int) -> None:
    node = np.uint64((len(tree) >> 1) + member)  # unsigned, so that indexing needs no test for a negative
    while node:
        tree[node] = entry
        entry, node = min(entry, tree[node ^ np.uint64(1)]), node >> np.uint64(1)


@inlined
def _remove_least(tree: Indices) -> int:
    """Ties go to the first member."""
    member = tree[1] & ((len(tree) >> 1) - 1)
    _set(tree, member, GONE)
    return int(member)


@helper
def _remaining(marks: Vector | Indices, gone: float) -> Indices:
    kept, count = np.empty(len(marks), np.int64), 0
    for member in range(len(marks)):
        kept[count] = member
        count += marks[member] < gone
    return kept[:count]


@inlined
def _worth_on_curve(f: Matrix, weight: Vector, left: int, member: int, right: int, by_crowding: bool) -> float:
    if left < 0 or right < 0:
        return END
    if by_crowding:
        return float((f[right, 0] - f[left, 0]) * weight[0] + (f[left, 1] - f[right, 1]) * weight[1])
    ax, ay = (f[member, 0] - f[left, 0]) * weight[0], (f[member, 1] - f[left, 1]) * weight[1]
    bx, by = (f[right, 0] - f[member, 0]) * weight[0], (f[right, 1] - f[member, 1]) * weight[1]
    dot, cross = ax * bx + ay * by, ax * by - ay * bx
    return float(max(dot + cross, 0.1 * (dot - cross)))  # a hollow is still worth more than a duplicate


@helper
def _prune_chain(f: Matrix, keep: int, by_crowding: bool) -> Indices:
    """With two objectives, a member has the same two neighbours in both."""
    size, weight, worth = len(f), np.empty(2), np.empty(len(f))
    for j, extent in enumerate((f[-1, 0] - f[0, 0], f[0, 1] - f[-1, 1])):
        weight[j] = 1 / extent if extent > 0 else 0.0
    left, right = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)  # the last stands for no neighbour
    for member in range(size):
        left[member], right[member] = member - 1, member + 1 if member < size - 1 else -1
        worth[member] = _worth_on_curve(f, weight, left[member], member, right[member], by_crowding)
    tree = _tournament(worth)
    for _ in range(size - keep):
        removed = _remove_least(tree)
        before, after = left[removed], right[removed]
        right[before], left[after] = after, before
        for member in (before, after):
            if member >= 0:
                now = _worth_on_curve(f, weight, left[member], member, right[member], by_crowding)
                _set(tree, member, _entry(tree, member, now))
    return _remaining(tree[len(tree) // 2 :][:size], GONE)


@kernel
def prune_by_crowding(f: Matrix, keep: int) -> Indices:
    """Remove the most crowded member and update its neighbours, until `keep` are left (thesis, Algorithm 1)."""
    if f.shape[1] == 2:
        return _prune_chain(f, keep, True)
    below, above, weight = _neighbours(f)
    tree = _tournament(crowding_distance(f))
    for _ in range(len(f) - keep):
        removed = _remove_least(tree)
        for j in range(len(weight)):
            if below[j, removed] >= 0:
                above[j, below[j, removed]] = above[j, removed]
            if above[j, removed] >= 0:
                below[j, above[j, removed]] = below[j, removed]
        for j in range(len(weight)):
            for neighbour in (below[j, removed], above[j, removed]):
                if neighbour >= 0:
                    _set(tree, neighbour, _entry(tree, neighbour, _distance(f, below, above, weight, neighbour)))
    return _remaining(tree[len(tree) // 2 :], GONE)


@kernel
def prune_curve(f: Matrix, keep: int) -> Indices:
    """For two objectives. With a and b the steps to and from a member, its worth is a . b + a x b.

    The first term grows as the IGD would without it. The second is positive where it stands ahead of its
    neighbours' chord. The sum is the hypervolume contribution that it would have on a front sloping at 45 degrees,
    so flat and steep parts are covered as well as knees.
    """
    return _prune_chain(f, keep, False)


@kernel
def prune_surface(f: Matrix, keep: int, lead: float) -> Indices:
    """For scaled objectives, three or more: remove the member under most pressure, the sum of 1 / distance ** 6.

    Where a neighbour is better, the squared difference counts only `lead` times, so a member that is nearly
    dominated goes first (after shift-based density, Li, Yang and Liu 2014). Each objective's best member stays.
    """
    size, objectives = f.shape
    push, pressure, worth = np.empty((size, size)), np.zeros(size), np.zeros(size)
    for source in range(size):
        for member in range(size):
            square = 1e-12
            for j in range(objectives):
                difference = f[source, j] - f[member, j]
                square += difference * difference * (lead if difference < 0 else 1.0)
            push[source, member] = 1 / (square * square * square) if member != source else 0.0
            pressure[member] += push[source, member]
    for j in range(min(objectives, keep)):
        best = 0
        for member in range(size):
            best = member if f[member, j] < f[best, j] else best
        worth[best] = END
    for _ in range(size - keep):
        removed = -1
        for member in range(size):
            if worth[member] == 0 and (removed < 0 or pressure[member] > pressure[removed]):
                removed = member
        worth[removed] = np.inf
        for member in range(size):
            pressure[member] -= push[removed, member]
            if pressure[member] < 1e-6 * push[removed, member]:  # only rounding is left: add the rest up again
                pressure[member] = 0.0
                for source in range(size):
                    pressure[member] += push[source, member] if worth[source] < np.inf else 0.0
    return _remaining(worth, np.inf)


@kernel
def prune_by_igd(apart: Matrix, protected: Indices, keep: int) -> Indices:
    """Remove the member whose loss raises the IGD least, with the whole front as it was for the reference set.

    `apart` holds the distances between members. Each reference point is served by its nearest survivor, and would
    fall to its second nearest.
    """
    size = len(apart)
    worth, loss = np.zeros(size), np.empty(size)
    nearest, second = np.empty(size, np.int64), np.empty(size, np.int64)
    for member in protected[:keep]:
        worth[member] = END
    removed = -1
    for _ in range(size - keep):
        for member in range(size):
            loss[member] = worth[member]
        for point in range(size):
            if removed < 0 or nearest[point] == removed or second[point] == removed:
                least, next_least = np.inf, np.inf
                nearest[point] = second[point] = point
                for member in range(size):
                    distance = apart[point, member]
                    if distance < next_least and worth[member] < np.inf:
                        if distance < least:
                            second[point], nearest[point], next_least, least = nearest[point], member, least, distance
                        else:
                            second[point], next_least = member, distance
            loss[nearest[point]] += apart[point, second[point]] - apart[point, nearest[point]]
        removed = 0
        for member in range(size):
            removed = member if loss[member] < loss[removed] or worth[removed] == np.inf else removed
        worth[removed] = np.inf
    return _remaining(worth, np.inf)
