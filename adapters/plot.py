"""A front drawn in the terminal, with Braille dots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.text import Text

from streamdmo.indicators import scaled
from streamdmo.names import one_line

DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])  # by row and column within a character
MARGIN = 11


def plot_front(pareto: Mapping[str, Any], width: int, height: int, chosen: Mapping[str, float] | None = None) -> Text:
    """The first objective across and the second up, with the chosen solution as a diamond."""
    names = pareto["objectives"][:2]
    if not pareto["f"]:
        return Text("no front" + "\n" * (height + 2), style="dim")
    if len(names) == 1:
        return Text(f"{one_line(names[0])} = {pareto['f'][0][0]:.6g}", style="cyan")
    f, columns = np.array(pareto["f"])[:, :2], max(width - MARGIN - 2, 10)
    marks = np.array([[chosen[name] for name in names]]) if chosen and chosen.keys() >= set(names) else f[:0]
    both = np.vstack((f, marks))
    across, up = np.rint(scaled(both, both) * (2 * columns - 1, 4 * height - 1)).astype(int).T
    down, cells = 4 * height - 1 - up, np.zeros((height, columns), dtype=int)
    np.bitwise_or.at(cells, (down // 4, across // 2), DOTS[down % 4, across % 2])
    mark = (down[-1] // 4, across[-1] // 2) if len(marks) else None
    low, high = ([f"{value:.5g}" for value in end] for end in (both.min(axis=0), both.max(axis=0)))
    text = Text(f"{one_line(names[1]):>{MARGIN}}\n", style="none", no_wrap=True, overflow="crop")
    for row in range(height):
        text.append(f"{high[1] if row == 0 else low[1] if row == height - 1 else '':>{MARGIN}} │", style="dim")
        for column, cell in enumerate(cells[row]):
            if (row, column) == mark:
                text.append("◆", style="bold yellow")
            else:
                text.append(chr(0x2800 + cell) if cell else " ", style="cyan" if cell else None)
        text.append("\n")
    text.append(f"{'':{MARGIN}} └{'─' * columns}\n", style="dim")
    middle = max(columns - len(low[0]) - len(high[0]), 1)
    return text.append(f"{'':{MARGIN + 2}}{low[0]}{one_line(names[0]):^{middle}}{high[0]}")
