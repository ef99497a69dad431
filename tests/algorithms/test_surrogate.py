"""The `surrogate` algorithm: few evaluations, and only true values."""

import numpy as np
import pytest
from seeds import seed

from streamdmo import Linear, Optimizer, Problem
from streamdmo.algorithms.convergence import Convergence
from streamdmo.algorithms.surrogate import archive, portfolio
from streamdmo.algorithms.surrogate.archive import Archive, Evaluations
from streamdmo.algorithms.surrogate.process import Process
from streamdmo.indicators import igd

T = np.linspace(0, 1, 300)
BOWL = np.column_stack([T**2, (1 - T) ** 2])
BOX = np.zeros(4), np.ones(4), 2


def bowls(x, given):
    away = ((x[:, 1:] - given["t"]) ** 2).sum(axis=1)
    return np.column_stack([x[:, 0] ** 2 + away, (1 - x[:, 0]) ** 2 + away])


class Counted:
    """Keeps every batch. With `t` it changes unannounced."""

    def __init__(self, function=bowls, t=None):
        self.function, self.t, self.batches = function, t, []

    def __call__(self, x, given):
        self.batches.append(x.copy())
        return self.function(x, given if self.t is None else {"t": self.t})


def start(function=bowls, box=BOX, options=None, attempt=0, **more):
    return Optimizer(Problem(function, *box, {"t": 0.3}, **more), "surrogate", seed=seed(1 + attempt), **options or {})


def spend(optimizer, evaluations):
    goal = optimizer.evaluations + evaluations
    while optimizer.evaluations < goal:
        optimizer.step()
    return optimizer


def test_a_hundred_evaluations_give_a_good_front_of_true_values():
    optimizer = spend(start(), 100)
    optimizer.update({"t": 0.6})
    front = spend(optimizer, 100).front
    assert igd(front.f, BOWL) < 0.03
    assert np.array_equal(front.f, bowls(front.x, {"t": 0.6}))


def test_the_first_answer_takes_eight_evaluations_and_includes_the_held_solution():
    optimizer = spend(start(), 80)
    held, before = optimizer.front.x[3], optimizer.evaluations
    optimizer.update({"t": 0.4})
    optimizer.prefer(held)
    assert len(optimizer.front)
    assert np.array_equal(optimizer.value_of(held), bowls(held[None], {"t": 0.4})[0])
    assert optimizer.evaluations - before == 8


def test_an_event_that_changes_nothing_keeps_the_front():
    optimizer = spend(start(), 60)
    front, before = optimizer.front, optimizer.evaluations
    optimizer.update({"t": 0.3})
    assert np.array_equal(optimizer.front.f, front.f) and not optimizer.reaction_due
    assert optimizer.evaluations - before == 3


@pytest.mark.parametrize("told", [True, False])
def test_past_environments_inform_the_first_answer_after_a_restart(told):
    model = Counted(t=None if told else 0.3)

    def move(optimizer, t):
        model.t = None if told else t
        optimizer.update({"t": t if told else 0.3})
        return optimizer

    def miss(attempt):
        optimizer = spend(move(start(model, attempt=attempt), 0.3), 60)
        for t in (0.9, 0.1, 0.7, 0.4, 0.05):
            spend(move(optimizer, t), 40)
        saved = optimizer.export()
        assert all(np.isfinite(array).all() for array in saved.values())
        resumed = start(model, attempt=attempt)
        resumed.resume({name: array for name, array in saved.items() if not name.startswith("memory")})
        x = move(resumed, 0.55).front.x
        assert resumed.evaluations == 9 and np.array_equal(resumed.export()["archive.5.x"], saved["archive.5.x"])
        return np.median(np.abs(x[:, 1:] - 0.55))

    # The saved front is 0.5 away. Now and then the fingerprint misleads, and the first answer misses by 0.2.
    assert any(miss(attempt) < 0.1 for attempt in range(6))


@pytest.mark.parametrize("local", [False, True])
def test_a_silent_change_is_found_and_no_old_value_stays(local):
    def model(x, _):
        f = bowls(x, {"t": 0.3})
        return f + bump * ((np.abs(x[:, 1:] - 0.3) < 0.05).all(axis=1, keepdims=True) if local else 1)

    bump = 0.0
    optimizer, bump = spend(start(model), 120), 0.001
    assert any(optimizer.check() for _ in range(20 if local else 1))
    front = spend(optimizer, 20).front
    assert np.array_equal(front.f, model(front.x, None))


@pytest.mark.parametrize(("workers", "size"), [(1, 10), (4, 12), (16, 16)])
def test_batches_fill_the_workers_and_hold_one_sentinel(workers, size):
    model = Counted()
    optimizer = spend(start(model, options={"workers": workers}), 50)
    known, model.batches = {row.tobytes() for row in np.vstack(model.batches)}, []
    optimizer.step()
    optimizer.check()
    assert list(map(len, model.batches)) == [size, 1]
    assert sum(row.tobytes() in known for row in model.batches[0]) == 1


def test_constraints_are_learned_and_linear_ones_never_broken():
    def constrained(x, given):
        return bowls(x, given), 0.36 - x[:, 1] ** 2

    model = Counted(constrained)
    front = spend(start(model, linear=Linear([0, 0, 1, 1], 1, 1)), 150).front
    assert np.allclose(np.vstack(model.batches)[:, 2:].sum(axis=1), 1)
    assert igd(front.f, BOWL + 0.3**2 + 2 * 0.2**2) < 0.04


def test_a_nonlinear_equality_is_met_with_the_surrogates_slopes():
    front = spend(start(lambda x, given: (bowls(x, given), None, x[:, 1] ** 2 + x[:, 2] ** 2 - 0.5)), 250).front
    assert np.abs(front.x[:, 1] ** 2 + front.x[:, 2] ** 2 - 0.5).max() < 1e-6
    assert igd(front.f, BOWL + 2 * 0.2**2) < 0.08


@pytest.mark.parametrize("penalty", [np.nan, np.inf, 1e30])
def test_a_region_where_the_model_fails_does_not_spoil_the_rest(penalty):
    optimizer = spend(start(lambda x, given: np.where(x[:, 1:2] > 0.7, penalty, bowls(x, given))), 180)
    assert igd(optimizer.front.f, BOWL) < 0.05
    assert all(np.isfinite(array).all() for array in optimizer.export().values())


@pytest.mark.parametrize("roughness", [0, 1])
def test_poor_predictions_call_in_local_models_and_plain_variation(monkeypatch, roughness):
    def model(x, given):
        return bowls(x, given) + roughness * np.sin(1e4 * x.sum(axis=1, keepdims=True))

    def noting(source):
        return lambda at, count: used.add(source.__name__) or source(at, count)

    used, fallbacks = set(), {"local_clones", "plain_offspring"}
    for name in fallbacks:
        monkeypatch.setattr(portfolio, name, noting(getattr(portfolio, name)))
    optimizer = spend(start(model), 100)
    used.clear()
    spend(optimizer, 300 if roughness else 50)
    assert used == (fallbacks if roughness else set())


def test_a_few_whole_values_are_each_tried_once_and_then_it_rests():
    model = Counted(lambda x, _: np.column_stack([x.sum(axis=1), (2 - x[:, 0]) ** 2 + 2 - x[:, 1]]))
    optimizer, convergence = start(model, ([0, 0], [2, 2], 2), integer=True), Convergence(2)
    while not convergence.reached:
        optimizer.advance()
        convergence.follow(optimizer)
    assert optimizer.front.f.tolist() == [[0, 6], [1, 3], [2, 2], [3, 1], [4, 0]]
    assert sum(len(batch) - 1 for batch in model.batches[1:]) <= 9  # all but the sentinels


def test_it_rests_after_hundreds_of_evaluations_not_thousands():
    optimizer, convergence = start(), Convergence(4)
    while not convergence.reached:
        optimizer.advance()
        convergence.follow(optimizer)
    assert optimizer.evaluations < 800 and igd(optimizer.front.f, BOWL) < 0.01


def test_known_solutions_are_evaluated_first_also_after_a_switch():
    known = np.column_stack([np.linspace(0, 1, 8), np.full((8, 3), 0.3)])
    optimizer = Optimizer(Problem(bowls, *BOX, {"t": 0.3}), seed=seed(1), start=known)
    optimizer.switch("surrogate")
    found = spend(optimizer, 15).front.x
    assert all((found == row).all(axis=1).any() for row in known)


def test_more_wanted_solutions_than_a_batch_holds_are_taken_in_turn():
    optimizer, wanted = spend(start(), 40), np.column_stack([np.linspace(0, 1, 20), np.full((20, 3), 0.3)])
    for x in wanted:
        optimizer.prefer(x)
    found = spend(optimizer, 30).front.x
    assert all((found == row).all(axis=1).any() for row in wanted)


def test_what_was_learned_outlasts_a_redefinition():
    optimizer = spend(start(), 80)
    optimizer.redefine(Problem(bowls, np.zeros(4), [0.5, 1, 1, 1], 2, {"t": 0.3}))
    assert spend(optimizer, 20).front.x[:, 0].max() <= 0.5
    assert len(optimizer.export()["archive.0.x"]) > 60


def test_the_archive_is_bounded_and_keeps_unlike_environments(monkeypatch):
    monkeypatch.setattr(archive, "MOST_ENVIRONMENTS", 5)
    kept, rng = Archive(), np.random.default_rng(seed(1))
    for level in [9, *rng.random(30)]:
        kept.open(Evaluations(np.full(20, level), np.zeros(2), np.empty((0, 3)), np.empty((0, 2))))
        for _ in range(3):
            kept.add(rng.random((400, 3)), rng.random((400, 2)))
    assert [len(each.x) for each in kept.environments] == [archive.MOST_ROWS] * 5
    assert kept.environments[0].parameters[0] == 9
    training_set = kept.training_set()
    assert len(training_set.x) == archive.TRAINING_ROWS and len(np.unique(training_set.context, axis=0)) == 5


@pytest.mark.parametrize("case", range(3))
def test_the_process_interpolates_and_doubts_what_it_has_not_seen(case):
    rng = np.random.default_rng(seed(case))
    direction, x, near = rng.normal(size=3), rng.random((80, 3)), rng.uniform(0.1, 0.9, (50, 3))
    (process := Process(3, rng)).learn(x, np.sin(x @ direction)[:, None], 30)
    assert np.abs(process.predict(near, 0)[:, 0] - np.sin(near @ direction)).max() < 0.02
    seen, unseen = (process.predict(each, 1) - process.predict(each, 0) for each in (x, x + 5 * direction))
    assert seen.min() >= 0 and seen.mean() < unseen.mean()


def test_the_slopes_are_those_of_the_likelihood():
    rng = np.random.default_rng(seed(1))
    x, y = rng.random((30, 2)), rng.random((30, 1))
    (process := Process(2, rng)).learn(x, y, 1)
    process._logs[-1] = process._usual[-1] = np.log(0.01)

    def posterior(logs, axes):
        process._logs, process._axes = logs, axes.reshape(2, -1)
        slopes = process._slopes(process._fit(y - y.mean()))
        fit = np.log(np.diag(process._whitening)).sum() - len(y) / 2 * np.log(process._variances[0])
        return fit - (0.1 * ((logs - process._usual) ** 2).sum() + (axes**2).sum()) / 2, slopes

    point = np.append(process._logs, process._axes)
    values = [[posterior(*np.split(point + h * e, [6]))[0] for h in (1e-5, -1e-5)] for e in np.eye(len(point))]
    assert np.allclose(np.subtract(*np.transpose(values)) / 2e-5, posterior(*np.split(point, [6]))[1], atol=1e-4)
