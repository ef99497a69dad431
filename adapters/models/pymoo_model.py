"""Runs a pymoo `Problem` as a model. Nothing here imports pymoo: the user's file does."""

from copy import deepcopy
from typing import Any

import numpy as np

from streamdmo.arrays import Matrix, Parameters
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Variable


def is_pymoo(found: object) -> bool:
    lineage = (found if isinstance(found, type) else type(found)).__mro__
    return any(each.__module__ == "pymoo.core.problem" and each.__name__ == "Problem" for each in lineage)


class PymooModel:
    """Parameters and constants become attributes of the problem before each evaluation."""

    _claimed: dict[int, tuple[Any, "PymooModel"]] = {}  # by id, each instance and who sets its attributes

    def __init__(self, found: Any) -> None:
        try:
            self.problem = found() if isinstance(found, type) else self._own(found)
        except Exception as error:
            if isinstance(found, type):
                cause = f"cannot make a {found.__name__}: {error}; name an instance"
            else:
                cause = f"cannot copy the problem for a call beside another: {error}; make it in the model's own file"
            raise DefinitionError("model.python", cause) from None

    def _own(self, instance: Any) -> Any:
        """Copies of a module share an instance that they import from another."""
        return instance if self._claimed.setdefault(id(instance), (instance, self))[1] is self else deepcopy(instance)

    def __call__(self, x: Matrix, parameters: Parameters) -> tuple[Any, ...]:
        for name, value in parameters.items():
            setattr(self.problem, name, value)
        return tuple(self.problem.evaluate(x, return_values_of=["F", "G", "H"]))

    def variables(self, declared: dict[str, Variable]) -> dict[str, Variable]:
        """Those of the file, or else one vector `x` with the problem's own bounds."""
        problem = self.problem
        if (problem.xl is None and not declared) or isinstance(problem.xl, dict):
            raise DefinitionError(
                "model.python", "the pymoo problem needs arrays xl and xu; mixed variables do not run"
            )
        if not declared:
            is_whole = problem.vtype in (int, bool)
            return {"x": Variable(np.array(problem.xl, float), np.array(problem.xu, float), is_whole)}
        if (count := sum(variable.lower.size for variable in declared.values())) != problem.n_var:
            raise DefinitionError("variables", f"there are {count}, but the pymoo problem has {problem.n_var}")
        return declared
