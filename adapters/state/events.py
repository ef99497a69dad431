"""From the intake to what is saved of it, and back. Where the problem file was edited meanwhile, the file wins."""

import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from streamdmo.control.inputs import REMEMBERS, Elements, with_elements
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.fleets import resized
from streamdmo.model.horizon import Deadline
from streamdmo.model.ranges import Domain

from ..encoding import encode
from ..files.decision_table import LASTING
from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..filters import Filters
from ..intake.events import Refusal, parse_event
from ..intake.history import Recent, digest
from ..intake.intake import Intake
from .formats import SavedEvents
from .meters import in_progress, meter_key

log = logging.getLogger(__name__)

SAVED_KEYS = 1000  # of the ids and of the messages; it keeps each write small
SOURCE_KEYS = {"initial", "size", "topic", "path", "scale", "offset", "series", "read"}  # a saved value depends on them
SOURCE_KEYS |= {*REMEMBERS, "since", "session"}
WORDING_KEYS = {"words", "decimal_comma"}  # so it does on these, but earlier releases saved no digest of them
METER_KEYS = {"path", "scale", "offset", "read"}
Changes = dict[str, dict[str, Any]]


def file_digests(file: ProblemFile) -> dict[str, str]:
    """Only what the file itself spells out counts, so that a new default in a later release is no edit."""
    tables, keys = file.tables, dict[str, Any]()
    for name, parameter in tables.parameters.items():
        keys[f"parameters.{name}"] = parameter.model_dump(include=SOURCE_KEYS, exclude_unset=True)
        keys[f"wording.{name}"] = parameter.model_dump(include=WORDING_KEYS, exclude_defaults=True)
        if parameter.meter:
            keys[meter_key(name)] = parameter.meter.model_dump(include=METER_KEYS, exclude_unset=True)
    for name, variable in file.definition.variables.items():
        domain = file.definition.domains.get(name, Domain())
        keys[f"bounds.{name}.lower"] = domain.lower or variable.lower
        keys[f"bounds.{name}.upper"] = domain.upper or variable.upper
    keys |= {f"objectives.{name}": list(objective) for name, objective in file.definition.objectives.items()}
    for name, each in tables.constraints.items():
        keys[f"constraints.{name}"] = each if isinstance(each, str) else each.model_dump(exclude_none=True)
    keys |= {f"derived.{name}": text for name, text in file.definition.derived.items()}
    keys |= {f"decision.{key}": value for key, value in tables.decision.model_dump(exclude_unset=True).items()}
    texts = {key: json.dumps(value, sort_keys=True, default=np.ndarray.tolist) for key, value in keys.items()}
    return {key: digest("", text.encode()) for key, text in texts.items()}


def capture(intake: Intake, digests: dict[str, str], connected: bool, memory: Mapping[str, Any]) -> SavedEvents:
    history, to_unix = intake.history, time.time() - time.monotonic()
    return SavedEvents.model_construct(
        changes={section: dict(named) for section, named in history.changes.items()},
        file=digests,
        heard={name: heard + to_unix for name, heard in intake.environment.heard.items()},
        event_id=intake.environment.event_id,
        ids=_last(history.ids),
        retained=dict(history.retained),
        unsure=[*_last(history.earlier), *_last(history.present)],
        filters=sorted(history.filters),
        announced=sorted(history.announced),
        forecasts={name: (each.edges, each.values) for name, each in intake.environment.forecasts.items()},
        deadlines={name: tuple(each) for name, each in intake.environment.deadlines.items()},
        elements={
            name: (each.values.ravel(), each.heard.ravel() + to_unix)
            for name, each in intake.environment.elements.items()
        },
        meters={name: in_progress(each) for name, each in intake.environment.meters.items()},
        unheard=[*filter(intake.environment.is_initial, intake.environment.unheard)],
        memory=dict(memory),
        complete=all(each.complete and len(each.keys) <= SAVED_KEYS for each in history.unsure),
        time=time.time() if connected else intake.away_since + to_unix,
    )


def _last(recent: Recent) -> list[str]:
    return list(islice(reversed(recent.keys), SAVED_KEYS))[::-1]


def restore(
    intake: Intake, saved: SavedEvents, file: ProblemFile, clock: Callable[[], float] = time.time
) -> dict[str, Any]:
    """Gives what the controller is to remember."""
    now, digests = time.monotonic(), file_digests(file)
    edited = {key for key in digests.keys() | saved.file.keys() if digests.get(key) != saved.file.get(key)}
    compared = edited & saved.file.keys()
    edited |= {f"parameters.{name}" for name in file.tables.parameters if f"wording.{name}" in compared}
    changes, overruled = _without(edited, saved.changes)
    if overruled:
        log.warning("the problem file was edited, so it wins over the saved state for %s", ", ".join(overruled))
    intake.tick(now, clock())
    intake.latest_wall = max(intake.latest_wall, saved.time, *saved.heard.values())
    parts = _parts(changes) if _try(intake, changes, now) else ()
    if misfits := [f"{key} ({cause})" for key, part in parts if (cause := _try(intake, part, now))]:
        log.warning("saved state that no longer fits the problem file is dropped: %s", "; ".join(misfits))
    history, environment = intake.history, intake.environment
    timed = {name for name in file.tables.parameters if file.horizon and f"parameters.{name}" not in edited}
    forecasts = {
        name: Timeline(*(np.array(each, float) for each in saved.forecasts[name]))
        for name in saved.forecasts.keys() & timed
    }
    deadlines = {name: _deadline(*saved.deadlines[name]) for name in saved.deadlines.keys() & timed}
    environment = replace(environment, forecasts={**environment.forecasts, **forecasts})
    to_monotonic, shapes = now - time.time(), file.definition.parameter_shapes
    misfits = []
    for name in (name for name in saved.elements.keys() & shapes.keys() if f"parameters.{name}" not in edited):
        values, times = np.array(saved.elements[name], float)
        if len(shapes[name]) == 1:  # a fleet may have gained or lost units
            values = resized(values, np.broadcast_to(environment.parameters.get(name, np.nan), shapes[name]))
            times = resized(
                times, np.full(shapes[name], now - to_monotonic if name in environment.parameters else np.nan)
            )
        if values.size == prod(shapes[name]):
            values, times = values.reshape(shapes[name]), times.reshape(shapes[name])
            environment = with_elements(environment, name, Elements(values, np.minimum(times + to_monotonic, now)))
        else:
            misfits.append(name)
    for name in (name for name, each in deadlines.items() if np.ndim(each.at) == len(shapes[name]) == 1):
        blank = np.full(shapes[name], np.nan), np.zeros(shapes[name], bool)
        deadlines[name] = (
            Deadline(*map(resized, deadlines[name], blank)) if name in environment.elements else deadlines[name]
        )
    misfits += [name for name, each in deadlines.items() if np.shape(each.at) != shapes[name]]
    if misfits:
        log.warning("saved state that no longer fits the problem file is dropped: %s", ", ".join(sorted({*misfits})))
    deadlines = {name: each for name, each in deadlines.items() if name not in misfits}
    environment = environment.but(deadlines=deadlines)
    kept = {
        name
        for name in (*environment.parameters, *forecasts, *deadlines, *environment.elements)
        if f"parameters.{name}" not in edited and name not in misfits
    }
    kept |= {name + METER for name, meter in environment.meters.items() if meter.latest}
    heard = {name: min(saved.heard[name] + to_monotonic, now) for name in saved.heard.keys() & kept}
    unheard = {**environment.unheard, **{name: heard[name] for name in heard.keys() & saved.unheard}}
    intake.environment = environment.but(heard={**environment.heard, **heard}, unheard=unheard, event_id=saved.event_id)
    intake.tick(now, clock())
    intake.environment = replace(intake.environment, revision=0)
    history.ids, history.earlier = Recent(saved.ids), Recent(saved.unsure, saved.complete)
    history.retained, history.filters = saved.retained, history.filters | {*saved.filters}
    history.announced.update(saved.announced)
    # An input that was edited, or has no value, wants its sensors' retained readings again.
    lost = file.tables.parameters.keys() - kept
    sources = [topic for topic, targets in file.sensors.items() if any(name not in kept for name, _ in targets)]
    wanted = Filters([*sources, *(f"{file.root}set/{name}" for name in lost)])
    history.retained = {on: key for on, key in history.retained.items() if not wanted.matching(on)}
    intake.link_lost(min(saved.time + to_monotonic, now))
    accounts = {name: each for name, each in saved.memory.get("accounts", {}).items() if name not in lost}
    if afresh := sorted(saved.memory.get("accounts", {}).keys() & lost):
        log.warning("the problem file was edited, so what was remembered as %s starts afresh", ", ".join(afresh))
    return saved.memory | {"accounts": accounts} if saved.memory else {}


def _deadline(at: Any, daily: Any) -> Deadline:
    return Deadline(np.array(at, float), np.array(daily)) if isinstance(at, list) else Deadline(at, daily)


def _without(edited: set[str], saved: Changes) -> tuple[Changes, list[str]]:
    changes: Changes = {section: {} for section in saved}
    overruled = []
    new_rule = any(key.startswith("decision.") and key.partition(".")[2] not in LASTING for key in edited)
    for section, named in saved.items():
        for name, value in named.items():
            key = f"{section}.{name}"
            if section == "bounds":
                overruled += [f"{key}.{end}" for end in value if f"{key}.{end}" in edited]
                changes[section][name] = {end: bound for end, bound in value.items() if f"{key}.{end}" not in edited}
            elif key in edited or (section == "decision" and new_rule and name not in LASTING):
                overruled.append(key)
            else:
                changes[section][name] = value
    return changes, overruled


def _parts(changes: Changes) -> Iterator[tuple[str, Changes]]:
    """One key at a time, in the order: derived values, other additions, the decision, and removals."""
    singles = [
        (1 if value is None else -1 if section == "derived" else 0, f"{section}.{name}", {section: {name: value}})
        for section, named in changes.items()
        if section != "decision"
        for name, value in named.items()
    ]
    singles += [(0, "decision", {"decision": changes["decision"]})] if "decision" in changes else []
    return ((key, part) for _, key, part in sorted(singles, key=lambda single: single[0]))


def _try(intake: Intake, changes: Changes, now: float) -> Refusal | None:
    try:
        intake.apply(parse_event(encode(changes)), now)
    except Refusal as refusal:
        return refusal
    return None
