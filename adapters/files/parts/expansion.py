"""Writes a problem file's parts out as plain tables. All that a part names gets its name and a dot in front.

An argument becomes a constant, or a hidden derived value. So a part sees nothing of the file but its arguments.
"""

import keyword
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from streamdmo import limits
from streamdmo.control.devices import PLACEHOLDER
from streamdmo.control.journal import PERIODS
from streamdmo.model.checks import DefinitionError, blamed_on
from streamdmo.model.derived import Expected
from streamdmo.model.expressions.compiler import renamed
from streamdmo.model.fleets import fleet_of
from streamdmo.model.horizon import CLOCK_NAMES
from streamdmo.names import quoted, unknown

from ...errors import UserError, explain
from ...fields import HORIZON, lengths_in
from ...text import beside
from ..constant_table import Argument, ConstantTable
from ..device_keys import DeviceKeys
from ..expressions import EXPRESSION_KEYS, names_behind
from ..tables import PartTable, checked_count, flattened
from .part_file import PartFile, find_part, read_part

NAMING = ("constants", "variables", "parameters", "derived", "states")
DEVICE, DEVICE_KEYS = "power", DeviceKeys.model_fields.keys()
OPTIONAL, COUNT = "optional", "count"
RESOLUTION = f"{DEVICE}.resolution"  # the step to which what a device is sent is rounded
OF_HORIZON = ("dt", "ahead", "duration")
Document = dict[str, Any]


class Expansion:
    def __init__(self, document: Document) -> None:
        """The document has passed as a problem file."""
        self.document = {key: {**each} if isinstance(each, dict) else each for key, each in document.items()}
        self.expected: dict[str, Expected] = {}  # by each argument's full name
        self.kinds: dict[str, str] = {}  # by each part's
        self._own = {name: section for section in NAMING for name in document.get(section, ())}
        self._aliases: dict[str, str] = {}  # arguments that are just a name
        self._read, self.paths = cache(read_part), set[Path]()  # of the parts' files
        self._counts: dict[str, int | str] = {}  # of the fleets

    def write_out(self, folder: Path) -> None:
        if "baseline" in self.document:
            self.document["baseline"] = flattened(self.document["baseline"])
        for name, given in self.document.pop("parts", {}).items():
            self._add(name, given, folder, ())

    def blamed(self, error: DefinitionError) -> DefinitionError:
        """A mistake in what was written out, told by the keys that the file has."""
        section, _, rest = error.key.partition(".")
        owners = [name for name in self.kinds if rest.startswith(name + ".")]
        if not owners or section not in (*NAMING, "constraints", "baseline") or rest in self._own:
            return error
        inside = rest.removeprefix((name := max(owners, key=len)) + ".")
        if rest in self.expected and section != "constraints":
            return DefinitionError(f"parts.{rest}", error.cause)
        if section == "states" and f"{name}.{(key := inside.rpartition('.')[2])}" in self.expected:
            return DefinitionError(f"parts.{name}.{key}", error.cause)
        if (key := inside.removeprefix(DEVICE + ".")) in DEVICE_KEYS:
            return DefinitionError(f"parts.{name}.{key}", error.cause)
        return DefinitionError(f"parts.{name}", f"in {self.kinds[name]}, {section}.{inside}: {error.cause}")

    def _add(self, name: str, given: Document, folder: Path, within: tuple[Path, ...]) -> None:
        part = self._open(name, given["kind"], folder, within).for_arguments(given)
        rename = self._renaming(name, part)
        self._add_arguments(name, given, part, folder, rename)
        keys = {key: value for key, value in given.items() if key not in part.tables.arguments}
        device = {key: value for key, value in keys.items() if key in DEVICE_KEYS}
        if not isinstance(is_optional := keys.get(OPTIONAL, False), bool):
            raise DefinitionError(f"parts.{name}.{OPTIONAL}", f"expected true or false, not {quoted(is_optional)}")
        if COUNT in keys:
            self._add_fleet(
                name,
                keys[COUNT],
                {key: each.shape or "any" for key, each in part.tables.arguments.items() if key in given},
            )
        count = self._counts.get(fleet_of(name + ".", self._counts) or "")
        if is_optional:
            self.document[OPTIONAL] = [*self.document.get(OPTIONAL, ()), name]
        if (sending := device.keys() - {"unit"}) and DEVICE not in (*part.tables.variables, *part.tables.derived):
            cause = f"this goes to a part's {DEVICE}, and {given['kind']} has none"
            raise DefinitionError(f"parts.{name}.{min(sending)}", cause)
        if RESOLUTION in str(part.document):
            step = 10.0 ** -given["decimals"] / abs(given.get("scale") or 1) if "decimals" in given else 0.0
            self._put("constants", f"{name}.{RESOLUTION}", step)
        for section in (*NAMING, "constraints"):
            for key, entry in part.document.get(section, {}).items():
                with blamed_on(f"{section}.{name}.{key}"):
                    entry = self._entry(section, entry, part.path.parent, rename, device.get("unit"))
                if key == DEVICE and section in ("variables", "derived"):
                    entry = ({"value": entry} if isinstance(entry, str) else entry) | device
                    _check_device(name, entry)
                if count and section in ("variables", "parameters"):
                    entry = _for_many(f"{section}.{name}.{key}", entry, count)
                self._put(section, f"{name}.{key}", entry)
        for key, value in part.tables.baseline.items():
            with blamed_on(f"baseline.{name}.{key}"):
                self.document.setdefault("baseline", {}).setdefault(f"{name}.{key}", renamed(str(value), rename))
        for key, inner in part.document.get("parts", {}).items():
            with blamed_on(f"parts.{name}.{key}"):
                inner = self._entry("parts", inner, part.path.parent, rename, device.get("unit"))
            self._add(f"{name}.{key}", inner, part.path.parent, (*within, part.path))
        self._note_givens(name, part)

    def _add_fleet(self, name: str, count: Any, arguments: Mapping[str, str]) -> None:
        try:
            checked_count(count)
        except ValueError as error:
            raise DefinitionError(f"parts.{name}.{COUNT}", error) from None
        if outer := fleet_of(name, self._counts):
            raise DefinitionError(f"parts.{name}.{COUNT}", f"it is inside {outer}, which is many already")
        self._counts[name] = count = self._aliases.get(count, count)
        self._put("fleets", name, {COUNT: count, "arguments": arguments})

    def _open(self, name: str, kind: str, folder: Path, within: tuple[Path, ...]) -> PartFile:
        last = name.rpartition(".")[2] if within else name
        if not last.isidentifier() or keyword.iskeyword(last) or name == HORIZON:
            raise DefinitionError("parts", f"{quoted(last)} cannot name a part: use letters, digits and _")
        if name in self._own:
            raise DefinitionError(f"parts.{name}", f"the name is already used in [{self._own[name]}]")
        if len(self.kinds) >= limits.PARTS:
            raise DefinitionError("parts", f"they are past the limit of {limits.PARTS:,}; give like ones a count")
        self.kinds[name] = kind
        try:
            if (path := find_part(kind, folder)) in within:
                raise UserError(f"{path.name} includes itself")
            self.paths.add(path)
            return self._read(path)
        except UserError as error:
            raise DefinitionError(f"parts.{name}.kind", error) from None

    def _renaming(self, name: str, part: PartFile) -> Callable[[str], str]:
        local = {key for section in ("arguments", "parts", *NAMING) for key in part.document.get(section, ())}

        def rename(word: str) -> str:
            if word in local or word not in ("pi", HORIZON, *OF_HORIZON, *CLOCK_NAMES):
                return f"{name}.{word}"
            if word == "pi":
                return word if word not in self._own else "3.141592653589793"
            if HORIZON not in self.document:
                raise DefinitionError(
                    f"parts.{name}", "it plans over time, so it needs a [horizon], with step and steps"
                )
            if word in CLOCK_NAMES and word in self._own:
                raise DefinitionError(f"parts.{name}", f"it needs the horizon's {word}; give this file's another name")
            return f"{HORIZON}.{word}" if word in self._own and word != HORIZON else word

        return rename

    def _add_arguments(
        self, name: str, given: Document, part: PartFile, folder: Path, rename: Callable[[str], str]
    ) -> None:
        declared = part.tables.arguments
        if strays := [key for key in given if key not in (*declared, *DEVICE_KEYS, OPTIONAL, COUNT, "kind")]:
            raise DefinitionError(
                f"parts.{name}", unknown("argument", strays[0], [*declared, *DEVICE_KEYS, OPTIONAL, COUNT])
            )
        for key, table in declared.items():
            full, default = f"{name}.{key}", part.document["arguments"][key].get("default")
            if key not in given and default is None:
                required = ", ".join(each for each in declared if declared[each].default is None)
                raise DefinitionError(f"parts.{full}", f"this is required; {given['kind']} needs {required}")
            self.expected[full], value = Expected(table.shape, table.min, table.max), given.get(key, default)
            try:
                _arguments().validate_python(value)
                if isinstance(value, bool) and not isinstance(default, bool):
                    raise DefinitionError(
                        f"parts.{full}", f"expected a number, a list or an expression, not {str(value).lower()}"
                    )
            except ValidationError as error:
                raise DefinitionError(f"parts.{full}", explain(error, ConstantTable)) from None
            if not isinstance(value, str):
                value = int(value) if isinstance(value, bool) else value
                self._put("constants", full, located(value, folder if key in given else part.path.parent))
                continue
            with blamed_on(f"derived.{full}"):
                text = value.strip() if key in given else renamed(value, rename)
                possible = {"possible": renamed(table.possible, rename)} if table.possible else {}
            self._put("derived", full, {"value": text, "hidden": True, **possible})
            if all(map(str.isidentifier, text.split("."))):
                self._aliases[full] = self._aliases.get(text, text)

    def _entry(self, section: str, entry: Any, folder: Path, rename: Callable[[str], str], unit: str | None) -> Any:
        """One of a part's own, in the file's names."""
        if isinstance(entry, str):
            return renamed(entry, rename)
        if not isinstance(entry, dict):
            return entry
        entry = located({**entry}, folder)
        arguments = entry.keys() - PartTable.model_fields.keys() if section == "parts" else ()
        for key in {*EXPRESSION_KEYS, *arguments} & entry.keys():
            if isinstance(entry[key], str) and not (key == "since" and entry[key] in PERIODS):
                entry[key] = renamed(entry[key], rename)
        if isinstance(meter := entry.get("meter"), dict) and isinstance(meter.get("unless"), str):
            entry["meter"] = meter | {"unless": renamed(meter["unless"], rename)}
        if "since" in entry and section == "parameters":
            source = self._aliases.get(entry["since"])
            entry["since"] = source if source and source not in PERIODS else entry["since"]
        if "size" in entry and section != "parts":
            entry["size"] = self._size(entry["size"], rename)
        if "payload" in entry:
            entry["payload"] = PLACEHOLDER.sub(
                lambda place: place[0] if place[1] in (None, "index") else f"{{{rename(place[1])}}}", entry["payload"]
            )
        if "{unit}" in entry.get("unit", ""):
            if unit:
                entry["unit"] = entry["unit"].replace("{unit}", unit)
            else:
                del entry["unit"]
        return entry

    def _size(self, size: Any, rename: Callable[[str], str]) -> Any:
        if isinstance(size, list):
            return [self._size(each, rename) for each in size]
        return self._aliases.get(rename(size), rename(size)) if isinstance(size, str) else size

    def _put(self, section: str, name: str, entry: Any) -> None:
        if name in self.document.setdefault(section, {}):
            raise DefinitionError(f"{section}.{quoted(name)}", "a part has this name already")
        self.document[section][name] = entry

    def _note_givens(self, name: str, part: PartFile) -> None:
        """An argument that a bound rests on cannot depend on the variables."""
        bounds = [
            f"variables.{name}.{key}.{end}" for key in part.tables.variables for end in ("lower", "upper", "least")
        ]
        own = {f"{name}.{key}" for key in part.tables.arguments}
        for argument in names_behind(self.document, bounds, ends=own) & own:
            self.expected[argument] = self.expected[argument]._replace(is_given=True)


def _for_many(key: str, entry: Document, count: int | str) -> Document:
    """Gives a variable or a parameter its last axis. A list of its own is then a column."""
    lists = {
        own: value
        for own in ("lower", "upper", "least", "initial", "fallback")
        if isinstance(value := entry.get(own), list)
    }
    size = entry.get("size") or next(map(len, lists.values()), None)
    if len(lengths_in(size)) > 1 or any(np.ndim(each) > 1 for each in lists.values()):
        raise DefinitionError(key, "it is a matrix, so the part cannot have a count")
    columns = {own: [[each] for each in value] for own, value in lists.items()}
    return entry | columns | {"size": count if size is None else [*lengths_in(size), count]}


def _check_device(name: str, entry: Document) -> None:
    try:
        DeviceKeys.model_validate({key: value for key, value in entry.items() if key in DEVICE_KEYS})
    except ValidationError as error:
        is_of_key, cause = bool(error.errors()[0]["loc"]), explain(error, DeviceKeys)
        key, _, rest = cause.partition(": ")
        raise DefinitionError(
            f"parts.{name}.{key}" if is_of_key else f"parts.{name}", rest if is_of_key else cause
        ) from None


@cache
def _arguments() -> TypeAdapter[Any]:
    return TypeAdapter(Argument)


def located(entry: Any, folder: Path) -> Any:
    """A path holds wherever it is written."""
    if isinstance(entry, dict) and isinstance(entry.get("meter"), dict):
        return entry | {"meter": located(entry["meter"], folder)}
    keys = [key for key in ("file", "history") if isinstance(entry, dict) and isinstance(entry.get(key), str)]
    return entry | {key: str(beside(folder, entry[key]).absolute()) for key in keys} if keys else entry
