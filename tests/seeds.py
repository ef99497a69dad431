"""Every fixed seed goes through here. `SEED_SHIFT=100 make test` shows whether a test rests on one lucky run."""

import os

SHIFT = int(os.environ.get("SEED_SHIFT") or 0)


def seed(n):
    return n + SHIFT
