"""Each kernel against a plain reference, on seeded random cases."""

from itertools import permutations

import numpy as np
import pytest
from oracles import dominates
from scipy.optimize import linprog
from seeds import seed

from streamdmo.kernels.projection import excesses, project, shortest_steps
from streamdmo.kernels.pruning import crowding_distance, prune_by_crowding, prune_curve
from streamdmo.kernels.recall import affine_weights, along_curve, most_alike, shortest_rows, standardized
from streamdmo.kernels.sizes import median_sizes, typical_sizes
from streamdmo.kernels.sorting import first_front, sort_into_fronts
from streamdmo.kernels.values import gde3_selection, total_violation
from streamdmo.kernels.variation import rand_1_bin

DRAWS = range(30)


def plain_ranks(f):
    rank, left, level = {}, set(range(len(f))), 0
    while left:
        front = {i for i in left if not any(dominates(f[j], f[i]) for j in left)}
        rank |= dict.fromkeys(front, level)
        left, level = left - front, level + 1
    return [rank[i] for i in range(len(f))]


def plain_crowding(f):
    distance = np.zeros(len(f))
    for column in f.T:
        order = np.argsort(column)
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / np.ptp(column)
        distance[order[[0, -1]]] = np.inf
    return distance


@pytest.mark.parametrize("draw", DRAWS)
def test_sorting_agrees_with_peeling_fronts(draw):
    rng = np.random.default_rng(seed(draw))
    f = rng.integers(0, 6, (rng.integers(1, 90), rng.choice([2, 2, 3, 10]))).astype(float)  # many ties
    f[0, 0] *= 1000 ** (draw % 2)  # an outlier puts all others in one bucket
    violation = np.where(rng.random(len(f)) < 0.2, rng.choice([0.5, 2, np.inf], len(f)), 0)
    f[np.isinf(violation)] = np.nan
    order, rank = sort_into_fronts(f, violation)
    feasible = violation == 0
    assert rank[feasible].tolist() == plain_ranks(f[feasible])
    assert sorted(order) == list(range(len(f)))
    assert rank[order].tolist() == sorted(rank) and violation[order].tolist() == sorted(violation)
    best = f[first_front(f, violation, order, rank)]
    assert list(map(tuple, best)) == sorted(set(map(tuple, f[feasible & (rank == 0)])))


@pytest.mark.parametrize("draw", DRAWS)
def test_pruning_agrees_with_recomputing_after_each_removal(draw):
    rng = np.random.default_rng(seed(draw))
    objectives = rng.choice([2, 2, 3, 5])
    f = rng.dirichlet(np.ones(objectives), rng.integers(15, 70)) * rng.uniform(0.1, 100, objectives)
    f = f[np.argsort(f[:, 0])]
    np.testing.assert_allclose(crowding_distance(f), plain_crowding(f))
    keep, left = rng.integers(2 * objectives, len(f)), list(range(len(f)))
    while len(left) > keep:
        left.pop(np.argmin(plain_crowding(f[left])))
    assert prune_by_crowding(f, keep).tolist() == left


@pytest.mark.parametrize("draw", DRAWS)
def test_a_curve_is_pruned_as_by_recomputing_after_each_removal(draw):
    rng = np.random.default_rng(seed(draw))
    size = rng.integers(3, 140)
    f = np.column_stack([np.sort(rng.random(size)), -np.sort(rng.random(size)) * 1e6])
    keep, left = rng.integers(2, size), list(range(size))
    while len(left) > keep:
        steps = np.diff(f[left] / np.ptp(f, axis=0), axis=0)
        a, b = steps[:-1], steps[1:]
        dot, cross = (a * b).sum(axis=1), a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        left.pop(1 + np.maximum(dot + cross, 0.1 * (dot - cross)).argmin())
    assert prune_curve(f, keep).tolist() == left


@pytest.mark.parametrize("draw", range(10))
def test_each_trial_is_its_target_crossed_with_a_mutant_of_three_others(draw):
    x = np.random.default_rng(seed(draw)).random((6, 8))
    for i, trial in enumerate(rand_1_bin(x, np.zeros(8), np.ones(8), 0.7, 0.4, seed(draw))):
        taken = trial != x[i]
        mutants = [np.clip(x[a] + 0.7 * (x[b] - x[c]), 0, 1) for a, b, c in permutations(set(range(6)) - {i}, 3)]
        assert taken.any() and any(np.allclose(trial[taken], mutant[taken]) for mutant in mutants)


def test_crossover_takes_the_share_that_it_is_given():
    x = np.random.default_rng(seed(0)).random((2000, 100))
    assert (rand_1_bin(x, np.zeros(100), np.ones(100), 0.5, 0.3, seed(1)) != x).mean() == pytest.approx(0.307, abs=0.01)


@pytest.mark.parametrize("draw", DRAWS)
def test_selection_follows_the_rules_of_gde3(draw):
    rng = np.random.default_rng(seed(draw))
    values = np.column_stack([rng.integers(0, 3, (40, 2)), rng.integers(-3, 3, 40), rng.choice([0, 0, 0, -1, 2], 40)])
    values = values.astype(float)
    excess = np.column_stack([np.maximum(values[:, 2], 0), np.abs(values[:, 3])])
    violation = total_violation(values, 2, 3, 4, 1e-7)
    np.testing.assert_allclose(violation, excess.sum(axis=1))
    expected = []
    for target, trial in zip(range(20), range(20, 40), strict=True):
        if violation[target] or violation[trial]:
            expected += [trial if (excess[trial] <= excess[target]).all() else target]
        elif (values[trial, :2] <= values[target, :2]).all():
            expected += [trial]
        else:
            expected += [target] if dominates(values[target, :2], values[trial, :2]) else [target, trial]
    assert gde3_selection(values, violation, 2, 3, 4, 1e-7).tolist() == expected


def random_polytope(rng):
    variables, count = rng.integers(2, 15), rng.choice([1, 1, 3, 20])
    matrix = rng.integers(-2, 3, (count, variables)).astype(float)  # whole numbers make degenerate corners
    middle, width = matrix @ rng.random(variables), rng.choice([0, 0.3, 0.3, np.inf], count)
    return matrix, middle - width, middle + np.minimum(width, 0.3)


@pytest.mark.parametrize("draw", range(60))
def test_projection_gives_the_nearest_feasible_point(draw):
    rng = np.random.default_rng(seed(draw))
    matrix, low, high = random_polytope(rng)
    ones, start = np.ones(matrix.shape[1]), rng.random((3, matrix.shape[1])).round(1)
    x = start.copy()
    project(x, 0 * ones, ones, ones, ones < 0, matrix, np.array([low, high]))
    assert (x >= 0).all() and (x <= 1).all()
    assert (x @ matrix.T >= low - 1e-8).all() and (x @ matrix.T <= high + 1e-8).all()
    for before, after in zip(start, x, strict=True):  # nearest: no feasible point lies further towards the start
        best = linprog(after - before, np.vstack([matrix, -matrix]), np.r_[high, np.minimum(-low, 1e6)], bounds=(0, 1))
        assert best.fun >= (after - before) @ after - 1e-7


@pytest.mark.parametrize("draw", DRAWS)
def test_multipliers_explain_the_shortest_step(draw):
    matrix, low, high = random_polytope(np.random.default_rng(seed(draw)))
    far = np.full((1, matrix.shape[1]), np.inf)
    [step], [multipliers], [solved] = shortest_steps(matrix[None], low[None], high[None], -far, far)
    assert solved
    np.testing.assert_allclose(step, -multipliers @ matrix, atol=1e-8)


def test_an_empty_polytope_is_reported():
    rows, ones = np.ones((1, 2, 3)), np.ones((1, 3))
    assert not shortest_steps(rows, np.array([[2.0, -9]]), np.array([[9.0, 1]]), -ones, ones)[2][0]


@pytest.mark.parametrize("draw", DRAWS)
def test_an_excess_is_the_distance_beyond_the_nearer_end(draw):
    matrix, low, high = random_polytope(rng := np.random.default_rng(seed(draw)))
    values = (x := rng.random((5, matrix.shape[1]))) @ matrix.T
    expected = np.maximum(low - values, values - high)
    np.testing.assert_allclose(excesses(x, matrix, np.array([low, high])), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "size"),
    [
        ([3, -7, 100], 7),
        ([0, np.nan, 5e-30], 5e-30),
        ([np.inf, -np.inf, 0], 1),
        ([2.0**-40, -3 * 2.0**-45, 0], 1),  # what rounding leaves
        ([1.1e-12, 2.2e-12, 3.3e-12], 2.2e-12),  # a small unit
    ],
)
def test_a_typical_size_is_not_that_of_an_outlier_nor_of_rounding(values, size):
    assert typical_sizes(np.array([values], float).T.copy()).tolist() == [size]


@pytest.mark.parametrize("draw", DRAWS)
def test_median_sizes_agree_with_sorting(draw):
    rng = np.random.default_rng(seed(draw))
    samples = rng.choice([0, 0.25, -0.5, 3, -40, np.nan, np.inf], (rng.integers(2, 7), 4))
    medians = np.sort(np.abs(np.nan_to_num(samples, posinf=0)), axis=0)[len(samples) // 2]
    assert median_sizes(samples, 2).tolist() == (medians + np.minimum(typical_sizes(samples), [0, 0, 1, 1])).tolist()


@pytest.mark.parametrize("draw", DRAWS)
def test_recall_agrees_with_numpy(draw):
    rng = np.random.default_rng(seed(draw))
    keys = rng.normal(size=(rng.integers(4, 30), 4)) * [1e-3, 1, 1e5, 1e-13] + [0, 5, 0, 7]
    offsets = standardized(keys)
    np.testing.assert_allclose(offsets, (keys - keys[0]) / keys.std(axis=0) * [1, 1, 1, 0], atol=1e-9)
    apart = np.linalg.norm(offsets[:, None] - offsets, axis=2) + np.tril(np.full(len(keys), np.inf))
    assert most_alike(offsets) == (apart.min(axis=1).argmin(), pytest.approx(apart.min()))
    rows, distance = shortest_rows(offsets[1:], 3)
    assert rows.tolist() == apart[0, 1:].argsort()[:3].tolist() and distance == pytest.approx(apart[0].min())
    gram = (nearest := offsets[1:][rows]) @ nearest.T
    weights = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.ones(3))
    np.testing.assert_allclose(affine_weights(nearest), weights / weights.sum(), atol=1e-6)


@pytest.mark.parametrize("draw", DRAWS)
def test_a_set_is_read_along_its_curve_as_by_interpolation(draw):
    rng = np.random.default_rng(seed(draw))
    x, wanted = rng.random((rng.integers(1, 40), 3)), rng.random((50, 2))
    places = rng.random((len(x), 2))
    order = np.argsort(own := places @ [1, -1])
    expected = [np.interp(wanted @ [1, -1], own[order], column) for column in x[order].T]
    np.testing.assert_allclose(along_curve(x, places, wanted).T, expected, atol=1e-8)
