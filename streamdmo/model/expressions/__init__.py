"""The expression language: numpy's spelling for one solution, compiled to one graph that works on a whole batch."""

from .compiler import Relation, Scope, compile_expression, compile_relations
from .terms import AFFINE, CONSTANT, ExpressionError, Term

__all__ = [
    "AFFINE",
    "CONSTANT",
    "ExpressionError",
    "Relation",
    "Scope",
    "Term",
    "compile_expression",
    "compile_relations",
]
