"""Keeps released names importable that a module no longer has a use for."""

from collections.abc import Callable, Mapping


def still_offering(names: Mapping[str, object]) -> Callable[[str], object]:
    """A module's `__getattr__`."""

    def look_up(name: str) -> object:
        if name.startswith("_") or name not in names:
            raise AttributeError(f"the module has no attribute {name!r}")
        return names[name]

    return look_up
