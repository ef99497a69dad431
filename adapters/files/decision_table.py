"""The `[decision]` table, which events may send too, and the rule that it stands for."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from streamdmo.arrays import Vector
from streamdmo.control.inputs import MARGIN, SETTLE, Rule
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition
from streamdmo.names import unknown

from ..fields import Table

LASTING = {"limits", "margin", "hold", "settle"}  # these outlast a change of rule
KEYS = {  # the first is required
    "knee": (),
    "weights": ("weights",),
    "prices": ("prices",),
    "reference": ("reference", "weights"),
    "lexicographic": ("order", "tolerance"),
    "epsilon": ("objective",),
    "goal": ("goals", "weights"),
    "guess": ("guess",),
    "place": ("place",),
}


class DecisionTable(Table):
    """How one solution is picked from the front. Values of objectives are in their own units and signs."""

    rule: Literal["knee", "weights", "reference", "lexicographic", "epsilon", "goal", "guess", "prices", "place"] = (
        "knee"
    )
    weights: dict[str, Annotated[float, Field(ge=0, le=1e12)]] = {}
    prices: dict[str, Annotated[float, Field(ge=0, le=1e12)]] = Field(default={}, description="For a unit of each.")
    reference: dict[str, float] = {}
    goals: dict[str, float] = {}
    guess: dict[str, float] = {}
    place: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default={}, description="0 is the best, 1 the worst.")
    order: list[str] = Field(default=[], max_length=10)
    tolerance: float = Field(default=0.0, ge=0, description="Share of a range given up for the next objective.")
    objective: str = Field(default="", description="What the epsilon rule optimizes.")
    limits: dict[str, float] = Field(default={}, description="The worst acceptable values, under any rule.")
    margin: float = Field(default=MARGIN, ge=0, description="The lead, in shares of the range, that replaces it.")
    hold: float = Field(default=0.0, ge=0, description="Seconds that a feasible choice is kept at least.")
    settle: float = Field(default=SETTLE, ge=0, description="Seconds of search before a choice is replaced.")

    def updated(self, change: "DecisionTable") -> "DecisionTable":
        """Keys that the change gives replace the present ones. Naming a rule drops the old one's own keys."""
        kept = self.model_dump(include=LASTING if "rule" in change.model_fields_set else None, exclude_unset=True)
        return DecisionTable(**kept | change.model_dump(exclude_unset=True))

    def compile(self, definition: Definition) -> Rule:
        names, keys = list(definition.objectives), KEYS[self.rule]
        for key in ("weights", "prices", "reference", "goals", "guess", "place", "order", "tolerance", "objective"):
            if getattr(self, key) and key not in keys:
                wanting = next(rule for rule in KEYS if key in KEYS[rule])
                raise DefinitionError(
                    f"decision.{key}", f'the {self.rule} rule has no use for it; set rule = "{wanting}"'
                )
        if keys and not getattr(self, keys[0]):
            raise DefinitionError(f"decision.{keys[0]}", f"the {self.rule} rule needs it")

        def vector(key: str, given: Mapping[str, float], otherwise: float) -> Vector:
            for name in given:
                if name not in names:
                    raise DefinitionError(f"decision.{key}", unknown("objective", name, names))
            return np.array([given.get(name, otherwise) for name in names])

        weights = vector("weights", self.weights, 0 if self.rule == "weights" else 1)
        if self.objective:
            weights = vector("objective", {self.objective: 1}, 0)
        if self.prices:
            weights = vector("prices", self.prices, 0)
        if not weights.any():
            raise DefinitionError(f"decision.{'prices' if self.prices else 'weights'}", "at least one must be above 0")
        point = vector(keys[0] if keys else "", self.reference or self.goals or self.guess, np.nan) * definition.signs
        point = vector("place", self.place, 1) if self.place else point
        limits = np.nan_to_num(vector("limits", self.limits, np.nan) * definition.signs, nan=np.inf)
        vector("order", dict.fromkeys(self.order, 0), 0)  # only to check its names
        order = tuple(map(names.index, self.order))
        return Rule(self.rule, weights, point, limits, order, self.tolerance, self.margin, self.hold, self.settle)
