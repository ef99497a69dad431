"""In which order a front is traced, for each kind of program: first roughly, and then as well as is worth it."""

import numpy as np

from streamdmo.solver.highs import Work
from streamdmo.solver.planner import Effort, Planner
from streamdmo.solver.scalarization import Aim

from .approximation import Survey
from .dichotomy import Chords
from .ends import bound_ends, trace_ends
from .holes import trace_holes

SHOW = np.inf  # yielded when what has been found is worth publishing at once
ROUGH, FINE = 0.02, 1e-4  # the share of the front's box that may be missing
NEAR, DIVING, PROBING = Effort(), Effort(dives=True), Effort(dives=True, probes=True)
ROOT, BRANCHING = Effort(dives=True, nodes=1, enough=1e-2), Effort(dives=True, nodes=300)
FINISH = Effort(dives=True, enough=2e-5)
FEW = 12  # solves that show a front's shape
MOST_FRUITLESS = 12  # tries in a row to leave a local optimum
SHALLOW = 0.6  # over the rows: a hole this deep is about what they must leave
LEAST_LEAD, LEAST_ESCAPE = 1e-2, 1e-3  # in shares of the front's extent


def trace(survey: Survey, planner: Planner, rng: np.random.Generator) -> Work[None]:
    program, shallow = planner.program, SHALLOW / survey.size
    if program.is_linear:
        yield from _linear(survey, planner)
        return
    if len(program.integers):
        for effort in (DIVING, PROBING):  # a compromise at once, and then one that can guide the rest
            yield from survey.solve(Aim(0.5 / survey.scale, survey.scale), effort)
            yield SHOW
    yield from _outline(survey, DIVING, FEW // 2 if len(program.integers) else FEW)
    continuous = not program.integer[: program.variables].any()
    if program.curves and continuous and survey.plans and survey.gain < LEAST_LEAD:  # evolution was there first
        return
    if len(program.integers):
        if program.provable:
            yield from bound_ends(survey, DIVING)
        yield from _switches(survey, planner, shallow)
    yield from trace_holes(survey, NEAR, planner.cuts, shallow, survey.size)
    if program.curves and len(survey.f):
        yield from trace_ends(survey, FINISH)
        yield from _escape(survey, rng)


def _switches(survey: Survey, planner: Planner, shallow: float) -> Work[None]:
    """Ever more effort for a few aims, whose switches then serve for the holes around them."""
    for effort in (PROBING, ROOT):
        yield from trace_holes(survey, NEAR, planner.cuts, shallow, survey.size // 2)
        yield from _outline(survey, effort, FEW // 2)
    if not survey.plans:
        yield from _outline(survey, BRANCHING, FEW // 2)
    yield from trace_holes(survey, NEAR, planner.cuts, shallow, survey.size // 2)
    if planner.program.provable:
        yield from bound_ends(survey, BRANCHING)
    most = survey.size // 2 if planner.program.provable else FEW // 2  # most of what they bring is proof
    yield from trace_holes(survey, BRANCHING, planner.cuts, shallow, most)


def _linear(survey: Survey, planner: Planner) -> Work[None]:
    ends = yield from trace_ends(survey, DIVING)
    if len(survey.scale) == 2:
        chords = Chords(survey, ends)
        yield from chords.trace(DIVING, ROUGH, FEW)
        yield SHOW
        yield from chords.trace(DIVING, min(FINE, 1 / survey.size**2), 2 * survey.size)
        yield from bound_ends(survey, DIVING)
    else:
        yield from bound_ends(survey, DIVING)
        yield from trace_holes(survey, DIVING, planner.cuts, 0.1 / survey.size, 3 * survey.size)


def _outline(survey: Survey, effort: Effort, solves: int) -> Work[None]:
    ends = yield from trace_ends(survey, effort)
    if len(survey.scale) == 2:
        yield from Chords(survey, ends).trace(effort, ROUGH / 8, solves)
    else:
        yield from trace_holes(survey, effort, (), ROUGH / 2, solves * (len(survey.scale) - 1))
    yield SHOW


def _escape(survey: Survey, rng: np.random.Generator) -> Work[None]:
    """Differential evolution proposes a start, and a local solve takes it to the floor of its valley."""
    fruitless = 0
    for _ in range(3 * survey.size):
        if fruitless >= MOST_FRUITLESS or len(survey.x) < 3:
            return
        target = rng.integers(len(survey.x))
        one, other = survey.x[np.clip(target + rng.integers(-FEW, FEW + 1, 2), 0, len(survey.x) - 1)]
        aim = Aim.towards(survey.f[target], survey.scale)
        before = aim.of(survey.f[target])
        plan = yield from survey.solve(aim, FINISH, survey.x[target] + rng.uniform(0.4, 1) * (one - other))
        fruitless = 0 if plan and aim.of(plan.f) < before - LEAST_ESCAPE else fruitless + 1
