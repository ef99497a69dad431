"""A problem and its solutions: variables, expressions, the horizon, and the checks on them."""
