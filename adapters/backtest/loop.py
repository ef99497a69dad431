"""What a decision brings about: the next slot's parameters, and its share of each objective's total."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array, Parameters
from streamdmo.model.durations import ELAPSED
from streamdmo.model.expressions.terms import Shape, describe
from streamdmo.names import quoted, unknown

from ..errors import UserError
from ..files.problem_file import ProblemFile

LINK = re.compile(r"([^=]+?)\s*=\s*([\w.]+)(?:\[\s*(-?\d+(?:\s*,\s*-?\d+)?)\s*\])?")


class Link(NamedTuple):
    """From a variable or a derived value."""

    flag: str
    source: str
    element: tuple[int, ...]
    shape: Shape  # of what it feeds

    def value(self, values: Mapping[str, Array]) -> Array:
        """With no index, a value that runs over time gives its first slot."""
        if self.source not in values:
            raise UserError(f"{self.flag}: {unknown('variable or derived value', self.source, values)}")
        whole = values[self.source]
        try:
            part = np.asarray(whole[self.element])
        except IndexError:
            raise UserError(f"{self.flag}: {self.source} has {describe(whole.shape)}, and no such element") from None
        if part.ndim == len(self.shape) + 1:
            if part.ndim == 2 and len({*part.shape}) == 1:
                raise UserError(f"{self.flag}: either axis of {self.source} could be time; derive its first slot")
            part = part[0] if part.shape[1:] == self.shape else part[..., 0]
        if part.shape != self.shape:
            raise UserError(f"{self.flag}: expected {describe(self.shape)}, got {describe(part.shape)}")
        return part


class Loop:
    def __init__(self, file: ProblemFile, feedback: Iterable[str], totals: Iterable[str]) -> None:
        definition, self._tables = file.definition, file.tables.parameters
        shapes = {name: definition.parameter_shapes[name] for name in self._tables}
        self._feedback = dict(_link("--feedback", text, "parameter", shapes) for text in feedback)
        goals: dict[str, Shape] = dict.fromkeys(definition.objectives, ())
        self._shares = dict(_link("--total", text, "objective", goals) for text in totals)
        self.totals = dict.fromkeys(self._shares, 0.0)
        self.decided = self.undecided = 0  # slots
        self._timed = {name for name, term in definition.shown_terms.items() if definition.reads(term, ELAPSED)}
        if not (definition.model and definition.model.derive):  # whose names are known only once it has run
            blank = {name: np.zeros(term.shape) for name, term in definition.shown_terms.items()}
            for link in (*self._feedback.values(), *self._shares.values()):
                link.value(definition.by_name(definition.bounds[0]) | blank)

    @property
    def fed(self) -> Collection[str]:
        return self._feedback.keys()

    def realize(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Count a slot's last decision, if it had one, and give the parameters that follow from it."""
        if not values:
            self.undecided += 1
            return {}
        self.decided += 1
        for name, link in self._shares.items():
            self.totals[name] += float(link.value(values))
        return {name: self._within_range(name, link.value(values)) for name, link in self._feedback.items()}

    def realize_part(self, values: Mapping[str, Array], parameters: Parameters, share: float) -> dict[str, Array]:
        """A decision has stood for a share of what was left of its slot. Only a value in `duration` can count that."""
        timed = self._timed & values.keys()
        for name, link in self._shares.items():
            if link.source in timed:
                self.totals[name] += share * float(link.value(values))
        return {
            name: self._within_range(name, np.asarray((1 - share) * parameters[name] + share * link.value(values)))
            for name, link in self._feedback.items()
            if link.source in timed
        }

    def _within_range(self, name: str, value: Array) -> Array:
        """A plan may pass a limit by its tolerance."""
        table = self._tables[name]
        low, high = -np.inf if table.min is None else table.min, np.inf if table.max is None else table.max
        nearest = np.clip(value, low, high)
        return np.where(np.isclose(value, nearest, 1e-5, 1e-5), nearest, value)


def _link(flag: str, text: str, kind: str, shapes: Mapping[str, Shape]) -> tuple[str, Link]:
    if not (match := LINK.fullmatch(text.strip())):
        raise UserError(f"{flag}: expected {kind.upper()}=VALUE or {kind.upper()}=VALUE[0], not {quoted(text)}")
    name, source, index = match.groups()
    if name not in shapes:
        raise UserError(f"{flag}: {unknown(kind, name, shapes)}")
    return name, Link(f"{flag} {name}", source, tuple(map(int, index.split(","))) if index else (), shapes[name])
