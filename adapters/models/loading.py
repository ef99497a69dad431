"""A model as data that can travel to a worker, and what the worker does with it."""

import hashlib
import importlib
import importlib.util
import re
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from streamdmo.arrays import Array, Matrix, Parameters
from streamdmo.model.problem import ModelError, checked_result
from streamdmo.names import quoted

from .copies import Copies
from .pymoo_model import PymooModel, is_pymoo

# What numpy says when code for one solution meets a row for each.
GOT_A_BATCH = re.compile("converted to Python scalars|truth value of an array|values to unpack")
ONE_AT_A_TIME = "; if it takes one solution at a time, set vectorized = false"

_importing = threading.Lock()
_copies = Copies()


class Source(NamedTuple):
    module: str  # a module's name, or the path of a file
    text: bytes | None  # that file's content, so that a worker needs no copy of it
    name: str
    folder: str
    vectorized: bool
    owner: str = ""  # tells apart the daemons that share a worker

    def load_module(self, number: int = 0) -> ModuleType:
        """Each number stands for a run of the module's code with globals of its own."""
        with _importing:
            if self.folder not in sys.path:
                sys.path.append(self.folder)  # so that a model finds the modules beside it
            if self.text is None and not number:
                return importlib.import_module(self.module)
            digest = hashlib.sha256(self.module.encode() + (self.text or b"")).hexdigest()[:16]
            key = f"streamdmo_model_{digest}_{number}"
            if key not in sys.modules:
                try:
                    self._run_as(key)
                except BaseException:
                    sys.modules.pop(key, None)
                    raise
            return sys.modules[key]

    def load(self, number: int = 0) -> Any:
        module = self.load_module(number)
        if is_pymoo(found := getattr(module, self.name)):
            return vars(module).get(key := f"_streamdmo_{self.name}") or vars(module).setdefault(key, PymooModel(found))
        return found

    def _run_as(self, key: str) -> None:
        if self.text is None:
            spec = importlib.util.find_spec(self.module)
            if not (spec and spec.loader):
                raise ModuleNotFoundError(f"No module named {self.module!r}")
            module = sys.modules[key] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = sys.modules[key] = ModuleType(key)
            module.__file__ = self.module
            exec(compile(self.text, self.module, "exec"), vars(module))


def timed(task: Callable[..., Any], source: Source, x: Matrix, parameters: Parameters) -> tuple[Any, float]:
    """With the seconds that it took, on the worker's own clock."""
    started = time.perf_counter()
    return task(source, x, parameters), time.perf_counter() - started


def run_chunk(source: Source, x: Matrix, parameters: Parameters) -> tuple[Matrix, ...]:
    """f, g and h."""
    with _calling(source) as function:
        x = np.array(x)
        if source.vectorized:
            return tuple(map(np.array, checked_result(function(x, _private(parameters)), len(x), None)))
        return joined([checked_result(_as_batch(function(each, _private(parameters))), 1, None) for each in x])


def run_for_derived(source: Source, x: Matrix, parameters: Parameters) -> dict[str, Array]:
    """What the model returns under other names than f, g and h, for one solution."""
    with _calling(source) as function:
        result = function(np.array(x if source.vectorized else x[0]), _private(parameters))
    derived = {}
    for name in result.keys() - set("fgh") if isinstance(result, dict) else ():
        try:
            [derived[str(name)]] = np.array(result[name] if source.vectorized else [result[name]], float)
        except (TypeError, ValueError):
            raise ModelError(
                f"the model returned {quoted(name)} that is not numbers, a row for each solution"
            ) from None
    return dict(sorted(derived.items()))


@contextmanager
def _calling(source: Source) -> Iterator[Any]:
    """Whatever the model raises comes back as text, which always survives the journey."""
    try:
        with _copies.lent(source.module, source.owner) as number:
            yield source.load(number)
    except ModelError:
        raise
    except BaseException as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = next((each for each in reversed(frames) if each.filename == source.module), frames[-1])
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        hint = ONE_AT_A_TIME if source.vectorized and GOT_A_BATCH.search(str(error)) else ""
        raise ModelError(f"the model raised {type(error).__name__}: {error} ({place}){hint}") from error


def _private(parameters: Parameters) -> Parameters:
    """The chunks of a batch travel with one dict, and a worker may unpack its arrays as writable."""
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in parameters.items()}


def joined(results: list[Any]) -> tuple[Matrix, ...]:
    try:
        return tuple(map(np.concatenate, zip(*results, strict=True)))
    except ValueError:
        raise ModelError("the model returned different numbers of values for different solutions") from None


def _as_batch(result: Any) -> Any:
    """One solution's `f`, `(f, g)` or `(f, g, h)`. A tuple of plain numbers is f."""
    if isinstance(result, dict):
        return {key: [result[key]] for key in "fgh" if result.get(key) is not None}
    if isinstance(result, tuple) and result and isinstance(result[0], list | tuple | np.ndarray):
        return tuple(None if part is None else [part] for part in result)
    return [result]
