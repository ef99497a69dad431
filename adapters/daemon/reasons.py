"""The wording of a state's reason."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from streamdmo import ModelError
from streamdmo.arrays import Parameters
from streamdmo.control.pacer import State

from ..errors import one_line
from ..publishing.board import Snapshot
from .environment import Environment

NAMED = 8


def explain_state(snapshot: Snapshot, stale: list[str]) -> str:
    environment, state = snapshot.environment, snapshot.status.state
    parts = []
    if state is State.WAITING:
        parts.append(f"no value yet for {', '.join(environment.missing)}")
    elif not len(snapshot.front):
        parts.append(describe_faults(snapshot.faults, state is State.INFEASIBLE))
        if conflict := snapshot.proof.conflict:
            parts.append(describe_conflict(conflict))
    else:
        parts += [f"{name} gives way by {amount:.4g}" for name, amount in islice(snapshot.faults.items(), NAMED)]
        parts += [f"and {len(snapshot.faults) - NAMED} more do"] * (len(snapshot.faults) > NAMED)
    parts += describe_ages(environment, stale)
    parts += [f"{cause}, so its fallback is used" for cause in describe_ages(environment, environment.fallen_back)]
    if len(snapshot.front) and not snapshot.choice:
        limits = ", ".join(f"{name} at {limit:g} or better" for name, limit in environment.decision.limits.items())
        parts.append(f"no decision, because no solution on the front has {limits}")
    return "; ".join(parts)


def describe_ages(environment: Environment, stale: Iterable[str]) -> list[str]:
    return [
        f"the forecast of {name} says nothing of the present"
        if name in environment.uncovered
        else f"{name} is older than its max_age of {environment.max_ages[name]:g} s"
        for name in stale
    ]


def describe_faults(faults: dict[str, float], settled: bool) -> str:
    """The constraints that the least infeasible solution breaks, the worst first."""
    worst = sorted(faults.items(), key=lambda fault: -fault[1] if math.isfinite(fault[1]) else -math.inf)
    parts = [
        f"{name} fails by {amount:.4g}" if math.isfinite(amount) else f"{name} is not a finite number"
        for name, amount in worst[:NAMED]
    ]
    more = f", and {len(worst) - NAMED} more" if len(worst) > NAMED else ""
    return f"no feasible solution{'' if settled else ' yet'}: {', '.join(parts)}{more}"


def describe_conflict(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    together = " together" if len(names) > 1 else ""
    return f"it is proven that {', '.join(names[:NAMED])}{more} cannot hold{together} within the bounds"


def describe_error(error: BaseException) -> str:
    return one_line(
        error if isinstance(error, ModelError) else f"the model raised {type(error).__name__}: {error}", 500
    )


def describe_parameters(parameters: Parameters) -> str:
    def shown(value: object) -> str:
        numbers = ", ".join(f"{number:.10g}" for number in np.ravel(np.asarray(value))[:NAMED])
        size = np.asarray(value).size
        return numbers if isinstance(value, float) else f"[{numbers}{', ...' if size > NAMED else ''}]"

    return ", ".join(f"{name} = {shown(value)}" for name, value in parameters.items()) or "no parameters"
