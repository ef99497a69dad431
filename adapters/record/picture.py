"""What the record knows at one time, by section and name; and the differences from which it is put together.

| Section | Holds |
|---|---|
| `inputs`, `forecasts`, `deadlines` | What was heard, in the problem's units |
| `parameters`, `decision`, `values` | What the latest decision rested on, what is said of it, and its slot 0 |
| `sent` | By topic, the last setpoint that the broker took |
| `file` | The units |

`heard`, `readings` and `began`, which marks a start of the daemon, are events, which are in an entry but in no picture.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamdmo.arrays import Array

from .store import Entry

EVENTS = ("heard", "readings", "began")
NUMERIC = ("inputs", "parameters", "values")


class Picture:
    def __init__(self) -> None:
        self.sections: defaultdict[str, dict[str, Any]] = defaultdict(dict)

    def apply(self, entry: Entry) -> None:
        if entry.is_snapshot:
            self.sections.clear()
        for section, named in entry.changes.items():
            for name, change in named.items() if section not in EVENTS else ():
                self._set(section, name, change)

    def update(self, section: str, values: Mapping[str, Any], slack: Mapping[str, Any] = {}) -> dict[str, Any]:
        """Takes all of a section's values, and gives the differences. An element within its `slack` stays as it was."""
        known = self.sections[section]
        changes: dict[str, Any] = dict.fromkeys(known.keys() - values.keys())
        for name, value in values.items():
            if section in NUMERIC:
                changes |= _numeric_change(name, known.get(name), np.asarray(value, float), slack.get(name, 0.0))
            elif known.get(name) != value:
                changes[name] = value
        for name, change in changes.items():
            self._set(section, name, change)
        return changes

    def _set(self, section: str, name: str, change: Any) -> None:
        known = self.sections[section]
        if change is None:
            known.pop(name, None)
        elif section not in NUMERIC:
            known[name] = change
        elif isinstance(change, dict):
            known[name] = known[name].copy()
            known[name].flat[change["at"]] = np.array(change["to"], float)
        else:
            known[name] = np.array(change, float)


def _numeric_change(name: str, old: Array | None, new: Array, slack: Array | float) -> dict[str, Any]:
    """A few elements of many are given by their places."""
    if old is None or old.shape != new.shape:
        return {name: new.tolist()} if new.ndim or np.isfinite(new) else {}
    with np.errstate(invalid="ignore"):
        places = np.flatnonzero(~((np.abs(new - old) <= slack) | ~(np.isfinite(old) | np.isfinite(new))))
    if 2 * len(places) >= new.size:
        return {name: new.tolist() if new.ndim or np.isfinite(new) else None}
    return {name: {"at": places.tolist(), "to": new.flat[places].tolist()}} if len(places) else {}
