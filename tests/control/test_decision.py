import numpy as np
import pytest
from streamdmo.adapters.files.decision_table import DecisionTable

from streamdmo import Front
from streamdmo.control.decision import pick
from streamdmo.control.decision.chooser import SETTLE_STEPS, Chooser
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Objective, Variable

T = np.linspace(0, 1, 1001)
F = np.column_stack([100 + 100 * T**2, (1 - T) ** 2])  # row k is at t = k / 1000
FRONT = Front(T[:, None].copy(), F.copy())


def rule(maximize=False, **keys):
    objectives = {"cost": Objective("t"), "other": Objective("t", maximize)}
    return DecisionTable(**keys).compile(Definition({"t": Variable(np.array(0.0), np.array(1.0))}, objectives))


@pytest.mark.parametrize(
    ("keys", "row"),
    [
        ({}, 500),
        ({"rule": "weights", "weights": {"cost": 3, "other": 1}}, 250),
        ({"rule": "reference", "reference": {"cost": 104, "other": 0.64}}, 200),
        ({"rule": "reference", "reference": {"cost": 100, "other": 0.2}}, 400),
        ({"rule": "lexicographic", "order": ["other", "cost"]}, 1000),
        ({"rule": "lexicographic", "order": ["cost", "other"], "tolerance": 0.0901}, 300),
        ({"rule": "epsilon", "objective": "cost", "limits": {"other": 0.0401}}, 800),
        ({"rule": "goal", "goals": {"cost": 149}}, 700),
        ({"rule": "goal", "goals": {"cost": 101, "other": 0.01}, "weights": {"other": 100}}, 900),
        ({"rule": "guess", "guess": {"cost": 158, "other": 0.68}}, 400),  # half way from the nadir to row 400
        ({"limits": {"cost": 104.01}}, 200),
        ({"maximize": True, "rule": "epsilon", "objective": "cost", "limits": {"other": -0.0401}}, 800),
        ({"rule": "epsilon", "objective": "cost", "limits": {"other": -1}}, None),
    ],
)
def test_each_rule_picks_the_solution_worked_out_by_hand(keys, row):
    assert pick(F, rule(**keys))[0] == row


def test_the_knee_of_a_lopsided_front_is_furthest_from_its_chord_and_a_concave_one_gives_its_middle():
    assert pick(np.column_stack([T, 1 - np.sqrt(T)]), rule())[0] == 250
    assert pick(np.column_stack([np.sin(T * np.pi / 2), np.cos(T * np.pi / 2)]), rule())[0] == 500


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rule": "weights"}, "decision.weights: the weights rule needs it"),
        ({"weights": {"cost": 1}}, 'set rule = "weights"'),
        ({"rule": "weights", "weights": {"cost": 0}}, "above 0"),
        ({"rule": "lexicographic", "order": ["cots"]}, "did you mean 'cost'"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(keys, message):
    with pytest.raises(DefinitionError, match=message):
        rule(**keys)


def holding(steady):
    chooser = Chooser()
    assert chooser.choose(FRONT, steady, 0, converged=True).x == 0.5
    return chooser


def test_a_choice_is_kept_with_its_new_value_while_it_is_within_the_margin():
    steady, moved = rule(margin=0.02), Front(T[:, None] + 0.001, F.copy())
    chooser = holding(steady)
    chooser.disturb(1, F[500] + [1, 0.01])
    kept = chooser.choose(moved, steady, 1, converged=True)
    assert (kept.x, kept.number, kept.f.tolist()) == (0.5, 1, [126, 0.26])
    chooser.disturb(2, F[500] + [3, 0.03])
    assert chooser.choose(moved, steady, 2, converged=True).number == 2


@pytest.mark.parametrize("keys", [{"hold": 10}, {"settle": 9}])
def test_a_poor_choice_waits_out_its_time_but_an_infeasible_one_does_not(keys):
    steady, moved = rule(**keys), Front(T[:, None] + 0.001, F.copy())
    chooser = holding(steady)
    chooser.disturb(1, F[0])
    for _ in range(SETTLE_STEPS):
        chooser.count_step()
    assert chooser.choose(moved, steady, 9.9, converged=False).number == 1 and chooser.review_at == 10
    assert chooser.choose(moved, steady, 10, converged=False).number == 2
    chooser.disturb(10.1, None)
    assert chooser.choose(FRONT, steady, 10.1, converged=False).number == 3


def test_a_new_rule_picks_afresh_despite_the_hold():
    chooser = holding(rule(hold=100))
    assert chooser.choose(FRONT, rule(hold=100, rule="goal", goals={"cost": 149}), 1, converged=True).x == T[700]


def test_a_slow_searchs_first_choice_stays_provisional_and_starts_no_hold():
    steady, chooser, poor = rule(hold=600), Chooser(), Front(np.array([[9.0]]), F[[500]] + [50, 0.5])
    chooser.disturb(0, None)
    assert chooser.choose(poor, steady, 5, converged=False).provisional
    for _ in range(SETTLE_STEPS):
        assert chooser.choose(FRONT, steady, 60, converged=False).fleeting
        chooser.count_step()
    settled = chooser.choose(FRONT, steady, 61, converged=False)
    assert settled.x == 0.5 and not settled.provisional


def test_a_stopgap_for_an_infeasible_choice_is_fleeting_only_for_the_settling_time():
    steady, moved = rule(settle=2), Front(T[:, None] + 0.001, F.copy())
    chooser = holding(steady)
    chooser.disturb(10, None)
    assert [chooser.choose(moved, steady, now, converged=False).fleeting for now in (10, 11.9, 12)] == [
        True,
        True,
        False,
    ]


def test_while_inputs_stand_still_a_slowly_improving_search_changes_a_device_three_times_at_most():
    chooser, steady, released = Chooser(), rule(), []
    chooser.disturb(0, None)
    for tick in range(1, 1001):
        chooser.count_step()
        lag = 1 - tick / 1000
        choice = chooser.choose(Front(FRONT.x + lag, F + lag * np.array([300, 3])), steady, tick / 10, tick == 1000)
        released += [] if choice.fleeting else [choice.number]
    assert len(set(released)) == 3 and choice.f.tolist() == F[500].tolist()


@pytest.mark.parametrize(
    "keys",
    [
        {"rule": "weights", "weights": {"cost": 1}},
        {"rule": "prices", "prices": {"cost": 1}},
        {"rule": "reference", "reference": {"cost": 0}},
        {"rule": "guess", "guess": {"cost": 0}},
    ],
)
def test_of_two_rows_that_a_rule_cannot_tell_apart_the_dominated_one_loses(keys):
    assert pick(np.array([[0, 2.0], [0, 1], [1, 0]]), rule(**keys))[0] == 1


@pytest.mark.parametrize(
    "keys", [{"rule": "reference", "reference": {"cost": 100}}, {"rule": "goal", "goals": {"cost": 100}}]
)
def test_a_lead_is_a_share_of_the_range_whatever_the_size_of_the_weights(keys):
    assert pick(F, rule(**keys, weights={"cost": 50}), F[500])[1] == pytest.approx(0.25, abs=1e-5)


def test_a_front_of_one_row_measures_a_lead_by_a_hundredth_of_its_values():
    assert pick(np.array([[100, -200.0]]), rule(), np.array([101, -198.0]))[1] == pytest.approx(1)


def test_without_a_margin_an_equal_row_replaces_the_choice_and_without_settling_it_does_so_at_once():
    chooser = holding(eager := rule(margin=0, settle=0))
    chooser.disturb(1, F[500])
    assert chooser.choose(Front(FRONT.x + 0.001, F.copy()), eager, 1, converged=False).x == 0.501


def test_there_is_no_choice_on_an_empty_front_nor_one_past_a_limit():
    chooser = holding(limited := rule(hold=100, limits={"cost": 130}))
    assert chooser.choose(Front(FRONT.x[:0], F[:0]), limited, 1, converged=True) is None
    chooser.disturb(2, F[500] + [10, 0])
    assert chooser.choose(Front(FRONT.x.copy(), np.add(F, [10, 0])), limited, 2, converged=True).f[0] <= 130
    chooser.disturb(3, F[0] + [40, 0])
    assert chooser.choose(Front(FRONT.x.copy(), np.add(F, [40, 0])), limited, 3, converged=True) is None


def test_a_choice_is_counted_anew_only_when_it_moves():
    chooser = holding(steady := rule())
    for x, number in ((0.5, 1), (0.6, 2)):
        chooser.move(np.array([x]))
        assert chooser.held.number == number
    for x, number in ((0.6, 2), (0.7, 3)):
        chooser.impose(np.array([x]), F[0], steady, 1, kept=False)
        assert chooser.held.number == number


def test_each_change_gets_its_own_time_to_settle():
    chooser = holding(steady := rule(settle=5))
    for now in (10, 30):
        chooser.disturb(now, F[0])
        chooser.count_step(SETTLE_STEPS)
        moved = Front(FRONT.x + now, F.copy())
        assert chooser.choose(moved, steady, now + 4, converged=False).x != now + 0.5
        assert chooser.choose(moved, steady, now + 5, converged=False).x == now + 0.5
