"""Which inputs the site can do without: those that only read a device back, and those of one optional part."""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from ...model.definition import Definition
from ...model.expressions.compiler import names_in
from ...model.fleets import split_label

SITE, READ_BACK = "the site", "read back"  # readers that no part can be named after


def is_within(name: str, part: str) -> bool:
    return name.startswith(part + ".")


@lru_cache(maxsize=8)
def spared_inputs(definition: Definition, optional: tuple[str, ...]) -> Mapping[str, str | None]:
    """Gives each such parameter with its optional part, or with None if only an `actual` reads it."""
    readers: dict[str, set[str]] = {}
    waiting = [(_reader(key, definition, optional), text) for key, text in _roots(definition, optional)]
    if not (optional or any(reader == READ_BACK for reader, _ in waiting)):
        return {}
    while waiting:
        reader, text = waiting.pop()
        for name in names_in(text):
            if _owner(name, optional) in (SITE, reader) and reader not in readers.setdefault(name, set()):
                readers[name].add(reader)
                waiting += [(reader, text) for text in _texts(definition, name)]
    wholes = {name: split_label(name)[0] for name in definition.parameter_shapes}
    found = {name: readers[whole] - {READ_BACK} for name, whole in wholes.items() if readers.get(whole)}
    return {name: min(parts, default=None) for name, parts in found.items() if len(parts) < 2 and SITE not in parts}


def _texts(definition: Definition, name: str) -> list[str]:
    if name in definition.states:
        return list(definition.states[name].texts.values())
    return [definition.derived[name]] if name in definition.derived else []


def _roots(definition: Definition, optional: Collection[str]) -> Iterator[tuple[str, str]]:
    """Gives the expressions that count by themselves, by key. A derived value counts for whatever reads it."""
    yield from (
        (f"objectives.{name}", text) for name, (text, _) in definition.objectives.items() if isinstance(text, str)
    )
    yield from ((f"constraints.{name}", text) for name, text in definition.constraints.items())
    yield from ((f"constraints.{name}", text) for name, text in definition.shares.items())
    yield from (each for each in definition.watched.items() if not each[0].endswith((".possible", ".unless")))
    for name in (name for name in definition.derived_terms if _owner(name, optional) != SITE):
        yield from ((f"derived.{name}", text) for text in _texts(definition, name))
    yield from ((f"derived.{name}", name) for name in definition.sent)
    for name, domain in definition.domains.items():
        yield from ((f"variables.{name}", text) for text in domain.texts.values())


def _reader(key: str, definition: Definition, optional: Collection[str]) -> str:
    section, _, name = key.partition(".")
    if key not in definition.watched:
        return _owner(name, optional)
    if section != "baseline" and name.endswith(".actual"):
        return READ_BACK
    return _owner(name if section == "baseline" else name.rpartition(".")[0], optional)


def _owner(name: str, optional: Collection[str]) -> str:
    while "." in name:
        if (name := name.rpartition(".")[0]) in optional:
            return name
    return SITE
