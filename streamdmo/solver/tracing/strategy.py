"""In which order a front is traced, for each kind of program: first roughly, and then as well as is worth it."""

import numpy as np

from ...arrays import Vector
from ...work import Work
from ..integers import Effort, is_large
from ..planner import NotConvex, Planner
from ..reduction.program import Program
from ..scalarization import TIE_BREAK, Scalarization
from .approximation import Approximation
from .dichotomy import Dichotomy
from .ends import bound_ends, trace_ends
from .holes import trace_holes
from .local_search import LocalSearch
from .sequencing import Sequencing

SHOW = np.inf  # yielded when what has been found is worth publishing at once
ROUGH, FINE = 0.02, 1e-4  # the share of the front's box that may be missing
NEAR, DIVING, PROBING = Effort(), Effort(dives=True), Effort(dives=True, probes=True)
ROOT, BRANCHING = Effort(dives=True, nodes=1, enough=1e-2), Effort(dives=True, nodes=300)
FINISH = Effort(dives=True, enough=2e-5)
FEW = 12  # solves that show a front's shape
MOST_FRUITLESS = 12  # tries in a row to leave a local optimum
FIRST_SEARCHING, MOST_SEARCHING = 2, 300  # its steps before the solver has had a turn, and after each
SHALLOW = 0.6  # over the rows: a hole this deep is about what they must leave
CHEAP_PROOF = 50  # whole columns: with no more, branching goes on for the proof alone
LARGE_LOSS = 0.1  # of the front's extent: where dives end so far from their relaxations, cuts are needed
LEAST_LEAD, LEAST_ESCAPE = 1e-2, 1e-3  # in shares of the front's extent


def trace(approximation: Approximation, planner: Planner, rng: np.random.Generator) -> Work[None]:
    if planner.acts_linear:
        try:
            yield from (
                _single(approximation, planner, None)
                if len(approximation.scale) == 1
                else _linear(approximation, planner)
            )
            return
        except NotConvex:
            planner.acts_linear = False
    program, shallow = planner.program, SHALLOW / approximation.size
    if len(approximation.scale) == 1:
        yield from _single(approximation, planner, _local_search(program, approximation.scale, rng))
        return
    if search := _local_search(program, approximation.scale, rng):
        yield from _combinatorial(approximation, planner, search)
        return
    if len(program.integers) and not (program.curves or is_large(program)):
        yield from _with_switches_kept(approximation)
    if len(program.integers):  # a compromise at once; and a guide for the rest, if that is cheap and none is known
        for effort in [DIVING] if is_large(program) or len(approximation.f) else [DIVING, PROBING]:
            yield from approximation.solve(Scalarization(0.5 / approximation.scale, approximation.scale), effort)
            yield SHOW
    if program.has_curved_equalities and not len(program.integers):
        yield from _outline(approximation, DIVING, approximation.size // 2, blends=False)
    elif len(program.integers) and is_large(program):
        yield from _outline(approximation, DIVING, 2 * FEW, blends=False)
    else:
        yield from _outline(approximation, DIVING, FEW // 2 if len(program.integers) else FEW)
    continuous = not program.integer[: program.variables].any()
    if (
        program.curves and continuous and approximation.plans and approximation.gain < LEAST_LEAD
    ):  # evolution was there first
        return
    if len(program.integers):
        yield from _switches(approximation, planner, shallow)
    yield from trace_holes(approximation, NEAR, planner.cuts, shallow, approximation.size)
    if program.curves and len(approximation.f):
        yield from trace_ends(approximation, FINISH)
        yield from _escape(approximation, rng)


def _with_switches_kept(approximation: Approximation) -> Work[None]:
    """A change leaves few old rows feasible, and the next may come before any dive has ended.

    The decision's switches give a whole front at once: three linear programs, and the blends between them.
    """
    if len(approximation.scale) != 2 or len(approximation.f) > FEW or not approximation.solved:
        return
    for weights in ([1, TIE_BREAK], [TIE_BREAK, 1], [0.5, 0.5]):
        scalarization = Scalarization(weights / approximation.scale, approximation.scale)
        yield from approximation.solve(scalarization, NEAR, approximation.solved[0].x)
    yield SHOW


def _single(approximation: Approximation, planner: Planner, search: LocalSearch | Sequencing | None) -> Work[None]:
    scalarization = Scalarization(1 / approximation.scale, approximation.scale)
    yield from approximation.solve(scalarization, FINISH)
    if planner.program.provable and max(planner.rounding_losses, default=0) <= FINISH.enough:
        return
    if search:
        yield from _search_locally(approximation, search, FEW, MOST_SEARCHING)
    if len(planner.program.integers):
        yield SHOW
        yield from approximation.solve(scalarization, FINISH._replace(probes=True, nodes=BRANCHING.nodes))


def _local_search(program: Program, scale: Vector, rng: np.random.Generator) -> LocalSearch | Sequencing | None:
    if program.integer.all() and len(program.integer) == program.variables:
        return LocalSearch(program.lp, program.goals, scale, rng)
    return Sequencing(program, scale, rng) if Sequencing.suits(program) else None


def _combinatorial(approximation: Approximation, planner: Planner, search: LocalSearch | Sequencing) -> Work[None]:
    """Local search takes up what each stage of the solver has found. The last stages bring mostly proof."""
    shallow = SHALLOW / approximation.size
    search.add(approximation.warm_starts[0])
    yield from _search_locally(approximation, search, 1, FIRST_SEARCHING)
    if len(approximation.scale) == 2:
        yield from _outline(approximation, PROBING, FEW // 2)
    else:
        yield from trace_ends(approximation, PROBING)
    yield from _search_locally(approximation, search, search.PATIENCE, MOST_SEARCHING)
    yield from bound_ends(approximation, DIVING)
    yield from _outline(approximation, ROOT, FEW)
    yield from _search_locally(approximation, search, FEW, MOST_SEARCHING)
    yield from trace_holes(approximation, ROOT, planner.cuts, shallow, FEW)
    yield from _search_locally(approximation, search, FEW, MOST_SEARCHING)
    yield from bound_ends(approximation, BRANCHING)
    yield from trace_holes(approximation, BRANCHING, planner.cuts, shallow, approximation.size // 2)
    yield from _search_locally(approximation, search, FEW, MOST_SEARCHING)


def _search_locally(
    approximation: Approximation, search: LocalSearch | Sequencing, patience: int, steps: int
) -> Work[None]:
    """Until nothing is open, and `patience` steps in a row have found nothing."""
    search.add(np.vstack((approximation.x, *(plan.x for plan in approximation.plans))))
    fruitless = 0
    for _ in range(steps):
        spent = search.step()
        z, f = search.archive.news()
        approximation.fresh += zip(z[:, : approximation.x.shape[1]], f, strict=True)
        fruitless = 0 if len(z) else fruitless + 1
        yield spent
        if fruitless >= patience and not search.is_open:
            break
    yield SHOW


def _switches(approximation: Approximation, planner: Planner, shallow: float) -> Work[None]:
    """Ever more effort for a few scalarizations, whose switches then serve for the holes around them."""
    dives_fail = bool(np.median(planner.rounding_losses or 0) > LARGE_LOSS)
    if dives_fail:
        yield from _outline(approximation, ROOT, FEW // 2)
    yield from trace_holes(approximation, NEAR, planner.cuts, shallow, FEW)
    if planner.program.provable:
        yield from bound_ends(approximation, DIVING)
    for effort in () if dives_fail else (PROBING, ROOT):
        yield from trace_holes(approximation, NEAR, planner.cuts, shallow, approximation.size // 2)
        yield from _outline(approximation, effort, FEW // 2)
    if not approximation.plans:
        yield from _outline(approximation, BRANCHING, FEW // 2)
    yield from trace_holes(approximation, NEAR, planner.cuts, shallow, approximation.size // 2)
    if planner.program.provable:
        yield from bound_ends(approximation, BRANCHING)
    most = approximation.size // 2 if planner.program.provable else FEW // 2  # most of what they bring is proof
    patience = FEW if len(planner.program.integers) > CHEAP_PROOF else np.inf
    yield from trace_holes(approximation, BRANCHING, planner.cuts, shallow, most, patience)


def _linear(approximation: Approximation, planner: Planner) -> Work[None]:
    ends = yield from trace_ends(approximation, DIVING)
    if len(approximation.scale) == 2:
        dichotomy = Dichotomy(approximation, ends)
        yield from dichotomy.trace(DIVING, ROUGH, FEW)
        yield SHOW
        yield from dichotomy.trace(DIVING, min(FINE, 1 / approximation.size**2), 2 * approximation.size)
        yield from bound_ends(approximation, DIVING)
        planner.check_blends(approximation.plans)
    else:
        yield from bound_ends(approximation, DIVING)
        yield from trace_holes(approximation, DIVING, planner.cuts, 0.1 / approximation.size, 3 * approximation.size)


def _outline(approximation: Approximation, effort: Effort, solves: int, blends: bool = True) -> Work[None]:
    ends = yield from trace_ends(approximation, effort)
    if len(approximation.scale) == 2:
        yield from Dichotomy(approximation, ends, blends).trace(effort, ROUGH / 8, solves)
    else:
        yield from trace_holes(approximation, effort, (), ROUGH / 2, solves * (len(approximation.scale) - 1))
    yield SHOW


def _escape(approximation: Approximation, rng: np.random.Generator) -> Work[None]:
    """Differential evolution proposes a start, and a local solve takes it to the floor of its valley."""
    fruitless = 0
    for _ in range(3 * approximation.size):
        if fruitless >= MOST_FRUITLESS or len(approximation.x) < 3:
            return
        target = rng.integers(len(approximation.x))
        one, other = approximation.x[np.clip(target + rng.integers(-FEW, FEW + 1, 2), 0, len(approximation.x) - 1)]
        scalarization = Scalarization.achievement(approximation.f[target], approximation.scale)
        before = scalarization.of(approximation.f[target])
        plan = yield from approximation.solve(
            scalarization, FINISH, approximation.x[target] + rng.uniform(0.4, 1) * (one - other)
        )
        fruitless = 0 if plan and scalarization.of(plan.f) < before - LEAST_ESCAPE else fruitless + 1
