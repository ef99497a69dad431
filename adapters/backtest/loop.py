"""The flags that close a backtest's loop: which values give the next slot's parameters, and the objectives' totals."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array
from streamdmo.control.journal import Feedback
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


def feedback_of(file: ProblemFile, feedback: Iterable[str], totals: Iterable[str]) -> Feedback:
    """Reads the flags `--feedback` and `--total`."""
    definition = file.definition
    shapes = {name: definition.parameter_shapes[name] for name in file.tables.parameters}
    fed = dict(_link("--feedback", text, "parameter", shapes) for text in feedback)
    goals: dict[str, Shape] = dict.fromkeys(definition.objectives, ())
    shares = dict(_link("--total", text, "objective", goals) for text in totals)
    if not (definition.model and definition.model.derive):  # whose names are known only once it has run
        blank = {name: np.zeros(term.shape) for name, term in definition.shown_terms.items()}
        for link in (*fed.values(), *shares.values()):
            link.value(definition.by_name(definition.bounds[0]) | blank)
    return Feedback(fed, shares)


def _link(flag: str, text: str, kind: str, shapes: Mapping[str, Shape]) -> tuple[str, Link]:
    if not (match := LINK.fullmatch(text.strip())):
        raise UserError(f"{flag}: expected {kind.upper()}=VALUE or {kind.upper()}=VALUE[0], not {quoted(text)}")
    name, source, index = match.groups()
    if name not in shapes:
        raise UserError(f"{flag}: {unknown(kind, name, shapes)}")
    return name, Link(f"{flag} {name}", source, tuple(map(int, index.split(","))) if index else (), shapes[name])
