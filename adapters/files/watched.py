"""The expressions that only the controller works out: memory, the baseline, and the standing of devices."""

import numpy as np

from streamdmo.control.inputs import spared_inputs
from streamdmo.control.journal import PERIODS
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.terms import NOT_GIVEN, describe
from streamdmo.model.horizon import in_first_slot
from streamdmo.names import unknown

from .tables import ProblemTables


def watched(tables: ProblemTables) -> dict[str, str]:
    """By key."""
    found = {}
    deadlines = [name for name, table in tables.parameters.items() if table.read == "until"]
    for name, table in tables.parameters.items():
        key = f"parameters.{name}"
        if not tables.horizon and (table.since is not None or table.remembers in ("highest", "past")):
            culprit = "since" if table.since is not None else table.remembers
            raise DefinitionError(f"{key}.{culprit}", "it needs a [horizon]")
        if table.since is not None and table.since not in (*PERIODS, *deadlines):
            if table.since.isidentifier() and table.since not in (*tables.parameters, *tables.derived):
                cause = unknown('period or read = "until" parameter', table.since, [*PERIODS, *deadlines])
                raise DefinitionError(f"{key}.since", cause)
            found[f"{key}.since"] = table.since
        if table.session is not None:
            found[f"{key}.session"] = table.session
        if table.meter and table.meter.unless is not None:
            found[f"{key}.meter.unless"] = table.meter.unless
        if table.remembers:
            found[f"{key}.{table.remembers}"] = getattr(table, table.remembers)
    for section in ("variables", "derived"):
        for name, table in getattr(tables, section).items():
            texts = {key: getattr(table, key, None) for key in ("enabled", "actual", "possible")}
            found |= {f"{section}.{name}.{key}": text for key, text in texts.items() if text is not None}
    for name, value in tables.baseline.items():
        if not tables.horizon:
            raise DefinitionError("baseline", "savings are counted slot by slot, so it needs a [horizon]")
        if name not in (known := [*tables.variables, *(key for key, each in tables.derived.items() if each.value)]):
            raise DefinitionError("baseline", unknown("variable or derived value", name, known))
        found[f"baseline.{name}"] = str(value)
    return found


def check_watched(definition: Definition) -> None:
    """Without a horizon, a vector's first element is its slot 0."""
    for key, term in definition.watched_terms.items():
        section, _, kind = key.rpartition(".")
        if key.startswith("baseline."):
            _check_baseline(key, definition)
            continue
        name, shape = section.partition(".")[2], in_first_slot(np.empty(term.shape), definition.horizon).shape
        if kind in ("since", "actual", "possible") and term.degree:
            raise DefinitionError(key, NOT_GIVEN)
        if kind == "possible" and name not in definition.derived:
            raise DefinitionError(key, f"it tells what {name} can be, so that must be an expression")
        if kind in ("enabled", "actual", "possible"):  # their sizes go by the devices
            continue
        own = definition.parameter_shapes.get(name, ())  # a meter's `unless` is no parameter's own
        wanted = own if kind in ("total", "highest", "lasted") else own[1:] if kind == "past" else ()
        wanted = own[-1:] if kind in ("since", "session") and shape == own[-1:] else wanted
        if shape != wanted and (wanted or (definition.horizon and np.prod(shape) > 1)):
            raise DefinitionError(key, f"in a slot it gives {describe(shape)}, not {describe(wanted)}")


def check_optional(tables: ProblemTables, definition: Definition) -> None:
    spared = spared_inputs(definition, tuple(tables.optional))
    for part in tables.optional:
        own = [name for name, table in tables.parameters.items() if spared.get(name) == part and not table.remembers]
        if not own:
            cause = "no input is read by this part alone, so nothing could take it out"
            raise DefinitionError(f"parts.{part}.optional", cause)


def _check_baseline(key: str, definition: Definition) -> None:
    name = key.removeprefix("baseline.")
    value = in_first_slot(np.empty(definition.watched_terms[key].shape), definition.horizon)
    if name not in (*definition.variables, *definition.derived):
        raise DefinitionError(key, "the baseline states it, so it must stay")
    if value.size not in (1, count := len(definition.elements_in_first_slot(name))):
        raise DefinitionError(key, f"in a slot it gives {describe(value.shape)}, but {name} has {count}")
