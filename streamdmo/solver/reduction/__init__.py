"""From the graph of expressions to a sparse program."""
