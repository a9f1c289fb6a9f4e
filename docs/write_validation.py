"""Run the tests and write docs/validation.md from the comparisons and simulations that they log."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PAGE = """\
# Validation

`make validation` runs the tests and writes this page from what they measure. The scripts that recorded R's answers, and
those answers, are in `tests/reference`. Comparisons with downloaded files and with the set of awkward inputs run only
where those files lie beside the project.

## Agreement with outside references

The gap is the largest over all values compared. A relative gap is taken against each value, or against a thousandth of
the largest in its group where that is more. Published figures are rounded, and flexsurv and rstpm2 stop their search
early, which is why some tolerances are wide.

{agreement}

## Coverage of 95% intervals

The share of seeded simulations in which the interval held the truth. With 1,000 runs, chance alone moves it by up to
1.4 points.

{coverage}
"""


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.jsonl"
        command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "--dist", "worksteal"]
        subprocess.run(command, cwd=ROOT, env=os.environ | {"SURVMODELS_VALIDATION_LOG": str(log)}, check=True)
        write(log)


def write(log: Path) -> None:
    rows = pd.read_json(log, lines=True, precise_float=True)
    found = rows.groupby(["source", "what", "kind"], as_index=False).agg(
        {"values": "sum", "gap": "max", "tolerance": "max"}
    )
    agreement = {
        "What": found["what"],
        "Reference": found["source"],
        "Values": found["values"].map("{:,.0f}".format),
        "Largest gap": found["gap"].map("{:.2g}".format) + " " + found["kind"],
        "Tolerance": found["tolerance"].map("{:.2g}".format),
    }
    runs = rows.dropna(subset="coverage").sort_values(["what", "setting"])
    coverage = {
        "Interval": runs["what"],
        "Setting": runs["setting"],
        "Intervals": runs["runs"].map("{:,.0f}".format),
        "Coverage": runs["coverage"].map("{:.1%}".format),
    }
    tables = {"agreement": markdown(pd.DataFrame(agreement)), "coverage": markdown(pd.DataFrame(coverage))}
    (ROOT / "docs" / "validation.md").write_text(PAGE.format(**tables), encoding="utf-8")


if __name__ == "__main__":
    main()
