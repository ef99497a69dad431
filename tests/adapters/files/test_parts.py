"""How parts are written out, and what is said of a mistake in one."""

import numpy as np
import pytest
from plants import HOME_OF_PARTS, home, home_feed
from rig import EXAMPLES, cli
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.doubts import doubts
from streamdmo.adapters.files.problem_file import load_problem

SITE = """horizon = {{ step = 3600, steps = 4 }}
parameters.stored.initial = 5
objectives.cost = "sum([1, 3, 2, 4] * b.power)"
parts.b = {{ {keys} }}
"""
BATTERY = 'kind = "storage", capacity = 10, limit = 5, now = "stored"'
PAIR = """arguments = { each = { default = 2 }, count = { default = 3 } }
parts.one = { kind = "storage", capacity = "each", limit = "each / 2", now = "each", unit = "{unit}" }
variables.idle = { size = "count", lower = 0, upper = 1 }
derived.power = "one.power + sum(idle)"
"""


def proven(path, parameters):
    file = load_problem(path)
    optimizer = file.optimizer(parameters=parameters, default_seed=seed(1))
    optimizer.run()
    return optimizer


def test_a_home_of_parts_has_the_front_and_the_proof_of_one_that_is_written_out(write):
    given = home_feed(seed(4) % 200)
    given["sell"] = np.maximum(given["sell"], 0)  # or the one that is written out would burn power
    given["buy"] = np.maximum(given["buy"], given["sell"])
    plain, of_parts = (proven(write(text), given) for text in (home(), HOME_OF_PARTS))
    assert of_parts.front.f.min(axis=0) == pytest.approx(plain.front.f.min(axis=0), rel=0.01, abs=0.02)
    assert of_parts.gap < 0.02


def test_storage_needs_no_branching_where_losing_energy_does_not_pay(write, monkeypatch):
    """The limit on exports could make it pay, so the program has switches."""
    for name in ("integers.dive", "integers.dive_both_ways", "integers.solve_mixed"):
        monkeypatch.setattr(f"streamdmo.solver.{name}", None)
    text = (
        SITE.format(keys=BATTERY + ", efficiency = 0.9")
        + """objectives.peak = "max(b.power - 1)"
        constraints.export = "b.power + [0, 1, 0, 0] >= -4" """
    )
    report = load_problem(write(text)).controller(seed(1)).run(0)
    assert report.solver_fault is None and len(report.front) > 50 and report.gap < 0.02


def test_the_expanded_file_has_no_parts_and_gives_the_same_front_from_any_folder(write):
    given = {"price": np.arange(24) % 7 / 10, "demand": np.full(24, 200), "gauges": [900, 300, 400, 200]}
    text = cli("check", "--expand", EXAMPLES / "water.toml").stdout
    assert "[parts" not in text and "tanks.level" in text
    fronts = [proven(path, given).front.f for path in (write(text), EXAMPLES / "water.toml")]
    assert len(fronts[0]) > 50 and np.array_equal(*fronts)


def test_every_ready_made_part_can_be_written_out_and_read_again(write):
    path = write((EXAMPLES / "home.toml").read_text() + '[parts.fan]\nkind = "switch"\nrating = 1')
    one, other = (load_problem(each) for each in (path, write(cli("check", "--expand", path).stdout, "out.toml")))
    for key in ("labels", "constraints", "derived", "priorities", "watched", "hidden", "units"):
        assert getattr(one.definition, key) == getattr(other.definition, key)
    assert one.devices == other.devices and one.plant.inputs == other.plant.inputs


def test_a_part_of_ones_own_may_hold_others_and_its_values_have_full_names(write, rig):
    write(PAIR, "pair.toml")
    plant = rig(SITE.format(keys='kind = "./pair.toml", each = "stored + 1", count = 2, unit = "kW", topic = "out"'))
    report = plant.settle()
    assert list(report.derived) == ["b.power", "b.one.power", "b.one.discharge", "b.one.level"]
    assert report.values["b.one.level"][-1] == pytest.approx(0) and report.values["b.idle"].shape == (2,)
    assert plant.file.definition.units["derived.b.one.level"] == "kWh" and "out" in plant.sent


def test_a_files_own_names_do_not_reach_into_a_part(rig):
    text = SITE.format(keys=BATTERY) + "constants = { duration = 100, dt = 100, flow = 7, level = 9 }"
    assert rig(text).settle().values["b.level"] == pytest.approx([10, 5, 5, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (BATTERY.replace("storage", "storge"), "parts.b.kind: unknown kind 'storge'; did you mean 'storage'"),
        (BATTERY.replace("capacity", "capacty"), "parts.b: unknown argument 'capacty'; did you mean 'capacity'"),
        (BATTERY + ', topc = "a"', "did you mean 'topic'"),
        (BATTERY.replace("limit = 5,", ""), "parts.b.limit: this is required"),
        ("capacity = 1", "parts.b.kind: this is required"),
        (BATTERY.replace('"stored"', '"stord"'), "parts.b.now: unknown name 'stord'; did you mean 'stored'"),
        (BATTERY.replace('"stored"', '"1 +"'), "parts.b.now: cannot read"),
        (BATTERY.replace('"stored"', '"b.level[0]"'), "parts.b.now: it depends on itself"),
        (BATTERY.replace('"stored"', "[1, 2]"), "parts.b.now: expected one number; got 2 numbers"),
        (BATTERY.replace('"stored"', "true"), "parts.b.now: expected a number"),
        (BATTERY.replace("5", '"[1, 2, 3]"'), "parts.b.limit: expected one number, or 4: one for each slot; got 3"),
        (BATTERY.replace("5", '"b.flow"'), "parts.b.limit: this may depend on constants and parameters, but not"),
        (BATTERY + ", efficiency = 95", "parts.b.efficiency: must be at most 1, not 95"),
        (BATTERY + ', efficiency = "-1 / 2"', "parts.b.efficiency: must be at least 0.01, not -0.5"),
        (BATTERY + ', topic = "a", enabled = "allowed"', "parts.b.enabled: unknown name"),
        (BATTERY + ', topic = "a", payload = "{value} {b.levl}"', "parts.b.payload: .* did you mean 'b.level'"),
        (BATTERY + ", repeat = 5", "parts.b: repeat is for a device"),
        ('kind = "./absent.toml"', "parts.b.kind: .*absent.toml: No such file"),
        ('kind = "./loop.toml"', "parts.b.inner.outer.kind: loop.toml includes itself"),
        ('kind = "./typo.toml"', "parts.b: in ./typo.toml, derived.power: unknown name 'b.stored'"),
        ('kind = "./goal.toml"', "parts.b.kind: .*goal.toml: objectives: unknown key"),
        ('kind = "./bare.toml", topic = "a"', "parts.b.topic: this goes to a part's power"),
    ],
)
def test_a_mistake_names_the_part_and_its_argument(write, keys, message):
    write('parts.inner.kind = "./other.toml"', "loop.toml"), write('parts.outer.kind = "./loop.toml"', "other.toml")
    write('variables.x = { lower = 0, upper = 1 }\nderived.power = "x * stored"', "typo.toml")
    write('objectives.a = "1"', "goal.toml"), write("", "bare.toml")
    with pytest.raises(UserError, match=message):
        load_problem(write(SITE.format(keys=keys)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon = { step = 3600, steps = 4 }", "", r"parts.b: .* needs a \[horizon\]"),
        ("b.power", "b.powr", "objectives.cost: unknown name 'b.powr'; did you mean 'b.power'"),
        ("b.power", "car.power", "in 'car.power': unknown part 'car'; choose from b"),
        ("b.power", "b", "b is a part"),
        ("stored.initial", "b.initial", r"parts.b: the name is already used in \[parameters\]"),
        ("parts.b", 'parts."a b"', "cannot name a part"),
    ],
)
def test_a_mistake_around_a_part_is_told(write, old, new, message):
    with pytest.raises(UserError, match=message):
        load_problem(write(SITE.format(keys=BATTERY).replace(old, new)))


def test_parts_that_double_at_each_level_meet_a_limit(write):
    for level in range(30):
        write(f'parts = {{ a.kind = "./{level + 1}.toml", b.kind = "./{level + 1}.toml" }}', f"{level}.toml")
    write("", "30.toml")
    with pytest.raises(UserError, match="limit of 500"):
        load_problem(write(SITE.format(keys='kind = "./0.toml"')))


def test_a_deadline_that_never_comes_gets_a_warning(write):
    [doubt] = doubts(load_problem(write(SITE.format(keys='kind = "job", profile = [1], by = 3'))))
    assert "b.by is always as far ahead" in doubt


@pytest.mark.parametrize("section", ["parts", "constants", "derived", "parameters", "bounds"])
def test_no_event_can_name_a_file(rig, write, section):
    write("a\n1\n", "secret.csv")
    plant = rig(SITE.format(keys=BATTERY))
    before = plant.intake.environment
    assert section in plant.say({section: {"stored": {"file": "secret.csv", "kind": "./secret.csv"}}})
    assert plant.intake.environment is before
