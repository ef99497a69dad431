"""A file that is valid but probably mistaken gets a warning, and so does a path that finds nothing."""

import pytest
from rig import EXAMPLES, cli
from streamdmo.adapters.files.doubts import doubts
from streamdmo.adapters.files.problem_file import load_problem

FILE = """
parameters.hour.initial = 3
objectives = {{ low = "sum(x) + first", high = "-sum(x)" }}
derived.night = "{night}"
variables.first = {{ lower = -100, upper = 100 }}
[variables.x]
size = 2
topic = "out"
{keys}
"""
RANGE, NIGHT = "lower = 0\nupper = 16\n", "(hour >= 18) | (hour < 7)"


@pytest.mark.parametrize(
    ("night", "doubted"),
    [
        (NIGHT, False),
        ("((hour > 1) & (hour < 5)) == 1", False),
        ("1 <= hour <= 5", False),
        ("hour >= 18 | hour < 7", True),
        ("2 * (hour >= first & hour < 17)", True),
        ("hour > 8 & (hour < 17)", True),
    ],
)
def test_comparisons_that_are_joined_without_brackets_are_doubted(write, night, doubted):
    found = doubts(load_problem(write(FILE.format(night=night, keys=RANGE))))
    assert [each.partition(":")[0] for each in found] == ["derived.night"] * doubted


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        (RANGE + "fallback = 60", "fallback of 60"),
        (RANGE + "fallback = 3\nleast = 6", "fallback of 3"),
        (RANGE + "fallback = 6\nleast = 6", None),
        ("lower = 5\nupper = 9\nfallback = 0", None),
        ('lower = 0\nupper = "hour"\nfallback = 9', None),
        (RANGE + "least = 20", "always 0"),
        ("lower = -30\nupper = 0\nleast = 20", None),
        ("lower = 0\nupper = 1\ninteger = true\nwords = { ON = 1 }", "no word for 0"),
        ("values = [0, 1.5]\nwords = { OFF = 0, ON = 1.5 }", None),
        (RANGE + """payload = '{{"watts": {value}}}'""", "looks like JSON"),
        (RANGE + """payload = '{"watts": {value}}'""", None),
        ("""values = [1]\nwords = { ON = 1 }\npayload = '{"state": {value}}'""", '{"state": ON}'),
        (RANGE + "payload = '{value} A'", None),
    ],
)
def test_a_device_that_would_be_sent_something_odd_is_doubted(write, keys, doubt):
    found = doubts(load_problem(write(FILE.format(night=NIGHT, keys=keys))))
    assert [doubt in each for each in found] == [True] * bool(doubt)


@pytest.mark.parametrize(
    "path", sorted(set(EXAMPLES.glob("*.toml")) - set(EXAMPLES.glob("*_*"))), ids=lambda path: path.stem
)
def test_no_example_is_doubted(path):
    file = load_problem(path)
    file.close()
    assert doubts(file) == []


def test_check_warns_and_still_passes(write):
    result = cli("check", write(FILE.format(night=NIGHT, keys=RANGE + "fallback = 60")))
    assert result.returncode == 0 and "warning: the device on out: its fallback" in result.stdout


@pytest.mark.parametrize(
    ("keys", "payload", "hint"),
    [
        ('path = "ENERGY.power"', {"ENERGY": {"Power": 800}}, "did you mean 'Power'?"),
        ('path = "a[0].b"', {"a": [{"x": 1, "y": 2}]}, "choose from x, y"),
        ('size = "horizon"\nseries = { path = "priceInfo" }', {"priceinfo": {}}, "did you mean 'priceinfo'?"),
        ("path = \"$.a[?@.id == 'v']\"", {"a": []}, "has found nothing"),
    ],
)
def test_a_path_that_has_never_found_anything_is_mentioned_once(bench, keys, payload, hint):
    site = bench(f'topic = "in"\n{keys}')
    assert [site.send(payload) for _ in range(3)] == ["missing"] * 3
    [warning] = site.intake.warnings
    assert hint in warning


def test_a_partial_update_after_a_reading_is_no_news(bench):
    site = bench('topic = "in"\npath = "a"')
    assert [site.send(each) for each in ("unavailable", {"a": 1}, {"b": 2})] == ["missing", "applied", "missing"]
    assert not site.intake.warnings
