"""The one route from a problem's expressions to a program."""

from collections.abc import Collection

import numpy as np

from ..arrays import Parameters
from ..model.domains import Box
from ..model.expressions.formulas import Formulas
from ..model.problem import same_values
from .reduction.algebra import Unreadable
from .reduction.lowering import Lowered, Lowering
from .reduction.program import Program


class Compiler:
    """Compiles each environment once: the decision and the front get the same program, whichever asks first.

    The constraints that are named as `yielding` get slack columns.
    """

    def __init__(self, formulas: Formulas, yielding: Collection[str] = ()) -> None:
        self.formulas, self._lowering = formulas, Lowering(formulas, simplify=True, yielding=yielding)
        self._latest: tuple[Box, Parameters, Program] | None = None

    def program(self, box: Box, parameters: Parameters) -> Program:
        """Raises `Unreadable` if there is none."""
        parameters = {**self.formulas.defaults, **parameters}
        if self._latest and self._latest[0].has_bounds_of(box) and same_values(self._latest[1], parameters):
            return self._latest[2]
        with np.errstate(all="ignore"):
            program = Program(self._lowering(box, parameters), box.lower, box.upper, box.integer)
        if not program.finite:
            raise Unreadable("a coefficient is not finite for these parameters")
        self._latest = box, parameters, program
        return program

    def separable(self, box: Box, parameters: Parameters) -> Lowered:
        """Gives rows of which any may be left out, as an IIS needs: none is simplified with the help of another."""
        lowered = self.program(box, parameters).lowered
        return Lowering(self.formulas)(box, parameters) if lowered.algebra.is_simplified else lowered
