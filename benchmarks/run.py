"""Run the benchmarks beside the peers that are installed, check that the answers agree, and write the results.

Each section's figures are kept in build/benchmarks, so that sections can be run apart. Once all are there,
docs/performance.md and its plot are written. With --scale the sizes shrink and nothing is written.
"""

import argparse
import json
import warnings
from dataclasses import asdict
from pathlib import Path

from benchmarks import (
    bench_curves,
    bench_files,
    bench_growth,
    bench_life_tables,
    bench_models,
    bench_rates,
    bench_register,
    report,
)

ROOT = Path(__file__).resolve().parents[1]


def _checked(*sources):
    def run(scale):
        races = [race for source in sources for race in source(scale)]
        if wrong := [race for race in races if not race.gap <= race.tolerance]:
            raise SystemExit(f"The answers differ from the peer's: {wrong}")
        return [asdict(race) for race in races]

    return run


SECTIONS = {
    "core": _checked(bench_models.races),
    "models": _checked(bench_models.other_races),
    "tables": _checked(bench_curves.races, bench_rates.races, bench_life_tables.races, bench_files.races),
    "questions": bench_growth.questions,
    "scaling": bench_growth.scaling,
    "growth": bench_growth.growth,
    "register": bench_register.register,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "Nobody was at risk|At .* event time")
    (folder := ROOT / "build" / "benchmarks").mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or SECTIONS:
        found = json.dumps(SECTIONS[name](arguments.scale))
        print(name, found, flush=True)
        if arguments.scale == 1:
            (folder / f"{name}.json").write_text(found)
    if arguments.scale == 1 and all((folder / f"{name}.json").exists() for name in SECTIONS):
        report.write({name: json.loads((folder / f"{name}.json").read_text()) for name in SECTIONS}, ROOT / "docs")


if __name__ == "__main__":
    main()
