"""Finds and checks the file of one kind of part."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import model_validator

from streamdmo.names import unknown

from ...errors import UserError
from ...fields import Constraint, Table
from ...text import beside
from ..constant_table import Argument, Constant
from ..parameter_table import ParameterTable
from ..tables import Baseline, DerivedTable, PartTable, StateTable, VariableTable
from ..toml import checked, read_toml

FOLDER = Path(__file__).parent


class ArgumentTable(Table):
    default: Argument | None = None
    shape: Literal["number", "slots", "list"] | None = None
    min: float | None = None
    max: float | None = None
    possible: str | None = None


class Additions(Table):
    variables: dict[str, VariableTable] = {}
    constants: dict[str, Constant] = {}
    parameters: dict[str, ParameterTable] = {}
    derived: dict[str, DerivedTable] = {}
    states: dict[str, StateTable] = {}
    constraints: dict[str, Constraint] = {}


class PartTables(Additions):
    """A streamdmo part."""

    arguments: dict[str, ArgumentTable] = {}
    parts: dict[str, PartTable] = {}
    baseline: Baseline = {}
    given: dict[str, Additions] = {}  # by one or more arguments, entries that are added or replaced if any is given

    @model_validator(mode="after")
    def _arguments_have_names_of_their_own(self) -> Self:
        for name in self.arguments:
            if name in PartTable.model_fields:
                raise ValueError(f"arguments.{name}: every part has a key of this name; choose another")
            if name in (*self.variables, *self.constants, *self.parameters, *self.derived, *self.states, *self.parts):
                raise ValueError(f"arguments.{name}: the name is used twice")
        if strays := {name for key in self.given for name in _listed(key)} - self.arguments.keys():
            raise ValueError(f"given: {unknown('argument', min(strays), self.arguments)}")
        return self


class PartFile(NamedTuple):
    path: Path
    tables: PartTables
    document: dict[str, Any]  # as it is written

    def for_arguments(self, names: Collection[str]) -> "PartFile":
        """Adds what these arguments bring with them."""
        document = dict(self.document)
        for additions in (each for key, each in self.document.get("given", {}).items() if _listed(key) & {*names}):
            for one, other in (("derived", "states"), ("states", "derived")):  # either may take the other's place
                if replaced := additions.get(one, {}).keys() & document.get(other, {}).keys():
                    document[other] = {key: each for key, each in document[other].items() if key not in replaced}
            document |= {section: document.get(section, {}) | entries for section, entries in additions.items()}
        return (
            self
            if document == self.document
            else PartFile(self.path, checked(PartTables, document, self.path), document)
        )


def _listed(arguments: str) -> set[str]:
    return {name.strip() for name in arguments.split(",")}


def find_part(kind: str, folder: Path) -> Path:
    if kind.endswith(".toml") or "/" in kind:
        return beside(folder, kind).resolve()
    if kind not in (kinds := sorted(path.stem for path in FOLDER.glob("*.toml"))):
        raise UserError(unknown("kind", kind, [*kinds, *(f"./{path.name}" for path in folder.glob("*.toml"))]))
    return FOLDER / f"{kind}.toml"


def read_part(path: Path) -> PartFile:
    document = read_toml(path)
    return PartFile(path, checked(PartTables, document, path), document)
