"""From the benchmarks' figures to docs/performance.md and its plot."""

import os
import platform
import re
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

from benchmarks.harness import Race
from docs.write_validation import markdown

PAGE = """\
# Performance

`make benchmarks` runs everything below, checks that our answers agree with each peer's, and writes this page. R peers
run if `Rscript` is on the path or named in `RSCRIPT`. Measured on {machine}.

The cohort enters at 40 to 80 years and is followed for 5 to 20, in whole days, under a Gompertz hazard. Its covariates
are sex, a four-level region and six normals, so the design has 11 columns. Times run from data frame to standard
errors, and each is the best of several runs. Only a peer that takes over half a minute is run once. The gap is the
largest difference between the two sets of estimates, relative to their size. Timings on a shared machine move by a
fifth between runs, and can double in a busy spell. Our large fits use both cores and the peers mostly one, so the
ratios also move with what the second core is worth: here two threads do 1.2 to 2 times the work of one. The
closest races were run ten times, quiet and busy. Cox with ten numbers gave 13 to 19 (median 14.5), Kaplan-Meier with
delayed entry 4.5 to 8 (median 5.3), and a small Cox fit 0.96 to 1.12 (median 1.07).

![How many times as fast as each peer](performance.png)

## Core models

The two categorical columns are given as text and as ready categories. R reads them as factors, which is not timed, and
neither is the unfolding of person-periods for statsmodels.

{core}

## Other models against R

`crr` and `aareg` take quadratic time, so they are raced on fewer rows; [Growth](#growth) has ours on many more. Makeham
and frailty run through flexsurv's interface for a user's own hazard. Those two and its Weibull model are given start
values near the truth, without which it fails here.

{models}

## Curves, rates, life tables and files

{tables}

## Where we lose, or gain little

{losses}

`read_table` looks at every column for stray words and other number formats, which `read_csv` does not. It parses in
several threads unless the file has quotes.

Where the time of a fit goes, from its profile:

| Fit | Reading and checks | Design | Set-up | Newton's method |
| --- | --- | --- | --- | --- |
| Cox, 200 rows | 30% | 10% | 10% | 40%, in five passes; the rest is the results |
| Gompertz or Weibull, a million rows | 10% | 10% | 15%, for a start from subsamples | 65%, in two passes |
| Cox, a million rows of ten numbers | 5% | 10% | 30%, with risk sets and a start from a sketch | 55%, in two passes |
| Kaplan-Meier, a million rows | 30% | | 50%, to count entries and exits by time | |

A small fit has no one costly step: it is a few thousand short calls on tiny arrays. Timed alone it follows a garbage
collection, which empties the processor's cache, so it gains when fits follow each other. A pass of Cox's likelihood
reads the design three times: for the risks, to add them to the risk sets, and for X'WX. NumPy cannot join these into
one loop, as compiled code does. The bare call of `survival` also checks little, and starts from a ready matrix.

## Questions

{questions}

## Time and memory by size

The floor is one `exp` and one weighted X'WX over the rows, the least that a Newton step can cost. Memory is the most
that a fit holds beyond the data frame, in multiples of its design matrix. For the discrete logit a row is a person with
about 11 periods, and both measures still count one row a person.

{scaling}

## Growth

Without ties. Ten times the rows would take about 12 times as long under n log n, and 100 times under n squared. The
larger tables no longer fit in the processor's cache, which adds a little. A Cox task includes its fit.

{growth}

## A register on Dask

{rows:,} rows in Parquet, Gompertz, on a local cluster of two workers with 2 GB each: {seconds:.0f} s, with at most
{peak:.2f} GB in a worker. Estimates and standard errors differ from the fit in memory by {memory:.1g} (relative), and
by {lost:.1g} when a worker is killed during the fit. So that memory stays flat, each of the four passes reads the files
again, and that is over half of the time. Dask's workers also hand freed memory back to the system at once, so the
likelihood takes about three times as long there.
"""


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    found = []
    for name in ("numpy", "pandas", "statsmodels", "surpyval", "lifelines", "survival", "pystmomo"):
        try:
            found.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    chip = named[1] if named else platform.processor()
    return f"{os.cpu_count()} virtual cores ({chip}), with Python {platform.python_version()}, {', '.join(found)}"


def checked(races: list[Race]) -> list[dict]:
    """The races as plain values, once it is sure that both sides gave the same answer."""
    if wrong := [race for race in races if not race.gap <= race.tolerance]:
        raise SystemExit(f"The answers differ from the peer's: {wrong}")
    return [asdict(race) for race in races]


def race_table(found: list[dict]) -> str:
    """Markdown for what `checked` gave."""
    return _races(_with_ratio(found))


def _with_ratio(found: list[dict]) -> pd.DataFrame:
    races = pd.DataFrame(found, columns=["task", "size", "seconds", "peer", "peer_seconds", "gap"])
    return races.assign(ratio=races["peer_seconds"] / races["seconds"])


def put(text: str, folder: Path) -> None:
    """Replace the sections of the page that have the headings of ``text``, and add those that it lacks."""
    page = folder / "performance.md"
    parts = (
        part for own in (page.read_text(encoding="utf-8"), text) for part in re.split(r"^(?=## )", own, flags=re.M)
    )
    sections = {part.partition("\n")[0]: part.strip() for part in parts if part.strip()}
    page.write_text("\n\n".join(sections.values()) + "\n", encoding="utf-8")


def _races(races: pd.DataFrame) -> str:
    if races.empty:
        return "None."
    figures = {
        "Ours (s)": races["seconds"],
        "Peer": races["peer"],
        "Theirs (s)": races["peer_seconds"],
        "Times as fast": races["ratio"],
    }
    shown = {
        name: x if name == "Peer" else x.map(lambda v: f"{v:,.0f}" if v >= 100 else f"{v:.3g}")
        for name, x in figures.items()
    }
    return markdown(
        pd.DataFrame({"Task": races["task"], "Size": races["size"], **shown, "Gap": races["gap"].map("{:.0e}".format)})
    )


def _plot(races: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    closest = races.loc[races.groupby("task", sort=False)["ratio"].idxmin()]
    ax = Figure(figsize=(8, 0.8 + 0.24 * len(closest)), layout="constrained").subplots()
    bars = ax.barh(closest["task"] + " (" + closest["peer"] + ")", closest["ratio"], color="#0072B2")
    ax.bar_label(bars, fmt="%.0f", padding=3, fontsize="small")
    ax.set(
        xscale="log",
        xlim=(1, 2 * closest["ratio"].max()),
        ylim=(len(closest) - 0.4, -0.6),
        xlabel="Times as fast as the fastest peer",
    )
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.savefig(path, dpi=90)


def write(found: dict, folder: Path) -> None:
    races = {name: _with_ratio(found[name]) for name in ("core", "models", "tables")}
    everything = pd.concat(races.values(), ignore_index=True)
    _plot(everything[: len(races["core"]) + len(races["models"])], folder / "performance.png")
    close = everything[everything["ratio"] < 3]
    losses = (
        "\n".join(f"- {r.task}, against {r.peer}." for r in close.itertuples())
        or "No race above is within a factor of 3."
    )
    scaling = pd.DataFrame(found["scaling"]).sort_values("model", kind="stable")
    formats = {"model": "{}", "rows": "{:,}", "seconds": "{:.3g}", "floors": "{:.0f}", "memory": "{:.1f}"}
    tables = {
        "questions": pd.DataFrame(
            [(task, f"{s:.3g}") for task, s in found["questions"].items()], columns=["Task", "Seconds"]
        ),
        "scaling": pd.DataFrame(
            {name.capitalize(): scaling[name].map(style.format) for name, style in formats.items()}
        ),
        "growth": pd.DataFrame(
            [(task, f"{a:.2g}", f"{b:.2g}", f"{b / a:.0f}") for task, (a, b) in found["growth"].items()],
            columns=["Task", "100,000 rows (s)", "1,000,000 rows (s)", "Ratio"],
        ),
    }
    parts = {name: _races(table) for name, table in races.items()} | {name: markdown(t) for name, t in tables.items()}
    register = found["register"] | {"peak": found["register"]["peak"] / 1e9}
    put(PAGE.format(machine=_machine(), losses=losses, **parts, **register), folder)
