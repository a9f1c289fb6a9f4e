"""What a release offers stays on offer, and the manual covers what is offered today."""

import re
from pathlib import Path

import pytest

import survmodels as sv
from survmodels.data import limits
from tests.release import surface
from tests.release.programs import RELEASES, made, read

ROOT = Path(__file__).resolve().parents[2]
THINGS = [
    pytest.param(code, then, id=f"{release.name}-{code.partition('(')[0]}{'.model' * code.endswith('.model')}")
    for release in RELEASES
    for code, then in read(release, "surface.json").items()
]


@pytest.mark.parametrize(("code", "then"), THINGS)
def test_nothing_released_is_gone_or_moved(code, then):
    assert "(" in code or code in surface.public_names()
    thing, found = made(code), []
    assert set(then["bases"]) <= set(surface.foreign_bases(thing if isinstance(thing, type) else type(thing)))
    for name, member in then["members"].items():
        if name != "()" and name not in dir(thing):
            found.append(f"{name} is gone")
        elif member == "value":
            found += [f"{name} has become a method"] * surface.is_method(thing, name)
        elif member == "method":
            assert callable(getattr(thing, name)), name
        else:
            now = surface.signature(thing if name == "()" else getattr(thing, name))
            found += [f"{name}: {fault}" for fault in surface.broken(now, member)]
    assert not found, "\n".join([code, *found])


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_command_line_keeps_its_commands_flags_and_choices(release):
    for subcommand, words in read(release, "command_line.json").items():
        assert not set(words) - surface.help_words(*subcommand.split()), subcommand


def test_every_public_name_is_in_the_reference():
    pages = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(sv.__all__) - set(re.findall(r"::: survmodels\.(\w+)", pages)) <= {"ConvergenceWarning", "__version__"}


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"| {value >> 20} MiB" if name == "SAVED_BYTES" else f"| {value:,} ") in page, name
