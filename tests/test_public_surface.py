"""What a release offers stays on offer. Run this file as a module to record the surface after adding to it."""

import inspect
import json
import re
from pathlib import Path

import survmodels as sv
from survmodels.data import limits
from survmodels.models.laws import MortalityLawResults

RECORD = Path(__file__).with_name("public_surface.json")
ROOT = Path(__file__).resolve().parents[1]


def arguments(function):
    """The names that can be passed by position, then ``*``, then those that need their keyword."""
    found = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "door")]
    return " ".join(
        [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD]
        + ["*"]
        + [p.name for p in found if p.kind is p.KEYWORD_ONLY]
    )


def members(cls):
    own = {name for base in cls.__mro__ if base.__module__.startswith("survmodels") for name in vars(base)}
    for name in sorted(own):
        member = getattr(cls, name)
        if name in ("_configure", "_law_options"):
            yield "from_formula options" + name.replace("_configure", ""), arguments(member)
        elif not name.startswith("_") and name != "baseline":
            yield name, arguments(member) if inspect.isfunction(member) or inspect.ismethod(member) else "*"


def surface():
    things = {name: getattr(sv, name) for name in sv.__all__} | {
        f"datasets.{n}": getattr(sv.datasets, n) for n in sv.datasets.__all__
    }
    things |= {f"{name}.fit()": thing._results for name, thing in things.items() if hasattr(thing, "_results")}
    things["fit_law()"] = MortalityLawResults
    return {
        name: dict(members(thing))
        if inspect.isclass(thing)
        else {"": arguments(thing) if inspect.isfunction(thing) else "*"}
        for name, thing in things.items()
    }


def test_nothing_released_is_gone_or_moved():
    now = surface()
    for name, released in json.loads(RECORD.read_text()).items():
        for member, before in released.items():
            (ordered, named), (ordered_now, named_now) = (
                [part.split() for part in x.split("*")] for x in (before, now[name][member])
            )
            assert ordered_now[: len(ordered)] == ordered and set(named) <= {*ordered_now, *named_now}, (
                f"{name}.{member}"
            )


def test_every_public_name_is_recorded_and_in_the_reference():
    assert set(surface()) == set(json.loads(RECORD.read_text()))
    pages = "".join(path.read_text() for path in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(sv.__all__) - set(re.findall(r"::: survmodels\.(\w+)", pages)) == {"ConvergenceWarning", "__version__"}


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"| {value >> 20} MiB" if name == "SAVED_BYTES" else f"| {value:,} ") in page, name


if __name__ == "__main__":
    RECORD.write_text("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items()) + "\n}\n")
