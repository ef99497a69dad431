"""The ways to trace a front, each a series of scalarizations. None of them knows a solver."""
