import random

import numpy as np
import pytest
from random_expressions import GIVEN, random_expression
from seeds import seed

from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Objective, Variable
from streamdmo.model.expressions import AFFINE, ExpressionError, Scope, compile_expression
from streamdmo.model.expressions.functions import FUNCTIONS

RNG = np.random.default_rng(seed(0))
BATCH = {"x": RNG.uniform(-2, 2, (3, 5)), "y": RNG.uniform(-2, 2, 5)}
SCOPE = Scope({"x": (3,), "y": ()}, {name: value.shape for name, value in GIVEN.items()}, {}, GIVEN)


def recur(x, keep, start):
    x, keep = np.broadcast_arrays(x, keep)
    return np.stack([start := keep[..., k] * start + x[..., k] for k in range(x.shape[-1])], axis=-1)


def bincount(index, weights, minlength):
    return np.apply_along_axis(lambda row: np.bincount(index, row, minlength), -1, weights)


NUMPY = {name: getattr(np, name) for name in [*FUNCTIONS, "pi", "interp", "convolve"] if name != "recur"}
NUMPY |= {"recur": recur, "bincount": bincount}


def run(term, batch=BATCH):
    with np.errstate(all="ignore"):
        values = term.run({**batch, **{name: value[..., None] for name, value in GIVEN.items()}})
    assert values.shape[:-1] == term.shape
    return np.broadcast_to(values, (*term.shape, 5))


def assert_agrees_with_numpy(text):
    values = run(compile_expression(text, SCOPE))
    for row in range(5):
        with np.errstate(all="ignore"):
            expected = eval(text, {**NUMPY, **GIVEN, **{name: value[..., row] for name, value in BATCH.items()}})
        np.testing.assert_allclose(values[..., row], expected, rtol=1e-7, atol=1e-9, err_msg=text)


@pytest.mark.parametrize(
    "text",
    [
        "x @ m @ x + v @ x + k",
        "sum((x > 0) * x) + where((y > -1) & (y < 1), 1, 2)",
        "sqrt(abs(x)) + exp(y) - log(k) + floor(x) % 2 + x // 0.3",
        "x[:, None] * x[None, :] @ x",
        "arctan2(x, y) + tan(x) * cos(pi * x) ** 3",
        "recur(x, 0.9, y) + recur(1, x, k) + recur(m * x, v, x)[1] + recur(concatenate([x, v, x]), k, 0)[-3:]",
        "concatenate([[y], x[1:]]) + concatenate((m, x[:, None]), axis=1).T[3] + arange(3) * arange(1, 7, 2)",
        "bincount(i, weights=x, minlength=3) + bincount(i, m * x, 3)[1] + x[i] + x[i != 0][-1] + len(m)",
        "interp(x, rising, v) + interp(v, rising, x) + interp(y, [0], [3]) + interp(m * y, [-9, 9], [0, 1])[0]",
        "convolve(x, v)[:3] + convolve([1, 2], x, 'same') + convolve(x[1:], x, mode='same') + convolve(x, x, 'valid')",
        "sum([y, k, 1]) + max([x[0], 0]) + (0 < y < 1)",
    ],
)
def test_expressions_mean_what_they_do_in_numpy(text):
    assert_agrees_with_numpy(text)


@pytest.mark.parametrize("draw", range(5))
def test_random_expressions_agree_with_numpy_and_those_called_affine_are(draw):
    rng, accepted = random.Random(seed(draw)), 0
    for _ in range(400):
        text = random_expression(rng, 3)
        try:
            term = compile_expression(text, SCOPE)
        except ExpressionError:
            continue
        accepted += 1
        assert_agrees_with_numpy(text)
        if term.degree <= AFFINE:
            other = {name: value[..., ::-1] + 1 for name, value in BATCH.items()}
            between = {name: (BATCH[name] + other[name]) / 2 for name in BATCH}
            np.testing.assert_allclose(run(term, between), (run(term) + run(term, other)) / 2, atol=1e-9, err_msg=text)
    assert accepted > 150


@pytest.mark.parametrize("draw", range(5))
def test_mangled_text_is_compiled_or_refused_and_nothing_else(draw):
    rng, refused = random.Random(seed(draw)), 0
    pieces = [
        *"()[]{},:.*@=<>'\"\\#\n\0é\ud800",
        "lambda",
        " if ",
        "9" * 400,
        "__class__",
        "None",
        "1e999",
        "...",
        "1j",
    ]
    for _ in range(1500):
        text = list(random_expression(rng, 3))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice([*pieces, "", "0", "x"])
        try:
            run(compile_expression("".join(text), SCOPE))
        except ExpressionError:
            refused += 1
    assert 1000 < refused < 1500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.__class__", "not allowed"),
        ("np.sum(x)", "bare name"),
        ("[a for a in x]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'text'", "not allowed"),
        ("x ^ 2", r"\*\*"),
        ("summ(x)", "did you mean 'sum'"),
        ("X", "did you mean 'x'"),
        ("x + v[1:]", "3 numbers and 2 numbers"),
        ("x[3]", "out of bounds"),
        ("x[y]", "whole number"),
        ("x[v]", "whole number, not"),
        ("x[i + 1]", "index 3 is out of bounds"),
        ("bincount(i, x, 2)", "the index 2 is none"),
        ("bincount(i, x[1:], 3)", "a weight for each"),
        ("bincount(i, x)", "x, weights, minlength"),
        ("interp(y, i, v)", "must rise"),
        ("interp(y, rising, x)", "first or in the last"),
        ("interp(y, rising, [1, 2])", "one length"),
        ("convolve(x, v, 'half')", "mode is one of"),
        ("x[3:]", "no elements"),
        ("min(x, y)", "minimum"),
        ("arange(y)", "cannot change"),
        ("arange(1e9)", "1 to 2,000,000"),
        ("concatenate([y, x])", "as a list"),
        ("recur(x, 1, x)", "starts from one number"),
        ("x +", "cannot read"),
        ("1+" * 6000 + "1", "limit of 10,000 characters"),
        ("(" * 1000 + "1" + ")" * 1000, "levels of nesting"),
        ("-" * 9000 + "1", "levels of nesting"),
        ("1+" * 4000 + "1", "levels of nesting"),
        ("cumsum(m)[[" + "0," * 1500 + "]][:, None] * v[[" + "0," * 1500 + "]]", "limit of 2,000,000"),
    ],
)
def test_refusals_name_their_cause(text, message):
    with pytest.raises(ExpressionError, match=message):
        compile_expression(text, SCOPE)


def test_a_tower_of_powers_overflows_at_once():
    assert np.isinf(run(compile_expression("9 ** 9 ** 9 ** 9", SCOPE))).all()


def define(**constraints):
    variables = {"x": Variable(np.zeros(3), np.full(3, 1e5)), "y": Variable(np.array(0.0), np.array(1.0))}
    objectives = {"a": Objective("sum(x)"), "b": Objective("y", maximize=True)}
    return Definition(variables, objectives, constraints, {"v": np.array([0.1, 0.2, 0.3])}, {"total": ()})


def test_linear_constraints_are_found_and_the_others_are_evaluated():
    definition = define(share="v @ x + y == total", order="diff(x) >= 1", curved="y ** 2 <= 0.5", exact="x[0] * y == 2")
    problem = definition.problem({"total": 31234.5678})
    matrix, low, high = problem.linear(problem.parameters).arrays(4)
    np.testing.assert_allclose(matrix, [[0.1, 0.2, 0.3, 1], [1, -1, 0, 0], [0, 1, -1, 0]], atol=1e-15)
    assert low.tolist() == [31234.5678, -np.inf, -np.inf] and high.tolist() == [31234.5678, -1, -1]
    f, g, h = problem.evaluate(np.array([[1.0, 2, 3, 1]]), problem.parameters)
    assert (f.tolist(), g.tolist(), h.tolist()) == ([[6, -1]], [[0.5]], [[-1]])


def test_faults_name_each_failing_element():
    faults = define(band="1 <= x <= 2", fine="y <= 1").faults(np.array([0.25, 1.5, 5, 0]), {"total": 0.0})
    assert faults == {"band[0]": 0.75, "band[2]": 3}


def test_a_strict_inequality_is_refused():
    with pytest.raises(DefinitionError, match=r"constraints\.low: .*<=, >= or =="):
        define(low="y < 1")


def test_a_repeated_subexpression_is_one_node_and_what_is_given_is_worked_out_once_for_each_environment():
    definition = define(one="exp(x - total * v) <= 2", other="sum(exp(x - total * v)) >= x[0] + x[1]")
    formulas = definition.formulas
    assert [node.kind for node in formulas.graph.nodes].count("exp") == 1
    assert [node.kind for node in formulas.graph.nodes].count("move") == 2  # x[0] and x[1]
    parameters = {"total": 1.5}
    assert formulas.given(parameters) is formulas.given(dict(parameters)) is not formulas.given({"total": 2.0})
