"""The flags that close a backtest's loop: which values give the next slot's parameters, and the objectives' totals."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array
from streamdmo.control.journal import Feedback
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.compiler import names_in
from streamdmo.model.expressions.terms import Shape, describe
from streamdmo.names import quoted, unknown

from ..errors import UserError, Warn
from ..files.expressions import names_behind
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


def closed_loop(file: ProblemFile, feedback: Sequence[str], warn: Warn) -> list[str]:
    """Adds a `--feedback` for each part's `now` and each state's `measured`, unless one is given for its parameter."""
    definition, found = file.definition, dict.fromkeys((text.partition("=")[0].strip() for text in feedback), "")
    for key, text, sources in _sensed(definition):
        while (text := text.strip()) in definition.derived and text not in file.tables.parameters:
            text = definition.derived[text]
        if text in found or not (read := _inputs_of(file, text)) - found.keys():
            continue
        if text in file.tables.parameters and len(sources) == 1:
            found[text] = f"{text}={sources[0]}"
        else:
            cause = (
                f"it could follow from {' or '.join(sources) or 'nothing'}"
                if text in read
                else "it is no plain parameter"
            )
            remedy = f"derive the next {min(read - found.keys())}, and name that with --feedback"
            found |= dict.fromkeys(read - found.keys(), "")
            warn(f"--closed-loop leaves {key} as it was recorded, since {cause}; {remedy}")
    return [*feedback, *filter(None, found.values())]


def _sensed(definition: Definition) -> Iterator[tuple[str, str, list[str]]]:
    """Gives each key that tells how the plant stands, its expression, and the values that might tell that next."""
    yield from (
        (f"states.{name}.measured", each.measured, [name]) for name, each in definition.states.items() if each.measured
    )
    for name in (each for each in definition.expected if each.endswith(".now") and each in definition.derived):
        reads, part = definition.formulas.read_by(definition.derived_terms[name]), name.removesuffix("now")
        sources = [
            own
            for own, term in definition.shown_terms.items()
            if own.startswith(part)
            and term.degree
            and reads <= definition.formulas.read_by(term)
            and definition.time_axis(own, term.shape) is not None
        ]
        yield f"parts.{name}", name, [own for own in sources if own == part + "level"] or sources


def _inputs_of(file: ProblemFile, text: str) -> set[str]:
    """Gives the sensors that an expression reads. What is remembered follows by itself."""
    names = {*names_in(text), *names_behind(file.document, [f"derived.{each}" for each in names_in(text)])}
    return {name for name, table in file.tables.parameters.items() if name in names and not table.remembers}


def _link(flag: str, text: str, kind: str, shapes: Mapping[str, Shape]) -> tuple[str, Link]:
    if not (match := LINK.fullmatch(text.strip())):
        raise UserError(f"{flag}: expected {kind.upper()}=VALUE or {kind.upper()}=VALUE[0], not {quoted(text)}")
    name, source, index = match.groups()
    if name not in shapes:
        raise UserError(f"{flag}: {unknown(kind, name, shapes)}")
    return name, Link(f"{flag} {name}", source, tuple(map(int, index.split(","))) if index else (), shapes[name])
