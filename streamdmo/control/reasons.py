"""The wording of a state's reason."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import numpy as np

from ..arrays import Parameters
from ..estimation import Findings
from ..model.definition import Definition, labels_at
from ..model.fleets import split_label
from ..model.problem import ModelError
from ..names import enumerated, name_of, one_line
from .inputs import Environment

FEW = 3  # elements of one constraint that are each named
NAMED, MOST_INPUTS = 8, 24
WIDE_GAP, SPACINGS = 0.1, 3  # a gap is wide past this, and past so many spacings of evenly spread rows


def describe_inputs(environment: Environment, now: float) -> list[str]:
    missing = [f"no value yet for {_listed(_missing(environment))}"] if environment.missing else []
    fallen = [
        f"{cause}, so its fallback is used"
        for cause in describe_ages(environment, environment.fallen_back[:MOST_INPUTS])
    ]
    return [
        *missing,
        *describe_ages(environment, environment.site_stale(now)[:MOST_INPUTS]),
        *fallen,
        *_describe_devices(environment, now),
        *_describe_models(environment.findings),
    ]


def _missing(environment: Environment) -> Iterator[str]:
    for name in environment.missing:
        values = environment.elements[name].values if name in environment.elements else np.array(np.nan)
        yield from labels_at(name, np.isnan(values))


def _listed(names: Iterable[str]) -> str:
    return enumerated(names, MOST_INPUTS)


def _describe_models(findings: Findings) -> list[str]:
    """They give no figure, which would change the status with every reading."""
    said = {
        "{} is mispredicted: it keeps coming out above its model": [
            name for name, miss in findings.mispredicted.items() if miss > 0
        ],
        "{} is mispredicted: it keeps coming out below its model": [
            name for name, miss in findings.mispredicted.items() if miss < 0
        ],
        "the estimate of {} diverged, so it went back to its last good value": findings.lost_states,
        "the fit of {} diverged, so the last good one is kept": findings.lost_constants,
    }
    return [sentence.format(name) for sentence, names in said.items() for name in sorted(names)[:NAMED]]


def _describe_devices(environment: Environment, now: float) -> list[str]:
    stale, parts = environment.stale(now), []
    for name, word in islice(environment.unavailable.items(), NAMED):
        whole, unit = split_label(name)
        own = [
            each for each, part in environment.spared.items() if part == whole and split_label(each)[1] in (None, unit)
        ]
        is_stale, is_waiting = (
            word == each or (unit is None and word in ("stale", "waiting")) for each in ("stale", "waiting")
        )
        causes = describe_ages(environment, [each for each in own if each in stale and is_stale])
        causes += [f"{each} has no value yet" for each in own if each in environment.stand_ins and is_waiting]
        parts.append(f"{name} is out, as {' and '.join(causes)}" if causes else f"{name} is {word}")
    more = len(environment.unavailable) - NAMED
    return [*parts, f"and {more} more devices are unavailable"] if more > 0 else parts


def describe_shortfalls(shortfalls: Mapping[str, float]) -> list[str]:
    """Of a constraint that gives way in many elements, as in a fleet, it names the worst."""
    by_name = defaultdict[str, dict[str, float]](dict)
    for label, amount in shortfalls.items():
        by_name[name_of(label)][label] = amount
    parts = []
    for own in by_name.values():
        named = [*own] if len(own) <= FEW else [max(own, key=own.__getitem__)]
        others = f", and {len(own) - 1} others of it by no more" if len(own) > FEW else ""
        parts += [f"{label} gives way by {own[label]:.4g}{others}" for label in named]
    return [*parts[:NAMED], f"and {len(parts) - NAMED} more do"] if len(parts) > NAMED else parts


def describe_doubts(gap: float | None, population: int, objectives: int, solver_fault: str | None) -> list[str]:
    """Says why a front at rest may be a poor one."""
    parts = [f"the solver failed ({one_line(solver_fault, 200)}), so this front may be poor"] if solver_fault else []
    spacing = population ** (-1 / (objectives - 1)) if objectives > 1 else 0
    if gap is not None and gap > max(WIDE_GAP, SPACINGS * spacing):
        parts.append(f"the search has stalled with a gap of {gap:.2g}, so there may be far better solutions")
    return parts


def describe_limits(environment: Environment) -> str:
    definition = environment.definition
    named = zip(definition.objectives, environment.rule.limits * definition.signs, strict=True)
    limits = ", ".join(f"{name} at {limit:g} or better" for name, limit in named if math.isfinite(limit))
    return f"no decision, because no solution on the front has {limits}"


def describe_ages(environment: Environment, stale: Iterable[str]) -> list[str]:
    return [
        f"the forecast of {name} says nothing of the present"
        if name in environment.uncovered
        else f"{name} is older than its max_age of {environment.plant.max_ages[name]:g} s"
        for name in stale
    ]


def describe_infeasibility(faults: dict[str, float], conflict: tuple[str, ...], settled: bool) -> list[str]:
    """Names the constraints that the least infeasible solution breaks, the worst first."""
    worst = sorted(faults.items(), key=lambda fault: -fault[1] if math.isfinite(fault[1]) else -math.inf)
    parts = [
        f"{name} fails by {amount:.4g}" if math.isfinite(amount) else f"{name} is not a finite number"
        for name, amount in worst[:NAMED]
    ]
    more = f", and {len(worst) - NAMED} more" if len(worst) > NAMED else ""
    failing = f"no feasible solution{'' if settled else ' yet'}: {', '.join(parts)}{more}"
    return [failing, _describe_conflict(conflict)] if conflict else [failing]


def _describe_conflict(names: tuple[str, ...]) -> str:
    together = " together" if len(names) > 1 else ""
    return f"it is proven that {enumerated(names, NAMED)} cannot hold{together} within the bounds"


def describe_error(error: BaseException, definition: Definition) -> str:
    culprit = "the model" if definition.model else "the search"
    return one_line(
        error if isinstance(error, ModelError) else f"{culprit} raised {type(error).__name__}: {error}", 500
    )


def describe_parameters(parameters: Parameters) -> str:
    def shown(value: object) -> str:
        numbers = ", ".join(f"{number:.10g}" for number in np.ravel(np.asarray(value))[:NAMED])
        size = np.asarray(value).size
        return numbers if isinstance(value, float) else f"[{numbers}{', ...' if size > NAMED else ''}]"

    return (
        ", ".join(f"{name} = {shown(value)}" for name, value in islice(parameters.items(), 10 * MOST_INPUTS))
        or "no parameters"
    )
