"""Keeps what was released importable, through one table of moved names. Nothing else in the package uses them.

An old path gives the very module that took its place, and a module gets its old names back as it is imported.
"""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Paths are from `streamdmo`. All but the first kind of key begin with today's module.
#   "old.module": "new.module"          with all that lies below it
#   "module:Old": "New"                 or "other.module:New", or the number that a retired constant had
#   "module:*": "other.module"          all of whose names it still offers
#   "module:Class.old": "new"           a method or an attribute
#   "module(old)": "new"                an argument, of all its functions that have one called so
MOVED: dict[str, Any] = {
    "adaptive": "algorithms.adaptive",
    "adaptive.horizon": "algorithms.adaptive.receding_horizon",
    "checks": "model.checks",
    "convergence": "algorithms.convergence",
    "decision": "control.decision",
    "definition": "model.definition",
    "domains": "model.domains",
    "evaluated": "evaluation.cache",
    "evaluator": "evaluation.evaluator",
    "expressions": "model.expressions",
    "feasibility": "evaluation.feasibility",
    "operators": "algorithms",
    "operators.parts": "algorithms.operators",
    "polyhedra": "evaluation.polyhedra",
    "population": "model.population",
    "problem": "model.problem",
    "ranges": "model.ranges",
    "relaxation": "control.front.relaxation",
    "restoration": "evaluation.restoration",
    "retired": "moved",
    "scales": "evaluation.scales",
    "search": "evaluation.search",
    "sentinels": "evaluation.sentinels",
    "structure": "solver",
    "structure.aims": "solver.scalarization",
    "structure.algebra": "solver.reduction.algebra",
    "structure.atoms": "solver.reduction.atoms",
    "structure.blends": "solver.tracing.blends",
    "structure.chords": "solver.tracing.dichotomy",
    "structure.conflicts": "solver.iis",
    "structure.ends": "solver.tracing.ends",
    "structure.forms": "solver.reduction.forms",
    "structure.holes": "solver.tracing.holes",
    "structure.lowering": "solver.reduction.lowering",
    "structure.program": "solver.reduction.program",
    "structure.solver": "solver.highs",
    "structure.splices": "solver.tracing.crossover",
    "structure.survey": "solver.tracing.approximation",
    "structure.switches": "solver.diving",
    "structure.tracing": "solver.tracing.strategy",
    "surrogate": "algorithms.surrogate",
    "surrogate.outlook": "algorithms.surrogate.surrogate_problem",
    "thinning": "model.thinning",
    "adapters.files.text": "adapters.text",
    "adapters.daemon.aside": "adapters.daemon.solver_threads",
    "adapters.daemon.budget": "control.token_bucket",
    "adapters.daemon.counters": "adapters.payloads.counters",
    "adapters.daemon.discovery": "adapters.publishing.discovery",
    "adapters.daemon.environment": "control.inputs.environment",
    "adapters.daemon.events": "adapters.intake.events",
    "adapters.daemon.history": "adapters.intake.history",
    "adapters.daemon.inputs": "adapters.intake.inputs",
    "adapters.daemon.intake": "adapters.intake.intake",
    "adapters.daemon.messages": "adapters.publishing.messages",
    "adapters.daemon.outbox": "adapters.publishing.outbox",
    "adapters.daemon.pacer": "control.pacer",
    "adapters.daemon.reasons": "control.reasons",
    "adapters.daemon.schemas": "adapters.publishing.schemas",
    "adapters.daemon.searcher": "control.front.searcher",
    "adapters.daemon.snapshot": "adapters.publishing.board",
    "adapters.daemon.tally": "adapters.web.counts",
    "adapters.daemon.timing": "control.inputs.timing",
    "adapters.daemon.worker": "adapters.daemon.driver",
    "adapters.devices": "control.devices",
    "adapters.jsonpath": "adapters.payloads.jsonpath",
    "adapters.mqtt.lessons": "adapters.mqtt.learned_limits",
    "adapters.paths": "adapters.payloads.paths",
    "adapters.readings": "adapters.payloads.readings",
    "adapters.series": "adapters.payloads",
    "adapters.series.horizon": "model.horizon",
    "adapters.series.table": "adapters.payloads.series_table",
    "adapters.series.timeline": "forecast.timeline",
    "adapters.state.keeper": "adapters.state.checkpointer",
    "adapters.units": "adapters.payloads.units",
    "algorithms.adaptive.carrying:*": "kernels.interpolation",
    "algorithms.adaptive.descent:*": "kernels.descent",
    "algorithms.adaptive.hypermutation:WORST_HARM": "kernels.valleys:WALL",
    "algorithms.adaptive.memory:RIDGE": "kernels.recall:RIDGE",
    "algorithms.adaptive.quasi_newton:LEAST_FALL": "kernels.descent:LEAST_FALL",
    "algorithms.adaptive.quasi_newton:WORTH_RETRYING": 1e-2,
    "algorithms.adaptive.receding_horizon:*": "model.shifting",
    "algorithms.adaptive.tracker:*": "algorithms.adaptive.schedule",
    "algorithms.adaptive.tracker:ESCAPE_GAIN": 0.1,
    "algorithms.adaptive.tracker:IDLE_GAIN": 3e-4,
    "algorithms.adaptive.tracker:RECORD_DECAY": 0.9,
    "algorithms.adaptive.trial:COVERAGE": 0.3,
    "algorithms.reaction:*": "algorithms.clonal_selection",
    "algorithms.adaptive.schedule:Treatment": "LocalSearch",
    "algorithms.adaptive.tracker:Tracker.parts": "operators",
    "algorithms.adaptive.vaccine:STEP_WORK": "solver.job:STEP_WORK",
    "algorithms.adaptive.vaccine:Vaccine.hint": "warm_start",
    "algorithms.operators:Parts": "Operators",
    "algorithms.surrogate.archive:Archive.lessons": "training_set",
    "algorithms.surrogate.archive:Environment": "Evaluations",
    "algorithms.surrogate.archive:LESSONS": "TRAINING_ROWS",
    "algorithms.surrogate.archive:Lessons": "TrainingSet",
    "algorithms.surrogate.archive:MOST_TEACHING": "MOST_DRAWN_ON",
    "algorithms.surrogate.predictor(lessons)": "training_set",
    "algorithms.surrogate.predictor:FEW_LESSONS": "FEW_ROWS",
    "algorithms.surrogate.sources(hints)": "warm_starts",
    "algorithms.surrogate.sources(lessons)": "training_set",
    "algorithms.surrogate.sources(outlook)": "surrogate",
    "algorithms.surrogate.sources:InfillContext.hints": "warm_starts",
    "algorithms.surrogate.sources:InfillContext.lessons": "training_set",
    "algorithms.surrogate.sources:InfillContext.outlook": "surrogate",
    "algorithms.surrogate.sources:NEAREST_LESSONS": "NEAREST_ROWS",
    "algorithms.surrogate.sources:Occasion": "InfillContext",
    "algorithms.surrogate.surrogate_problem(lessons)": "training_set",
    "algorithms.surrogate.surrogate_problem:Outlook": "SurrogateProblem",
    "algorithms.surrogate.surrogate_problem:SurrogateProblem.pose": "follow",
    "algorithms.surrogate.tracker:FIRST_HINTS": "FIRST_WARM_STARTS",
    "algorithms.surrogate.tracker:HINTS": "WARM_STARTS",
    "algorithms.surrogate.tracker:Tracker.parts": "operators",
    "control.decision:*": "control.decision.scores",
    "control.decision:Choice": "Decision",
    "control.decision:Chooser": "control.decision.chooser:Chooser",
    "control.decision:SECOND_CHOICE": "control.decision.chooser:SECOND_CHOICE",
    "control.decision:SETTLE_STEPS": "control.decision.chooser:SETTLE_STEPS",
    "control.front.relaxation(aside)": "background",
    "control.front.relaxation(gives)": "slacks",
    "control.front.relaxation:Relaxed.gives": "slacks",
    "control.front.relaxation:Softening": "Relaxation",
    "evaluation.cache:Evaluated": "EvaluationCache",
    "evaluation.evaluator:Evaluator.aside": "background",
    "evaluation.evaluator:Evaluator.slack": "allowed_excess",
    "evaluation.evaluator:Evaluator.survey": "take_fingerprint",
    "evaluation.sentinels:Sentinels.survey": "take_fingerprint",
    "evaluation.restoration:PROBE": "kernels.descent:PROBE",
    "evaluation.search:*": "evaluation.evaluator",
    "model.definition:BATCH_ELEMENTS": "model.expressions.formulas:BATCH_ELEMENTS",
    "model.definition:Compiled": "work:Result",
    "model.statements(give)": "slack",
    "model.statements:Soft.give": "slack",
    "optimizer(aside)": "background",
    "optimizer:Optimizer.run_aside": "run_in_background",
    "solver.highs(aside)": "background",
    "solver.highs:*": "work",
    "solver.highs:Aside": "work:Background",
    "solver.iis(aside)": "background",
    "solver.iis:find_conflict": "find_iis",
    "solver.integers(aside)": "background",
    "solver.integers:Solvers.aside": "background",
    "solver.planner(aim)": "scalarization",
    "solver.projection:Projection.pose": "load",
    "solver.reduction.atoms:Gates": "McCormick",
    "solver.scalarization(aim)": "scalarization",
    "solver.scalarization:Aim": "Scalarization",
    "solver.scalarization:Scalarization.towards": "achievement",
    "solver.scalarization:aimed": "scalarized",
    "solver.scalarization:with_goal_rows": "with_objective_rows",
    "solver.sequential(aim)": "scalarization",
    "solver.sequential(aside)": "background",
    "solver.tracing.approximation(aim)": "scalarization",
    "solver.tracing.approximation:Approximation.hints": "warm_starts",
    "solver.tracing.approximation:Survey": "Approximation",
    "solver.tracing.crossover:Splicer": "PartitionCrossover",
    "solver.tracing.dichotomy(survey)": "approximation",
    "solver.tracing.dichotomy:Chords": "Dichotomy",
    "solver.tracing.ends(survey)": "approximation",
    "solver.tracing.holes(survey)": "approximation",
    "solver.tracing.strategy(survey)": "approximation",
}
ROOT = "streamdmo."


def install() -> None:
    sys.meta_path.insert(0, _Finder())
    _restore(sys.modules["streamdmo"])


def still_offering(names: Mapping[str, object]) -> Callable[[str], object]:
    """A module's `__getattr__`, for these names. This function is public because 0.2.0 had it."""

    def look_up(name: str) -> object:
        if name.startswith("_") or name not in names:
            raise AttributeError(f"the module has no attribute {name!r}")
        return names[name]

    return look_up


def _today(path: str) -> str:
    """Where a module is now."""
    if path in MOVED or "." not in path:
        return str(MOVED.get(path, path))
    folder, _, name = path.rpartition(".")
    return f"{_today(folder)}.{name}"


def _entries(prefix: str) -> dict[str, Any]:
    return {key.removeprefix(prefix): new for key, new in MOVED.items() if key.startswith(prefix)}


_OLD_CHILDREN: dict[str, dict[str, str]] = {}  # by today's package: the modules that were its attributes
for _old in (key for key in MOVED if ":" not in key and "(" not in key):
    _folder, _, _name = _old.rpartition(".")
    _OLD_CHILDREN.setdefault(_today(_folder), {})[_name] = MOVED[_old]


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(ROOT):
            return None
        own = name.removeprefix(ROOT)
        if _today(own) != own:
            return ModuleSpec(name, _Alias())  # type: ignore[arg-type]
        if not (own in _OLD_CHILDREN or _entries(f"{own}:") or _entries(f"{own}(")):
            return None
        for finder in sys.meta_path:
            if not isinstance(finder, _Finder) and (spec := finder.find_spec(name, path, target)):
                spec.loader = _Restoring(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _Alias:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(ROOT + _today(module.__name__.removeprefix(ROOT)))


class _Restoring:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _restore(module)


class _Member:
    """Stands for a method or an attribute under its new name."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> object:
        return getattr(owner, self._name, self) if instance is None else getattr(instance, self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._name, value)


def _restore(module: ModuleType) -> None:
    own = module.__name__.partition(".")[2]
    names, children = _entries(f"{own}:"), _OLD_CHILDREN.get(own, {})
    if arguments := {old.rstrip(")"): new for old, new in _entries(f"{own}(").items()}:
        _restore_arguments(module, module.__name__, arguments)
    for member in [name for name in names if "." in name]:
        owner, _, old = member.partition(".")
        setattr(getattr(module, owner), old, _Member(names.pop(member)))
    otherwise, heir = vars(module).get("__getattr__", still_offering({})), names.pop("*", None)

    def look_up(name: str) -> object:
        if name in children:
            return import_module(ROOT + children[name])
        if name in names and isinstance(names[name], str):
            home, _, new = names[name].rpartition(":")
            return getattr(import_module(ROOT + (home or own)), new)
        if name in names:
            return names[name]
        if name == "__all__":  # for `import *`
            present = [*vars(module), *names, *(vars(import_module(ROOT + heir)) if heir else ())]
            return [each for each in present if not each.startswith("_")]
        if heir and not name.startswith("_"):
            return getattr(import_module(ROOT + heir), name)
        return otherwise(name)

    vars(module)["__getattr__"] = look_up


def _restore_arguments(owner: Any, module: str, renamed: Mapping[str, str]) -> None:
    for name, found in list(vars(owner).items()):
        function = found.__func__ if isinstance(found, classmethod | staticmethod) else found
        if inspect.isclass(found) and found.__module__ == module:
            _restore_arguments(found, module, renamed)
        elif inspect.isfunction(function) and (name in ("__init__", "__new__") or not name.startswith("_")):
            own = inspect.isclass(owner) or function.__module__ == module
            taken = function.__code__.co_varnames[: function.__code__.co_argcount]
            if own and (fitting := {old: new for old, new in renamed.items() if new in taken}):
                lenient = _taking(function, fitting)
                setattr(owner, name, lenient if function is found else type(found)(lenient))


def _taking(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    """It takes both names, and its signature shows the released one."""

    @wraps(function)
    def lenient(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{renamed.get(key, key): value for key, value in keywords.items()})

    signature, released = inspect.signature(function), {new: old for old, new in renamed.items()}
    parameters = [each.replace(name=released.get(name, name)) for name, each in signature.parameters.items()]
    lenient.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return lenient
