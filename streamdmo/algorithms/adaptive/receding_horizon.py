"""Moving horizons: when a forecast moves on, so should the plans."""

from ...arrays import Matrix, Parameters
from ...evaluation.search import Search
from ...model.shifting import moved_with_forecasts


def shifted_plans(search: Search, x: Matrix, before: Parameters, surely: bool = False) -> list[Matrix]:
    return moved_with_forecasts(x, search.problem.blocks, before, search.parameters, surely)
