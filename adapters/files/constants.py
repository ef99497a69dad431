"""A problem file's constants, some of which come from tables of data."""

from pathlib import Path

from streamdmo.arrays import Value
from streamdmo.model.checks import DefinitionError
from streamdmo.model.expressions.terms import describe

from ..errors import UserError
from ..feeds.constants import Sheet
from ..text import beside
from .constant_table import ConstantTable
from .tables import ProblemTables


def read_constants(tables: ProblemTables, folder: Path) -> tuple[dict[str, Value], dict[str, str]]:
    """Their values, and for those from a file, their origins in words."""
    found, origins, sheets = dict[str, Value](), dict[str, str](), dict[tuple[str | None, ...], Sheet]()
    filed = [each for each in tables.constants.values() if isinstance(each, ConstantTable) and each.file]
    for name, table in tables.constants.items():
        if name in tables.fitted:
            continue
        if not (isinstance(table, ConstantTable) and table.file):
            value = table.value if isinstance(table, ConstantTable) else table
            assert value is not None
            found[name] = value if value.ndim else float(value)
            continue
        path, how = beside(folder, table.file), (table.file, table.decimal, table.encoding)
        try:
            if how not in sheets:
                columns = [each.column for each in filed if each.file == table.file and each.column]
                sheets[how] = Sheet(path, columns, table.decimal, table.encoding)
            values, first, last = sheets[how].column(table.column, table.unit) if table.column else sheets[how].matrix()
        except UserError as error:
            raise DefinitionError(f"constants.{name}", error) from None
        found[name] = values
        origins[name] = f"{name} is {describe(values.shape)} from {path}, line {first} to {last}"
    return found, origins
