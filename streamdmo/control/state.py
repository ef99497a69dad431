"""The controller's phases, and the states that it reports.

The rules:
  1. Nothing is searched until every input has a value.
  2. A change is first decided, if a solver can read the problem, and then evaluated. No report mixes two environments.
     The front of a solved decision may be put off, as `postponement.py` says.
  3. A change often leaves no old solution feasible. The search then gets a second in silence to find one.
  4. "Infeasible" is said only with a proof, or after a fair search.
  5. A model that fails is tried again, at once after a change and otherwise ever more rarely.
  6. An event that the table does not list for a phase is an error.

A phase gives the state, but for two that depend on the inputs: a front that would be current is `stale` while an input
is past its age, and otherwise `relaxed` while a soft constraint gives way.
"""

from collections.abc import Iterable
from enum import Enum, StrEnum, auto
from typing import NamedTuple


class UnlistedTransition(RuntimeError):
    """It is a fault of the controller itself, and so is raised, and never reported as a failing model."""


class State(StrEnum):
    STARTING = auto()
    WAITING = auto()
    TRACKING = auto()
    CONVERGED = auto()
    RELAXED = auto()
    STALE = auto()
    INFEASIBLE = auto()
    FAILING = auto()
    OFFLINE = auto()  # only a daemon's subscribers see it

    @property
    def is_current(self) -> bool:
        """Whether a front in this state may be acted on."""
        return self in (State.TRACKING, State.CONVERGED, State.RELAXED)


class Status(NamedTuple):
    state: State
    reason: str = ""


class Phase(Enum):
    STARTING = auto()
    WAITING = auto()  # for an input's first value
    DECIDING = auto()  # a change has been taken, and nothing is known of it yet
    EVALUATING = auto()  # its front is not known yet
    POSTPONED = auto()  # nor is it being traced, while sensors are busy
    TRACKING = auto()
    RECOVERING = auto()  # nothing is feasible, which is not said yet
    SEEKING = auto()  # nothing is feasible yet, which is said
    FRUITLESS = auto()  # it is called infeasible, but the search goes on
    CONVERGED = auto()
    INFEASIBLE = auto()
    FAILING = auto()

    def state(self, stale: bool, relaxed: bool) -> State:
        state = STATES[self]
        if state.is_current and stale:
            return State.STALE
        return State.RELAXED if state.is_current and relaxed else state

    def after(self, event: "Event") -> "Phase":
        if (self, event) not in TRANSITIONS:
            raise UnlistedTransition(f"{event.name} in the phase {self.name}")
        return TRANSITIONS[self, event]


class Event(Enum):
    INPUT_MISSING = auto()
    CHANGED = auto()  # by a message, by time, or as the sentinels found; or it is time to try a failing model again
    DECIDED = auto()  # or it is left to the front
    PUT_OFF = auto()
    TAKEN_UP = auto()
    EVALUATED = auto()
    FOUND = auto()  # there is a front
    NOTHING_FOUND = auto()
    SILENCE_OVER = auto()
    HOPELESS = auto()  # it is proven that nothing is feasible, or all searches together have been a fair one
    CONVERGED = auto()
    GAVE_UP = auto()  # the search has ended without a front
    FAILED = auto()


SEARCHING = (Phase.TRACKING, Phase.RECOVERING, Phase.SEEKING, Phase.FRUITLESS)
AT_REST = (Phase.CONVERGED, Phase.INFEASIBLE)
TABLE: list[tuple[Iterable[Phase], Event, Phase]] = [
    (Phase, Event.INPUT_MISSING, Phase.WAITING),
    (Phase, Event.CHANGED, Phase.DECIDING),
    (Phase, Event.FAILED, Phase.FAILING),
    ([Phase.DECIDING], Event.DECIDED, Phase.EVALUATING),
    ([Phase.EVALUATING], Event.PUT_OFF, Phase.POSTPONED),
    ([Phase.POSTPONED], Event.TAKEN_UP, Phase.EVALUATING),
    ([Phase.EVALUATING], Event.EVALUATED, Phase.TRACKING),
    (SEARCHING, Event.FOUND, Phase.TRACKING),
    ([Phase.TRACKING, Phase.RECOVERING], Event.NOTHING_FOUND, Phase.RECOVERING),
    ([Phase.SEEKING], Event.NOTHING_FOUND, Phase.SEEKING),  # a program's own clock has gone back
    ([Phase.TRACKING, Phase.RECOVERING, Phase.SEEKING], Event.SILENCE_OVER, Phase.SEEKING),
    ([Phase.FRUITLESS], Event.NOTHING_FOUND, Phase.FRUITLESS),
    ([Phase.FRUITLESS], Event.SILENCE_OVER, Phase.FRUITLESS),
    (SEARCHING, Event.HOPELESS, Phase.FRUITLESS),
    (SEARCHING, Event.CONVERGED, Phase.CONVERGED),
    (SEARCHING, Event.GAVE_UP, Phase.INFEASIBLE),
]
TRANSITIONS = {(phase, event): then for phases, event, then in TABLE for phase in phases}

STATES = {
    Phase.STARTING: State.STARTING,
    Phase.WAITING: State.WAITING,
    Phase.EVALUATING: State.TRACKING,
    Phase.POSTPONED: State.TRACKING,
    Phase.TRACKING: State.TRACKING,
    Phase.SEEKING: State.TRACKING,
    Phase.FRUITLESS: State.INFEASIBLE,
    Phase.CONVERGED: State.CONVERGED,
    Phase.INFEASIBLE: State.INFEASIBLE,
    Phase.FAILING: State.FAILING,
}
