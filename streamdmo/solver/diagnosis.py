"""What kind of problem the expressions spell out, in words."""

import ast
from typing import NamedTuple

from ..model.problem import Problem
from ..names import quoted
from .compiler import Compiler
from .reduction.algebra import Unreadable

OBSTACLES = {  # the worst first
    "smooth": ("nonlinear", "is not linear or piecewise linear"),
    "step": ("piecewise linear, with jumps", "jumps"),
    "kink": ("piecewise linear, not convex", "bends the wrong way for these parameters, and needs switches"),
}
SEARCHED = "searched by evolution, with no proof"
LOCAL = "solved for local optima, which evolution tries to leave, with no proof"
SWITCHED = "a good plan at once and better ones by branch and cut"


class Diagnosis(NamedTuple):
    kind: str
    prospect: str  # how it is solved
    obstacle: str = ""  # what keeps it from being solved exactly


def diagnose(problem: Problem) -> Diagnosis:
    """For the problem's own parameters, on which convexity may depend."""
    if not (problem.formulas and problem.formulas.whole):
        return Diagnosis("a black box", SEARCHED, "the model is Python code")
    try:
        program = Compiler(problem.formulas).program(problem.box, problem.parameters)
    except Unreadable as cause:
        return Diagnosis("a black box", SEARCHED, str(cause))
    integers = int(problem.integer.sum()) + sum(len(each.columns) for each in problem.pieces)
    whole = f", with {integers:,} integer or switched variable(s)" if integers else ""
    for obstacle, (kind, fault) in OBSTACLES.items():
        if obstacle in program.obstacles:
            source = program.obstacles[obstacle]
            prospect = (
                LOCAL if program.curves else f"{SWITCHED}, with {'a proven gap' if program.provable else 'no proof'}"
            )
            return Diagnosis(
                kind + whole, prospect, f"{quoted(ast.unparse(source), 100) if source else 'a term'} {fault}"
            )
    kind = "piecewise linear and convex" if program.lowered.algebra.kinked.any() else "linear"
    return Diagnosis(kind + whole, f"{SWITCHED if integers else 'solved exactly'}, with a proven gap")
