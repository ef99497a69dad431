"""Without a horizon, a plan is shifted in time when a forecast seems to have moved on."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Matrix, Parameters, Vector

LONGEST_SHIFT = 4  # steps by which a forecast is looked for
LIKELY_FIT, SURE_FIT = 0.8, 0.3  # the misfit after a shift, as a share of that without
SHORTEST_SURE = 8  # a shorter vector may fit by chance


def moved_with_forecasts(
    x: Matrix, sizes: Sequence[int], before: Parameters, now: Parameters, surely: bool = False
) -> list[Matrix]:
    """If a forecast has moved on, gives the plans moved with it: their first steps wrapped round, or their last held.

    `sizes` are those of the vectors that make up a plan.
    """
    for name, forecast in now.items():
        if not isinstance(forecast, np.ndarray) or name not in before:
            continue
        if steps := shift_between(np.asarray(before[name]), forecast, surely):
            horizon, variables = len(forecast), np.arange(x.shape[1])
            whole = [horizon] * (len(variables) // horizon) if len(variables) % horizon == 0 else [len(variables)]
            blocks = np.split(variables, np.cumsum(sizes or whole)[:-1])
            wrapped, held = variables.copy(), variables.copy()
            for block in blocks:
                if len(block) > steps and abs(len(block) - horizon) <= 1:
                    wrapped[block], held[block] = np.roll(block, -steps), np.minimum(block + steps, block[-1])
            if (wrapped != variables).any():
                return [x[:, wrapped], x[:, held]]
    return []


def shift_between(before: Vector, now: Vector, surely: bool = False) -> int:
    """By how many steps a forecast has moved on, allowing for revisions; 0 if it has not.

    A guess is only tried. With `surely` it is acted on, so a short, flat or loosely matching vector is no evidence.
    """
    if now.ndim != 1 or before.shape != now.shape or (surely and len(now) < SHORTEST_SURE):
        return 0
    misfits = [np.abs(now[: len(now) - k] - before[k:]).mean() for k in range(min(LONGEST_SHIFT, len(now) // 2) + 1)]
    steps = int(np.argmin(misfits))
    if surely and not np.ptp(before[steps:]):
        return 0
    return steps if misfits[steps] < (SURE_FIT if surely else LIKELY_FIT) * misfits[0] else 0
