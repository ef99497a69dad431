"""A valid JSONPath means what RFC 9535 says, also where the short spelling could read it."""

import random

import jsonpath_rfc9535
import pytest
from seeds import seed
from streamdmo.adapters.payloads.paths import checked_path, follow

KEYS = ["a", "b", "0", "*", "a.b", "a'b", "é", "", "a','b"]
SEGMENTS = [".a", ".b", ".*", ".é", "[*]", "[0]", "[-1]", "['0']", "['*']", '["a.b"]', "['a','b']", "['a\\'b']", "['']"]
SEGMENTS += [" .a", "[ 0 ]", "[0,1]", "[:1]", "..a", "['\\u0061']", '["a","b"]', " ['b']"]


def document(rng, depth):
    if not depth:
        return rng.random()
    if rng.random() < 0.3:
        return [document(rng, depth - 1) for _ in range(rng.randint(1, 3))]
    return {key: document(rng, depth - 1) for key in rng.sample(KEYS, 7)}


@pytest.mark.parametrize("turn", range(3))
def test_random_paths_select_what_a_conforming_library_does(turn):
    rng = random.Random(seed(turn))
    for _ in range(300):
        path, payload = "$" + "".join(rng.choices(SEGMENTS, k=rng.randint(1, 3))), document(rng, 3)
        nodes = jsonpath_rfc9535.find(path, payload).values()
        allowed = [nodes] if len(nodes) > 1 else [nodes, nodes[0]] if nodes else [None]
        assert follow(payload, checked_path(path)) in allowed, path


@pytest.mark.parametrize(
    ("path", "found"), [("p.*.w", [1, 2]), ("['a','b']", [3, 4]), ("$.p.L-1.w", 1), ("$.e[*]", [])]
)
def test_the_short_spelling_and_an_empty_list(path, found):
    assert follow({"p": {"L-1": {"w": 1}, "L2": {"w": 2}}, "a": 3, "b": 4, "e": []}, path) == found


def test_two_wildcards_still_fill_a_matrix(rig):
    site = rig(
        'variables.x = { lower = 0, upper = 1 }\nobjectives.cost = "x * sum(m)"\n'
        'parameters.m = { size = [2, 3], topic = "in", path = "$.rows[*][*].v" }'
    )
    site.say({"rows": [[{"v": 3 * row + column} for column in range(3)] for row in range(2)]}, "in")
    assert site.settle().environment.parameters["m"].tolist() == [[0, 1, 2], [3, 4, 5]]
