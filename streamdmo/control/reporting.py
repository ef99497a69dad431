"""Puts what is known at one moment into a report, with its state and the reason for it."""

from collections.abc import Mapping
from typing import NamedTuple

from ..arrays import Array
from ..evaluation.plan_check import Slacks
from . import reasons
from .decision import Decision, Policy
from .front import Search
from .inputs import Environment
from .report import Report
from .state import AT_REST, Phase, State, Status


class Situation(NamedTuple):
    environment: Environment
    phase: Phase
    time: float
    epoch: int
    last: Report

    def idle_report(self, error: Exception | None) -> Report:
        environment, phase, now, epoch, _ = self
        parts = reasons.describe_inputs(environment, now)
        if error:
            cause = reasons.describe_error(error, environment.definition)
            parts = [cause, f"with {reasons.describe_parameters(environment.parameters)}"]
        status = Status(phase.state(stale=False, relaxed=False), "; ".join(parts))
        return Report(environment, status, now, epoch, error=error)

    def decision_report(self, policy: Policy) -> Report:
        """Reports a plan that has been solved for, while its front is yet to come."""
        environment, phase, now, epoch, _ = self
        decision, shortfalls = policy.held, (policy.head_start.slacks or Slacks()).shortfalls
        parts = reasons.describe_shortfalls(shortfalls) + reasons.describe_doubts(None, 1, 1, policy.fault)
        parts += reasons.describe_inputs(environment, now)
        status = Status(phase.state(bool(environment.site_stale(now)), relaxed=bool(shortfalls)), "; ".join(parts))
        derived = self._derived(decision)
        return Report(
            environment,
            status,
            now,
            epoch,
            decision=decision,
            derived=derived,
            faults=shortfalls,
            is_traced=False,
            is_postponed=phase is Phase.POSTPONED,
            solver_fault=policy.fault,
        )

    def search_report(self, policy: Policy, search: Search, settled: bool) -> Report:
        """`settled` lets the decision be picked as if the search had ended."""
        environment, phase, now, epoch, _ = self
        front, at_rest = search.front, phase in AT_REST
        proof, faults, solver_fault = search.evidence(front)
        solver_fault = solver_fault or policy.fault
        decision, gap = policy.decision(front, now, at_rest or settled), proof.gap(front.f)
        state = phase.state(bool(environment.site_stale(now)), relaxed=bool(len(front) and faults))
        if len(front):
            parts = reasons.describe_shortfalls(faults)
            if at_rest:
                parts += reasons.describe_doubts(gap, search.population, front.f.shape[1], solver_fault)
        else:
            parts = reasons.describe_infeasibility(faults, proof.conflict, state is State.INFEASIBLE)
        parts += reasons.describe_inputs(environment, now)
        if len(front) and not decision:
            parts.append(reasons.describe_limits(environment))
        return Report(
            environment,
            Status(state, "; ".join(parts)),
            now,
            epoch,
            front,
            decision=decision,
            derived=self._derived(decision),
            faults=faults,
            proof=proof,
            gap=gap,
            at_rest=at_rest,
            solver_fault=solver_fault,
        )

    def _derived(self, decision: Decision | None) -> Mapping[str, Array]:
        """A Python model's results may be dear, so they are worked out once for each decision and change."""
        if decision and self.last.decision and self.last.decision.x is decision.x and self.last.epoch == self.epoch:
            return self.last.derived
        return self.environment.definition.derive(decision.x, self.environment.parameters) if decision else {}
