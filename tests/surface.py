"""Describes what users can rely on, in the form that the listings of releases have."""

import argparse
import dis
import inspect
import json
from contextlib import suppress
from inspect import unwrap
from pkgutil import resolve_name

from prometheus_client.parser import text_string_to_metric_families

MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
FIXED_LABELS = ("state", "result", "source", "le")  # the values of the others come from the problem


def arguments(function):
    """Each as `name` or `name=default`, between the `/` and `*` of a definition."""
    found, before = [], None
    for each in inspect.signature(getattr(function, "py_func", function)).parameters.values():
        kind = each.kind.name
        if before == "POSITIONAL_ONLY" != kind:
            found.append("/")
        if kind == "KEYWORD_ONLY" and before not in (kind, "VAR_POSITIONAL"):
            found.append("*")
        default = "" if each.default is each.empty else f"={getattr(each.default, '__name__', repr(each.default))}"
        found.append(MARKS.get(kind, "") + each.name + default)
        before = kind
    return found + ["/"] * (before == "POSITIONAL_ONLY")


def broken_calls(old, new):
    """Why a call that fitted the old arguments may not mean the same with the new."""

    def parts(listed):
        star = next((k for k, word in enumerate(listed) if word.startswith("*")), len(listed))
        defaults = dict(word.partition("=")[::2] for word in listed if word[0] not in "*/")
        in_order = [word.partition("=")[0] for word in listed[:star] if word != "/"]
        nameless = set(in_order[: listed.index("/")] if "/" in listed else ())
        return in_order, defaults, nameless, {word.count("*") for word in listed if word[0] == "*" and word != "*"}

    (order, defaults, nameless, stars), (new_order, new_defaults, new_nameless, new_stars) = parts(old), parts(new)
    faults = [f"{name} is gone" for name in defaults if name not in new_defaults]
    faults += [f"{name} has another default" for name, was in defaults.items() if was and new_defaults.get(name) != was]
    faults += [f"{name} is required" for name, default in new_defaults.items() if not default and name not in defaults]
    faults += [f"{name} cannot be named" for name in new_nameless - nameless if name in defaults]
    faults += ["the order differs"] * ((new_order if 1 in stars else new_order[: len(order)]) != order)
    return faults + ["it takes no more than it names"] * (not stars <= new_stars)


def instance_attributes(cls):
    methods = [each for base in cls.__mro__ for each in vars(base).values() if inspect.isfunction(each)]
    stored = {
        step.argval for each in methods for step in dis.get_instructions(unwrap(each)) if step.opname == "STORE_ATTR"
    }
    return stored | set(getattr(cls, "__dataclass_fields__", ()))


def described(path):
    """For `module:name` or `module:Class.name`: a callable's arguments, "value" for anything else, or None."""
    owner, _, name = path.rpartition(".")
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError):
        with suppress(ImportError, AttributeError):
            return "value" if ":" in owner and name in instance_attributes(resolve_name(owner)) else None
        return None
    if callable(found) and (inspect.isclass(found) or inspect.isroutine(getattr(found, "py_func", found))):
        with suppress(ValueError):  # an exception with a built-in constructor has no signature
            return arguments(found)
    return "value"


def command_line(parser, command="streamdmo"):
    """What it accepts, and what it demands."""
    accepted, demanded, place = {command}, set(), 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                more = command_line(inner, f"{command} {name}")
                accepted, demanded = accepted | more[0], demanded | more[1]
            continue
        place += not action.option_strings
        for word in action.option_strings or [f"argument {place}"]:
            counts = {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}.get(action.nargs, [action.nargs])
            facts = [f"takes {count}" for count in counts] + [f"may be {choice}" for choice in action.choices or ()]
            if action.default and action.default is not argparse.SUPPRESS:
                facts.append(f"defaults to {action.default}")
            accepted |= {f"{command} {word} {fact}" for fact in facts}
            if action.required and action.nargs != "*":
                demanded.add((command, word))
    return accepted, demanded


def keys(schema, node=None, path=""):
    """The keys that a JSON Schema accepts, with their types, choices and defaults, and those that it demands."""
    node = schema if node is None else node
    accepted, demanded = {path}, {(path, key) for key in node.get("required", ())}
    kinds = [node["type"]] if isinstance(node.get("type"), str) else node.get("type", [])
    accepted |= {f"{path} takes {kind}" for kind in kinds + ["integer"] * ("number" in kinds)}
    accepted |= {f"{path} may be {choice}" for choice in node.get("enum", [node["const"]] if "const" in node else [])}
    if isinstance(default := node.get("default"), str | int | float) and default != "":
        accepted.add(f"{path} defaults to {json.dumps(default)}")
    inner = [(each, f"{path}.{key}") for key, each in node.get("properties", {}).items()]
    inner += [(node.get("additionalProperties"), f"{path}.*"), (node.get("items"), f"{path}[]")]
    inner += [(each, path) for each in node.get("anyOf", []) + node.get("oneOf", [])]
    if "$ref" in node:
        inner.append((schema["$defs"][node["$ref"].rpartition("/")[2]], path))
    for each, place in inner:
        if isinstance(each, dict):
            more = keys(schema, each, place)
            accepted, demanded = accepted | more[0], demanded | more[1]
    return accepted, demanded


def series(metrics):
    found = set()
    for family in text_string_to_metric_families(metrics):
        for sample in family.samples:
            labels = (f"{key}={value}" if key in FIXED_LABELS else key for key, value in sorted(sample.labels.items()))
            found.add(f"{family.type} {sample.name}{{{','.join(labels)}}}")
    return found
