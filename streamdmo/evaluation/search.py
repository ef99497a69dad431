"""What every part of an algorithm works with."""

from ..arrays import Matrix
from ..model.population import Population
from .evaluator import Evaluator
from .restoration import restore


class Search(Evaluator):
    """An evaluator that also brings solutions onto nonlinear equalities."""

    def evaluate(self, x: Matrix, closing: bool = False) -> Population:
        """Repair and evaluate solutions that are within bounds.

        With `closing`, for the last batch of a step, the sentinels ride at its end and save a call of their own.
        """
        population = self.assess(self.repair(x), closing)
        return restore(self, population) if self.equality_end > self.equality_start else population
