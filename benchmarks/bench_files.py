"""Reading a cohort from a file: `read_table`, which finds the format and checks each cell, against pandas told it."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import survmodels as sv
from benchmarks.harness import Race, timed

STYLES = {"clean CSV": {"sep": ",", "decimal": "."}, "semicolons and decimal commas": {"sep": ";", "decimal": ","}}


def cohort(size: int) -> pd.DataFrame:
    draw = np.random.default_rng(1)
    entry = draw.uniform(40, 80, size)
    columns = {
        "entry": entry,
        "exit": entry + draw.uniform(5, 20, size),
        "died": draw.integers(0, 2, size),
        "sex": draw.choice(["F", "M"], size),
        "region": draw.choice(["north", "east", "south", "west"], size),
        **{f"x{j}": draw.normal(size=size) for j in range(6)},
    }
    return pd.DataFrame(columns).round(4)


def race(table: pd.DataFrame, style: str, path: Path) -> Race:
    table.to_csv(path, index=False, **STYLES[style])
    seconds, ours = timed(lambda: sv.read_table(path))
    peer_seconds, theirs = timed(lambda: pd.read_csv(path, **STYLES[style]))
    a, b = (frame.select_dtypes("number").to_numpy() for frame in (ours, theirs))
    gap = float(np.max(np.abs(a - b) / np.maximum(np.abs(b), 1e-4)))
    return Race(f"read_table, {style}", f"{len(table):,} rows", seconds, "pandas.read_csv", peer_seconds, gap, 1e-12)


def races(scale: float = 1.0) -> list[Race]:
    table = cohort(max(int(1_000_000 * scale), 100))
    with tempfile.TemporaryDirectory() as folder:
        return [race(table, style, Path(folder) / "cohort.csv") for style in STYLES]


if __name__ == "__main__":
    for result in races():
        print(result)
