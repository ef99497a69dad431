"""Constants from tables of data."""

import numpy as np
import pytest
from industries import network
from scipy.optimize import linprog
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

PLANT = """constants.most = {{ file = "units.csv"{keys} }}
variables.p = {{ size = 3, lower = 0, upper = "{upper}" }}
objectives.cost = "sum(p)"
"""
COLUMN = ', column = "Größe MW"'
CLEAN = "name,Größe MW,bus\nSüd,2.5,0\nNord,1200,1\nOst,-0.25,0\n"
GERMAN = "name;Größe MW;bus\r\nSüd;2,5;0\r\nNord;1.200,00;1\r\nOst;-0,25;0\r\n"


@pytest.fixture
def read(write, tmp_path):
    def constant(content, keys="", upper="1"):
        (tmp_path / "units.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_problem(write(PLANT.format(keys=keys, upper=upper))).definition.constants["most"].tolist()

    return constant


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(GERMAN.encode(each) for each in ("utf-8-sig", "utf-16", "cp1252")),
        GERMAN.replace(";", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("bus\n", "bus\n-,Stück,-\n"),
        "sep=;\n" + GERMAN + ";;\r\n;;\r\n",
        "Units in service,,\n,,\n" + CLEAN + "Total,1202.25,\n",
        CLEAN.replace("bus\n", "bus\n,[MW],\n").replace("1200", '"1,200.00"'),
        '"name","größe  mw"\n"Süd","2,5"\n"Nord","1200"\n"Ost","\u22120,25"',
        "Größe MW\n2,5\n1200\n-0,25\n\n",
        "name,Größe MW,,\nSüd, 2.50E+00 ,,\nNord,1.20E+03,,\nOst,-2.50E-01,,\n",
    ],
)
def test_a_column_is_the_same_however_a_spreadsheet_saved_it(read, content):
    assert read(content, COLUMN) == [2.5, 1200, -0.25]


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4\n",
        "1,5;2\r\n3;4\r\n;\r\n".encode("utf-8-sig"),
        "a\tb\n1,5\t2\n3\t4".encode("utf-16"),
        ";Süd;Nord\nSüd;1,5;2\nNord;3;4\n".encode("cp1252"),
        ",1,2\nA,1.5,2\nB,3,4\n",
        "sep=;\n1,5;2;;\n3;4;;\n",
        '"1,5",2\n3,4\n',
    ],
)
def test_so_is_a_matrix(read, content):
    assert read(content) == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN, ', column = "bos"', "units.csv: line 1: unknown column 'bos'; did you mean 'bus'"),
        (CLEAN.replace("1200", ""), COLUMN, "units.csv: line 3, column 'Größe MW': the cell is empty"),
        (CLEAN.replace(",1200,1", ""), COLUMN, "units.csv: line 3, .* the cell is empty"),
        ("Größe MW\n1\n\n3\n", COLUMN, "units.csv: line 3: the cell is empty"),
        (CLEAN.replace("1200", "#DIV/0!"), COLUMN, "units.csv: line 3, "),
        (CLEAN.replace("1200", "NaN"), COLUMN, "units.csv: line 3, .* no number"),
        (CLEAN.replace("1200", "1e999"), COLUMN, "units.csv: line 3, "),
        ("a;Größe MW\nx;1,200\n", COLUMN, 'line 2, .* ambiguous here; choose decimal = "point" or "comma"'),
        ("Größe MW\n", COLUMN, "units.csv: there are no rows"),
        ("1,2\n3\n", "", "units.csv: line 2 has 1 cell.*, but line 1 has 2"),
        ("1,2\n3,\n", "", "units.csv: line 2, column '2': the cell is empty"),
        ("1,2\nx,4\n", "", "units.csv: line 2, column '1'"),
        ("", "", "units.csv: it has no numbers"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(read, content, keys, message):
    with pytest.raises(UserError, match=f"constants.most: .*{message}"):
        read(content, keys)


@pytest.mark.parametrize("upper", ["most", "[1, 2, 3] * most"])
def test_so_is_a_length_that_does_not_fit(read, upper):
    with pytest.raises(UserError, match=r"variables.p.upper: .*most is 4 numbers from .*units.csv, line 2 to 5"):
        read(CLEAN + "West,1,1\n", COLUMN, upper)


def test_a_network_from_tables_is_solved_as_its_matrices_are(write):
    paths = [write(text, name) for name, text in network(24, seed(1)).items()]
    file = load_problem(paths[0])
    given, optimizer, nodes = file.definition.constants, file.optimizer(default_seed=seed(1)), np.eye(24)
    source, target, at = (nodes[:, given[name].astype(int)] for name in ("source", "target", "at"))
    bounds = [*((-each, each) for each in given["rating"]), *((0, each) for each in given["most"])]
    cost = np.append(0 * given["rating"], given["carbon"])
    least = linprog(cost, A_eq=np.hstack((target - source, at)), b_eq=given["demand"], bounds=bounds).fun
    assert optimizer.run().f[:, 1].min() == pytest.approx(least, rel=1e-4) and optimizer.gap < 0.02


def test_a_column_of_names_is_blamed_and_not_the_row_of_totals(read):
    with pytest.raises(UserError, match=r"constants.names: .* line 2, column 'name'"):
        read(CLEAN + "Total,,\n", COLUMN + ' }\nconstants.names = { file = "units.csv", column = "name"')


@pytest.mark.parametrize("start", ["~", "~/~"])
def test_a_tilde_is_the_home_directory_or_else_part_of_a_name(write, tmp_path, monkeypatch, start):
    monkeypatch.setenv("HOME", str(tmp_path))
    write("time,load\n2026-03-01T00:00Z,2\n2026-03-01T01:00Z,3\n", "~load.csv")
    write("arguments.most = {}", "~part.toml")
    text = f"""horizon = {{ step = 3600, steps = 2 }}
    variables.p = {{ lower = 0, upper = 1 }}
    objectives.cost = "p"
    constants.most = {{ file = "{start}load.csv", column = "load" }}
    parameters.load = {{ size = "horizon", meter = {{ history = "{start}load.csv" }} }}
    parts.own = {{ kind = "{start}part.toml", most = {{ file = "{start}load.csv", column = "load" }} }}
    """
    file = load_problem(write(text))
    constants = file.definition.constants
    assert constants["most"].tolist() == constants["own.most"].tolist() == [2, 3]
    assert file.histories["load"].values.tolist() == [2, 3]


def test_a_model_may_lie_in_the_home_directory(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write("def f(x, given):\n    return x**2", "m.py")
    file = load_problem(write('variables.p = { lower = 0, upper = 3 }\nmodel.python = "~/m.py:f"'))
    assert file.definition.evaluate(np.array([[3.0]]), {})[0].tolist() == [[9]]
    file.close()
