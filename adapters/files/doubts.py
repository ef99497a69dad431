"""What a problem file may say, but probably does not mean."""

import json
from collections.abc import Iterator

import numpy as np

from streamdmo import limits
from streamdmo.control.devices import Device
from streamdmo.model.definition import Definition
from streamdmo.model.domains import in_gaps
from streamdmo.model.dynamics import System
from streamdmo.model.expressions.compiler import lacks_brackets
from streamdmo.model.expressions.instant import Instant
from streamdmo.model.horizon import HOUR, time_axis

from .problem_file import ProblemFile

MOST_GROWTH = 1e6


def doubts(file: ProblemFile) -> list[str]:
    found = [*file.warnings, *_of_expressions(file.definition), *_of_variables(file.definition)]
    found += [*_of_states(file.definition), *_of_ramps(file)]
    topics: dict[tuple[str, str], list[str]] = {}
    for topic, device in file.devices.items():
        for doubt in _of_device(device, file.definition):
            topics.setdefault((device.source, doubt), []).append(topic)
    for (_, doubt), (first, *others) in topics.items():
        found.append(f"the device on {first}{f' and {len(others)} more' if others else ''}: {doubt}")
    return found


def _of_expressions(definition: Definition) -> Iterator[str]:
    texts = {f"derived.{name}": text for name, text in definition.derived.items()}
    texts |= {f"constraints.{name}": text for name, text in definition.constraints.items()}
    texts |= {f"objectives.{name}": text for name, (text, _) in definition.objectives.items() if isinstance(text, str)}
    texts |= definition.watched
    texts |= {
        f"states.{name}.{key}": text for name, each in definition.states.items() for key, text in each.texts.items()
    }
    for name, domain in definition.domains.items():
        texts |= {f"variables.{name}.{end}": text for end, text in domain.texts.items()}
    for key, text in texts.items():
        if lacks_brackets(text):
            yield f"{key}: & and | bind tighter than comparisons; join them as (a > 1) | (a < 0)"
    for key, term in definition.watched_terms.items():
        if key.endswith(".since") and not definition.formulas.read_by(term):
            name = key.removeprefix("parameters.").removesuffix(".since")
            cause = f"{texts[key]} is always as far ahead, so {name} never starts again"
            yield f'{cause}; for a time of day, use a read = "until" parameter'


def _of_states(definition: Definition) -> Iterator[str]:
    for system in definition.systems:
        untold = system.unobservable
        for name in untold:
            yield f"states.{name}: no sensor can tell it, since it bears on no measured state; it is only simulated"
        if (growth := _growth(definition, system)) > MOST_GROWTH:
            cause = f"left alone it grows {growth:.1g} times over the horizon, and so does rounding; use fewer slots"
            yield f"states.{system.names[0]}: {cause}"
        drifting = [each.name for each in system.members if each.drifts and each.name not in untold]
        if len(drifting) > (sensors := sum(bool(each.measured) for each in system.members)):
            cause = f"{sensors} sensor(s) cannot tell the drifts of {', '.join(drifting)} apart"
            yield f"states.{drifting[-1]}.drift: {cause}"


def _growth(definition: Definition, system: System) -> float:
    """Gives it for a linear system whose factors rest on constants alone, and otherwise 1."""
    size, instant = len(system.members), Instant(definition.formulas, {}, np.zeros(definition.formulas.size))
    factors = [system.for_all(each) for each in system.inputs[: size**2]]
    if system.tape or not (definition.horizon and all(map(instant.knows, factors))):
        return 1.0
    matrix = np.nan_to_num([instant[each].flat[0] for each in factors]).reshape(size, size)
    hours = definition.horizon.step * definition.horizon.steps / HOUR
    return float(np.exp(min(np.linalg.eigvals(matrix).real.max() * hours, 700)))


def _of_ramps(file: ProblemFile) -> Iterator[str]:
    """A device's `diff` leaves slot 0 free of the last plan."""
    definition, sources = file.definition, {each.source for each in file.devices.values()}
    graph, terms = definition.formulas.graph, definition.derived_terms
    sent = {graph.number(terms[name]): name for name in sources & terms.keys()}
    sent |= {
        number: str(node.detail)
        for number, node in enumerate(graph.nodes)
        if node.kind == "name" and node.detail in sources
    }
    found = {
        name: sent[graph.inputs[number][0]]
        for name, relation in (definition.formulas.relations if definition.horizon and sent else ())
        for number in graph.plan((graph.number(relation.excess),))
        if (node := graph.nodes[number]).kind == "diff"
        and graph.inputs[number][0] in sent
        and node.detail == time_axis(node.operands[0].shape, definition.horizon)
    }
    for name, device in found.items():
        yield f"constraints.{name}: diff({device}) does not bind from one plan to the next; move({device}) does"


def _of_variables(definition: Definition) -> Iterator[str]:
    for name, domain in definition.domains.items():
        lower, upper, _ = definition.variables[name]
        known = domain.least is not None and not (domain.lower or domain.upper)
        if known and (np.maximum(-lower, upper) < domain.least).all():
            yield f"variables.{name}: least lies beyond its bounds, so it is always 0"


def _of_device(device: Device, definition: Definition) -> Iterator[str]:
    example = device.example()
    if device.template.lstrip().startswith("{") and not device.template.startswith("{value}") and not _is_json(example):
        yield f"its payload looks like JSON but is not: {example.decode()[:100]}"
    if device.derived:
        return
    name = next(name for name, (place, _) in definition.formulas.places.items() if device.column < place.stop)
    domain, (lower, upper) = definition.domains[name], definition.bounds[:, device.column]
    lower, upper = -np.inf if domain.lower else lower, np.inf if domain.upper else upper
    if fallback := device.fallback:  # 0 often stands for off, whatever the bounds
        in_gap = in_gaps(np.full(len(definition.labels), fallback), definition.pieces)[device.column]
        if in_gap or not lower <= fallback <= upper:
            yield f"its fallback of {fallback:g} is no value that {name} can take"
    whole = definition.variables[name].integer and upper - lower < limits.VALUES
    values = domain.values or (np.arange(np.ceil(lower), np.floor(upper) + 1) if whole else ())
    if device.words and (bare := [f"{value:g}" for value in values if value not in device.words.values()]):
        yield f"it has no word for {', '.join(bare[:8])}, and is then sent a number"


def _is_json(payload: bytes) -> bool:
    try:
        json.loads(payload)
    except ValueError:
        return False
    return True
