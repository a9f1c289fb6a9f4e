"""Public names and signatures, as seen from outside."""

import inspect
import re

import survmodels as sv
from tests.release.programs import command

REQUIRED, ANY_DEFAULT = "required", "any default"


def default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    return repr(value) if value is None or isinstance(value, str | int | float | tuple) else ANY_DEFAULT


def signature(function):
    """The default of each parameter, by how it can be passed."""
    found = {"ordered": {}, "named": {}}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            found["ordered"]["/" * (parameter.kind is parameter.POSITIONAL_ONLY) + name] = default(parameter.default)
        elif parameter.kind is parameter.KEYWORD_ONLY:
            found["named"][name] = default(parameter.default)
        else:
            found["*" if parameter.kind is parameter.VAR_POSITIONAL else "**"] = True
    return {kind: parameters for kind, parameters in found.items() if parameters}


def members(thing):
    """The signature of each public method. Attributes, and methods that are another library's, have only a name."""
    found = {}
    for name in dir(thing):
        if not name.startswith("_"):
            ours = is_method(thing, name) and str(getattr(getattr(thing, name), "__module__", "")).startswith("survm")
            found[name] = signature(getattr(thing, name)) if ours else "method" if is_method(thing, name) else "value"
    return found


def is_method(thing, name):
    member = inspect.getattr_static(thing, name)
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


def foreign_bases(cls):
    """The classes of other libraries that ``isinstance`` and ``except`` know this one by."""
    return [base.__name__ for base in cls.__mro__[:-1] if base.__module__.startswith(("builtins", "statsmodels"))]


def public_names():
    return [f"sv.{name}" for name in sv.__all__] + [f"sv.datasets.{name}" for name in sv.datasets.__all__]


def help_words(*subcommand):
    """The flags and other words of a help page."""
    page = re.sub(r"(?<=\w-)\n\s+", "", command(*subcommand, "--help"))
    return set(re.findall(r"[\w-]+", page))


def broken(now, then):
    """The ways in which a call that suited the recorded signature could fail, or mean something else."""
    ordered, before = now.get("ordered", {}), then.get("ordered", {})
    for place, name in enumerate(before):
        found = list(ordered)[place] if place < len(ordered) else None
        if not (found == name or (found and name.startswith("/")) or (found is None and "*" in now)):
            yield f"argument {place + 1} is {found}, and was {name}"
    offered, released = ordered | now.get("named", {}), before | then.get("named", {})
    for name, value in released.items():
        if name not in offered:
            if "**" not in now and not name.startswith("/"):
                yield f"{name}= is gone"
        elif value != REQUIRED and offered[name] != value and (value != ANY_DEFAULT or offered[name] == REQUIRED):
            yield f"the default of {name}= is {offered[name]}, and was {value}"
    if "*" in then:
        if "*" not in now and len(ordered) <= len(before):
            yield "it no longer takes any number of arguments"
    else:
        for name in offered.keys() - released.keys():
            if offered[name] == REQUIRED and not name.startswith("/"):
                yield f"{name}= is new and required"
