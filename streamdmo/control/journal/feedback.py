"""What a backtest takes from the journal in place of a plant: the next parameters, and totals of its own choosing."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array, Value
from ...model.definition import Definition
from ...model.durations import ELAPSED
from ...model.expressions.instant import Instant
from ...model.horizon import HOUR
from .realized import Realized
from .reckoner import Reckoner
from .span import Span

TOTAL, SLOTS = (
    "total ",
    "of slots",
)  # the totals' accounts, and that of the slots in them, have names that are no user's


class Link(Protocol):
    @property
    def source(self) -> str:
        """A variable or a derived value."""

    def value(self, values: Mapping[str, Array]) -> Array:
        """Picks its number from the source's."""


class Feedback(NamedTuple):
    parameters: Mapping[str, Link] = {}
    totals: Mapping[str, Link] = {}  # by objective
    realized: Realized | None = None  # which is told of each slot
    wants_baseline: bool = True  # otherwise the books repeat what was carried out in its place

    @property
    def sources(self) -> list[str]:
        return [link.source for link in (*self.parameters.values(), *self.totals.values())]

    def of_expressions(self, definition: Definition) -> "Feedback":
        """Keeps only the parameters that need no call of a Python model."""
        known = {*definition.variables, *definition.derived_terms}
        return Feedback({name: link for name, link in self.parameters.items() if link.source in known})

    def openings(self, reckoner: Reckoner, span: Span, opened: Collection[str]) -> dict[str, tuple[str, Value]]:
        """Gives the kind and first value of the accounts that are new. They open once every input has a value."""
        if span.stale or TOTAL + SLOTS in opened or not self.sources:
            return {}
        found: dict[str, tuple[str, Value]] = {TOTAL + name: ("total", 0.0) for name in (SLOTS, *self.totals)}
        for name, link in self.parameters.items():
            reads = _reads(reckoner, link)
            found[name] = (
                "total" if ELAPSED in reads else "mean" if name in reads else "last",
                span.parameters.get(name, 0.0),
            )
        return found

    def rates(self, reckoner: Reckoner, span: Span, instant: Instant, fed: Mapping[str, Value]) -> dict[str, Array]:
        """A value that is written with `duration` is for the rest of its slot, and any other for a whole one."""
        definition, horizon = reckoner.definition, reckoner.definition.horizon
        if not self.sources or not reckoner.reads <= instant.parameters.keys():
            return {}
        whole = horizon.step / HOUR if horizon else 1.0
        left = whole - (span.start - span.slot) / HOUR if horizon else 1.0
        values, rates = _values(definition, instant, self.sources), {}
        for name, link in self.parameters.items() if values else ():
            if name in fed:
                is_timed = ELAPSED in _reads(reckoner, link)
                rates[name] = (link.value(values) - fed[name]) / left if is_timed else link.value(values)
        if self.totals:
            is_counted = values and not span.stale and reckoner.meters <= {*span.read, *span.awaited}
            rates[TOTAL + SLOTS] = np.array(1 / whole if is_counted else 0.0)
            for name, link in self.totals.items():
                hours = left if ELAPSED in _reads(reckoner, link) else whole
                rates[TOTAL + name] = link.value(values) / hours if is_counted else np.zeros(())
        return rates


def _reads(reckoner: Reckoner, link: Link) -> set[str]:
    term = reckoner.definition.derived_terms.get(link.source)
    return reckoner.formulas.read_by(term) if term else set()


def _values(definition: Definition, instant: Instant, sources: list[str]) -> dict[str, Array]:
    """Gives nothing if a Python model fails, which the controller reports."""
    found = {name: instant.variable(name) for name in definition.variables.keys() & sources}
    found |= {name: instant[definition.derived_terms[name]] for name in definition.derived_terms.keys() & sources}
    try:
        return found if found.keys() >= {*sources} else definition.derive(instant.x, instant.parameters) | found
    except Exception:
        return {}
