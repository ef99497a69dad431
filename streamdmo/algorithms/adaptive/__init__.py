"""The `adaptive` algorithm: immune memory, affinity maturation, hypermutation and DE under one budget."""
