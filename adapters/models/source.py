"""Finds and checks the model that `[model]` names."""

import socket
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamdmo import ModelError
from streamdmo.arrays import Parameters
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Variable
from streamdmo.names import quoted, unknown

from ..text import beside
from .loading import Source
from .pymoo_model import PymooModel
from .runner import Runner
from .table import ModelTable

KEY = "model.python"


class LoadedModel(NamedTuple):
    runner: Runner
    objectives: list[str]
    variables: dict[str, Variable]


def read_model(table: ModelTable | None, folder: Path) -> bytes | None:
    """Gives the text of the model's file, if the table names one."""
    if not (table and (module := table.python.rpartition(":")[0]).endswith(".py")):
        return None
    try:
        return beside(folder, module).read_bytes()
    except FileNotFoundError:
        raise DefinitionError(KEY, unknown("file", module, [each.name for each in folder.glob("*.py")])) from None
    except OSError as error:
        raise DefinitionError(KEY, f"{module}: {error.strerror}") from None


def load_model(
    table: ModelTable,
    folder: Path,
    variables: dict[str, Variable],
    known: Parameters | None,
    problem: str,
    text: bytes | None,
) -> LoadedModel:
    """`known` holds the constants and parameters, if all have values. `problem` tells this one from others."""
    if table.executor == "dask" and not find_spec("distributed"):
        raise DefinitionError("model.executor", "Dask is not installed; install streamdmo's dask extra")
    source = _source(table, folder, problem, text)
    function, runner = _function(source), Runner(source, table)
    if isinstance(function, PymooModel):
        variables, count = function.variables(variables), function.problem.n_obj
    else:
        count = len(table.objectives or ()) or _count_objectives(runner, variables, known)
    names = table.objectives or [f"f{k + 1}" for k in range(count)]
    if len(set(names)) != count:
        raise DefinitionError("model.objectives", f"expected {count} different names")
    return LoadedModel(runner, names, variables)


def _source(table: ModelTable, folder: Path, problem: str, text: bytes | None) -> Source:
    module, _, name = table.python.rpartition(":")
    if not module or not name:
        raise DefinitionError(KEY, f'expected "file.py:name" or "package.module:name", not {quoted(table.python)}')
    # The same file is the same owner after a restart, so that a long-lived worker does not pile up copies.
    owner = f"{socket.gethostname()}:{problem}"
    if text is None:
        return Source(module, None, name, str(folder.resolve()), table.vectorized, owner)
    path = beside(folder, module).resolve()
    return Source(str(path), text, name, str(path.parent), table.vectorized, owner)


def _function(source: Source) -> Any:
    try:
        module = source.load_module()
    except (Exception, SystemExit) as error:
        hint = "; install streamdmo's pymoo extra" if getattr(error, "name", None) == "pymoo" else ""
        cause = f"importing {Path(source.module).name} raised {type(error).__name__}: {error}{hint}"
        raise DefinitionError(KEY, cause) from None
    if not hasattr(module, source.name):
        raise DefinitionError(KEY, unknown("function", source.name, [key for key in vars(module) if key[0] != "_"]))
    if not callable(function := source.load()):
        raise DefinitionError(KEY, f"{quoted(source.name)} is neither a function nor a pymoo Problem")
    return function


def _count_objectives(runner: Runner, variables: Mapping[str, Variable], known: Parameters | None) -> int:
    """Ask the model. One that cannot answer yet is taken to have two, and its faults are reported once it runs."""
    if known is not None and variables:
        middle = np.hstack([np.where(whole, low, (low + high) / 2).ravel() for low, high, whole in variables.values()])
        with suppress(ModelError):
            f, g, _ = runner(middle[None], known)
            if f.shape[1] != 1 or not g.size:  # else (f1, f2) is a likelier slip than one objective
                return int(f.shape[1])
    return 2
