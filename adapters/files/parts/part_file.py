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
from ..tables import Baseline, DerivedTable, PartTable, VariableTable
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
    constraints: dict[str, Constraint] = {}


class PartTables(Additions):
    """A streamdmo part."""

    arguments: dict[str, ArgumentTable] = {}
    parts: dict[str, PartTable] = {}
    baseline: Baseline = {}
    given: dict[str, Additions] = {}  # by argument, entries that are added or replaced if it is given

    @model_validator(mode="after")
    def _arguments_have_names_of_their_own(self) -> Self:
        for name in self.arguments:
            if name in PartTable.model_fields:
                raise ValueError(f"arguments.{name}: every part has a key of this name; choose another")
            if name in (*self.variables, *self.constants, *self.parameters, *self.derived, *self.parts):
                raise ValueError(f"arguments.{name}: the name is used twice")
        if strays := self.given.keys() - self.arguments.keys():
            raise ValueError(f"given: {unknown('argument', min(strays), self.arguments)}")
        return self


class PartFile(NamedTuple):
    path: Path
    tables: PartTables
    document: dict[str, Any]  # as it is written

    def for_arguments(self, names: Collection[str]) -> "PartFile":
        """Adds what these arguments bring with them."""
        document = dict(self.document)
        for additions in (each for name, each in self.document.get("given", {}).items() if name in names):
            document |= {section: document.get(section, {}) | entries for section, entries in additions.items()}
        return (
            self
            if document == self.document
            else PartFile(self.path, checked(PartTables, document, self.path), document)
        )


def find_part(kind: str, folder: Path) -> Path:
    if kind.endswith(".toml") or "/" in kind:
        return beside(folder, kind).resolve()
    if kind not in (kinds := sorted(path.stem for path in FOLDER.glob("*.toml"))):
        raise UserError(unknown("kind", kind, [*kinds, *(f"./{path.name}" for path in folder.glob("*.toml"))]))
    return FOLDER / f"{kind}.toml"


def read_part(path: Path) -> PartFile:
    document = read_toml(path)
    return PartFile(path, checked(PartTables, document, path), document)
