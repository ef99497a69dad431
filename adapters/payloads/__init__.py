"""Reading a payload: paths, numbers, units, counters, and records with times."""
