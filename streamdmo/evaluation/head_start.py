"""What the decision's solve has found out about an environment, for the search of its front to start from."""

from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Vector
from ..solver.compiler import Compiler
from .plan_check import Slacks


class HeadStart(NamedTuple):
    compiler: Compiler | None = None  # it has the program already
    slacks: Slacks | None = None  # the least, if they are known
    is_hopeless: bool = False  # the hard constraints cannot hold
    plan: Vector | None = None  # where the search may be slow to find one as feasible
    solved: Sequence[Vector] = ()
