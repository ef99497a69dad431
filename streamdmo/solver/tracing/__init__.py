"""The ways to trace a front, each a series of scalarizations. Only `strategy` knows the planner."""
