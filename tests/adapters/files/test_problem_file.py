import numpy as np
import pytest
from rig import cli
from streamdmo.adapters.cli import build_parser
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.settings import Settings


@pytest.mark.parametrize(
    ("right", "wrong", "parts"),
    [
        ("lower =", "lowr =", ["variables.p.lowr", "did you mean 'lower'"]),
        ("[objectives]", "[objective]", ["objective:", "did you mean 'objectives'"]),
        ("== demand", "== demnd", ["constraints.balance", "did you mean 'demand'"]),
        ("initial = 2.834", "initial = true", ["parameters.demand.initial", "expected a number"]),
        ("initial = 2.834", 'initial = "2.834"', ["parameters.demand.initial", "expected a number"]),
        ("initial = 2.834", "initial = nan", ["parameters.demand.initial", "finite"]),
        ("initial = 2.834", "initial = 2,834", ["not valid TOML", "line 20"]),
        ("initial = 2.834", "initial = 2.834\nmax = 2", ["parameters.demand.initial", "above max"]),
        ("upper = [0.5,", "upper = [0.01,", ["variables.p", "above upper"]),
        ("upper = [0.5,", "upper = [", ["variables.p.upper", "expected 6 numbers, got 5"]),
        ("a = [10.0,", "a = [", ["objectives.cost", "5 numbers and 6 numbers"]),
        ('cost = "sum(', 'cost = "(', ["objectives.cost", "sum(...)"]),
        ('cost = "sum(', 'cost = 5 # "', ["objectives.cost", "in quotes"]),
        ('cost = "sum(', 'cost = { maximise = "1" } # "', ["objectives.cost.maximise", "did you mean 'maximize'"]),
        ("[objectives]", "[derived]", ["objectives", "1 to 10"]),
        ("rate =", "lambda =", ["constants.lambda", "reserved"]),
        ("rate =", "demand =", ["parameters.demand", "already used"]),
        ('"dispatch"', '"a/b"', ["name", "no /"]),
        ("[constraints]", '[optimizer]\nalgorithm = "imune-gde3"\n[constraints]', ["optimizer.algorithm", "mean"]),
        ("[constraints]", "[optimizer]\npopulation = 2\n[constraints]", ["optimizer.population", "4"]),
        ("[constraints]", '[model]\npython = "absent.py:f"\n[constraints]', ["model.python", "absent.py"]),
    ],
)
def test_a_mistake_gets_one_line_with_file_key_and_cause(write, dispatch_text, right, wrong, parts):
    path = write(dispatch_text.replace(right, wrong, 1))
    with pytest.raises(UserError) as caught:
        load_problem(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message
    assert all(part in message for part in parts), message


def test_the_command_exits_with_code_2_and_no_traceback(write, dispatch_text):
    result = cli("run", write(dispatch_text.replace("lower", "lowr")))
    assert result.returncode == 2 and len(result.stderr.splitlines()) == 1 and "did you mean" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_from_windows_reads_the_same(tmp_path, dispatch_text, encoding):
    (tmp_path / "p.toml").write_bytes(dispatch_text.replace("\n", "\r\n").encode(encoding))
    assert load_problem(tmp_path / "p.toml").initial["demand"] == 2.834


def test_a_legacy_code_page_is_named_not_guessed(tmp_path, dispatch_text):
    (tmp_path / "p.toml").write_bytes(("# £\n" + dispatch_text).encode("cp1252"))
    with pytest.raises(UserError, match=r"line 1: byte 0xa3 .* UTF-8"):
        load_problem(tmp_path / "p.toml")


def test_a_python_model_combines_with_expressions(write):
    write("def three(x, p):\n    return x * p['scale'] + p['t']\n", "model.py")
    text = """
        variables.x = { size = 3, lower = 0, upper = 1 }
        constants.scale = 10
        parameters.t.initial = 1
        model.python = "model.py:three"
        objectives.extra = { maximize = "sum(x)" }
    """
    definition = load_problem(write(text)).definition
    assert list(definition.objectives) == ["f1", "f2", "f3", "extra"]
    assert definition.evaluate(np.array([[0.0, 0.5, 1]]), {"t": 2.0})[0].tolist() == [[2, 7, 12, -1.5]]
    with pytest.raises(UserError, match="did you mean 'three'"):
        load_problem(write(text.replace(":three", ":thre")))


def test_flags_override_the_environment_which_overrides_the_file(write, dispatch_text, monkeypatch):
    file = load_problem(write(dispatch_text + '[mqtt]\nbroker = "mqtt://127.0.0.1:1"'))

    def port(*flags):
        parsed = build_parser().parse_args(["run", "file", *flags])
        return Settings.of(parsed, file.path, file.name, file.tables).connection().port

    assert port() == 1
    monkeypatch.setenv("STREAMDMO_BROKER", "mqtt://127.0.0.1:2")
    assert port() == 2
    assert port("--broker", "127.0.0.1:3") == 3


def test_the_environment_can_ask_for_a_dry_run(write, dispatch_text, monkeypatch):
    file, flags = load_problem(write(dispatch_text)), build_parser().parse_args(["run", "file"])
    for text, is_dry in (("True", True), ("1", True), ("off", False), ("", False)):
        monkeypatch.setenv("STREAMDMO_DRY_RUN", text)
        assert Settings.of(flags, file.path, file.name, file.tables).dry_run is is_dry
    monkeypatch.setenv("STREAMDMO_DRY_RUN", "maybe")
    with pytest.raises(UserError, match="neither true nor false"):
        Settings.of(flags, file.path, file.name, file.tables)
