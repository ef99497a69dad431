"""The expressions that only the controller works out: what is remembered, and whether a device is enabled."""

import numpy as np

from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.terms import describe
from streamdmo.model.horizon import in_first_slot
from streamdmo.names import unknown

from .tables import ProblemTables

PERIODS = ("day", "week", "month")


def watched(tables: ProblemTables) -> dict[str, str]:
    """By key."""
    found = {}
    deadlines = [name for name, table in tables.parameters.items() if table.read == "until"]
    for name, table in tables.parameters.items():
        key = f"parameters.{name}"
        if not tables.horizon and (table.since is not None or table.remembers in ("highest", "past")):
            raise DefinitionError(
                f"{key}.{'since' if table.since is not None else table.remembers}", "it needs a [horizon]"
            )
        if table.since is not None and table.since not in (*PERIODS, *deadlines):
            cause = unknown('period or read = "until" parameter', table.since, [*PERIODS, *deadlines])
            raise DefinitionError(f"{key}.since", cause)
        if table.remembers:
            found[f"{key}.{table.remembers}"] = getattr(table, table.remembers)
    for section in ("variables", "derived"):
        named = getattr(tables, section).items()
        found |= {f"{section}.{name}.enabled": table.enabled for name, table in named if table.enabled is not None}
    return found


def check_watched(definition: Definition) -> None:
    """Without a horizon, a vector's first element is its slot 0."""
    for key, term in definition.watched_terms.items():
        section, _, kind = key.rpartition(".")
        name, shape = section.partition(".")[2], in_first_slot(np.empty(term.shape), definition.horizon).shape
        wanted = definition.parameter_shapes[name] if kind in ("total", "highest") else ()
        if shape != wanted and (wanted or (definition.horizon and np.prod(shape) > 1)):
            raise DefinitionError(key, f"in a slot it gives {describe(shape)}, not {describe(wanted)}")
