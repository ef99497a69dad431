"""What a problem's expressions spell out, put to use: sparse programs, their solver, and proofs."""
