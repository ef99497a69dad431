"""Solving what a problem's expressions spell out: LP, MILP and NLP, with proofs."""
