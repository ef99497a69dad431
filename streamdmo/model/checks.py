"""What a definition must meet: sound names and bounds, and the limits."""

import ast
import keyword
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import prod

import numpy as np

from .. import limits
from ..arrays import Array
from ..names import quoted
from .expressions import ExpressionError
from .expressions.formulas import Formulas
from .problem import checked_bounds
from .ranges import Domain


class DefinitionError(ValueError):
    """A mistake, with the key that holds it."""

    def __init__(self, key: str, cause: object) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, str(cause)


@contextmanager
def blamed_on(key: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise DefinitionError(key, error) from None


def check_names(names: Mapping[str, Iterable[str]], labels: Mapping[str, Iterable[str]]) -> None:
    """By table: the names that expressions use, and those that are only shown."""
    seen: dict[str, str] = {}
    for table, name in ((table, name) for table, each in names.items() for name in each):
        if not all(map(str.isidentifier, name.split("."))) or unicodedata.normalize("NFKC", name) != name:
            raise DefinitionError(table, f"{quoted(name)} is no name: use letters, digits and _, a letter first")
        for word in filter(keyword.iskeyword, name.split(".")):
            raise DefinitionError(f"{table}.{name}", f"{word!r} is a reserved word; choose another name")
        if seen.setdefault(name, table) != table:
            raise DefinitionError(f"{table}.{name}", f"the name is already used in [{seen[name]}]")
    for table, name in ((table, name) for table, each in labels.items() for name in each):
        if not name.isprintable() or not 0 < len(name) <= limits.NAME_LENGTH:
            cause = f"{quoted(name)} is no name: the limit is 1 to {limits.NAME_LENGTH} printable characters"
            raise DefinitionError(table, cause)


def check_variables(
    variables: Mapping[str, tuple[Array, Array, bool]], domains: Mapping[str, Domain], is_searched: bool = True
) -> None:
    if not variables:
        raise DefinitionError("variables", "there are none; add a [variables.NAME] table with lower and upper")
    count = sum(lower.size for lower, _, _ in variables.values())
    _within(
        "variables",
        count,
        limits.SEARCHED_VARIABLES if is_searched else limits.VARIABLES,
        "variables",
        "use fewer or longer time steps, or fewer units",
    )
    for name, (lower, upper, integer) in variables.items():
        domain = domains.get(name, Domain())
        try:
            if not (domain.lower or domain.upper):
                checked_bounds(np.ravel(lower), np.ravel(upper), integer)
        except ValueError as error:
            raise DefinitionError(f"variables.{name}", error) from None


def check_length(sources: Iterable[object]) -> None:
    length = sum(min(len(str(source)), limits.EXPRESSION_LENGTH) for source in sources)
    _within("expressions", length, limits.TOTAL_EXPRESSION_LENGTH, "characters in all", "write them with vectors")


def is_past_search(formulas: Formulas) -> bool:
    rows = sum(prod(relation.excess.shape) for _, relation in formulas.relations)
    sizes = formulas.size / limits.SEARCHED_VARIABLES, formulas.graph.work / limits.SEARCHED_OPERATIONS
    return max(*sizes, rows / limits.SEARCHED_ROWS) > 1


def check_work(formulas: Formulas, is_searched: bool = True) -> None:
    most_work = limits.SEARCHED_OPERATIONS if is_searched else limits.OPERATIONS
    graph, rows = formulas.graph, Counter[str]()
    if graph.work > most_work:
        dearest = max((node for node in graph.nodes if node.source), key=lambda node: node.work).source
        remedy = f"the dearest term is {quoted(ast.unparse(dearest or ast.Constant(0)))}"
        _within("expressions", graph.work, most_work, "operations for one solution", remedy)
    for name, relation in formulas.relations:
        rows[name] += prod(relation.excess.shape)
    for name, most in rows.most_common(1):
        _within(
            "constraints",
            rows.total(),
            limits.SEARCHED_ROWS if is_searched else limits.CONSTRAINT_ROWS,
            "rows",
            f"{name} has the most, {most:,}",
        )


def _within(key: str, amount: int, limit: int, unit: str, remedy: str) -> None:
    if amount > limit:
        raise DefinitionError(key, f"{amount:,} is past the limit of {limit:,} {unit}; {remedy}")
