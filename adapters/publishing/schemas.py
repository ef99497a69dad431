"""The published messages as types, for their JSON Schemas. The messages themselves are built as plain dicts."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from streamdmo.control.state import State

Unavailable = Annotated[
    dict[str, Literal["disabled", "waiting", "stale", "not following"]],
    Field(description="By name, the devices that the plan cannot count on."),
]


class Heading(BaseModel):
    version: Literal[1] = Field(alias="schema")
    name: str
    run: str = Field(description="The id of the daemon's process.")
    state: State


class StatusMessage(Heading):
    """Retained on `status`, and the last will."""

    reason: str
    unavailable: Unavailable = {}
    dry_run: bool = Field(default=False, description="Whether devices are sent nothing.")
    time: datetime | None = Field(description="Null in the last will.")


class HorizonPart(BaseModel):
    start: datetime = Field(description="Of slot 0.")
    step: int = Field(description="Seconds.")
    elapsed: float = Field(default=0, description="Seconds of slot 0 that were gone, if an expression depends on that.")


class Answer(Heading):
    horizon: HorizonPart | None = None
    epoch: int = Field(description="Counts environments within a run.")
    event_id: str | int | None = Field(description="The id of the last event applied.")
    time: datetime


class ParetoMessage(Answer):
    """Retained on `pareto`. Rows are sorted by the first objective, in its own sign."""

    sequence: int = Field(description="Counts these messages within a run.")
    parameters: dict[str, float | list[float] | list[list[float]]]
    objectives: list[str]
    maximized: list[str]
    variables: list[str]
    f: list[list[float]]
    x: list[list[float]]
    violations: dict[str, float | None] = Field(
        description="When infeasible or relaxed, by how much; null if not finite."
    )
    gap: float | None = Field(default=None, description="Proven, as a share of each objective's range; else null.")
    conflict: list[str] = Field(default=[], description="Constraints that are proven not to hold together.")
    thinned_from: int | None = Field(default=None, description="The front's rows, if fewer fit the broker's packets.")


class DecisionMessage(Answer):
    """Retained on `decision`. Without a choice, `variables` and `objectives` are empty."""

    reason: str
    unavailable: Unavailable = {}
    read_back: dict[str, dict[Literal["setpoint", "actual"], float | None]] = Field(
        default={}, description="By name, for each device that has an `actual`. Null where it is not known."
    )
    fitted: dict[str, float] = Field(default={}, description="The constants that are fitted, as this plan has them.")
    mispredicted: dict[str, float] = Field(
        default={}, description="By state or part, the mean of reading less prediction in a slot, if it is one-sided."
    )
    rule: str
    weights: dict[str, float] = Field(default={}, description="Of the objectives; 1 where the rule has none.")
    choice: int | None = Field(description="Rises whenever the variables change.")
    variables: dict[str, float | list[float] | list[list[float]]]
    objectives: dict[str, float]
    derived: dict[str, float | list[Any] | None] = Field(default={}, description="Null where a value is not finite.")
    first_slot_only: bool = Field(
        default=False, description="Whether matrices over the horizon are cut to slot 0, as in a very large problem."
    )
    hedged: bool = Field(default=False, description="Whether slot 0 is the best in the mean over scenarios.")
    scenarios: int = Field(default=0, description="Over how many.")
    saved: dict[str, dict[Literal["today", "month"], float]] = Field(
        default={}, description="By objective, the gain over the baseline, as carried out."
    )
    caveats: dict[str, list[str]] = Field(
        default={}, description="By objective, the terms that `saved` leaves out, and when it was reset."
    )


class ErrorMessage(BaseModel):
    """On `errors`, for a refused message."""

    event_id: str | int | None
    topic: str
    error: str
    time: datetime
    suppressed: int = Field(description="Refusals since the last report that the rate limit left out.")
