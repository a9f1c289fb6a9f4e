"""Record a release, so that the tests in this folder hold every later version to it.

    python -m tests.release.record FOLDER
    python -m tests.release.record FOLDER --manual

FOLDER holds the unpacked release. Run the first with the oldest supported libraries (see CONTRIBUTING.md), whose
pickles every later one can read, and the second with the newest, for which the manual is written. They write
``records/VERSION``, which the tests find by themselves. Before recording, add what is new in the release to
``cases.py``. The records of a release, and the tables in ``data``, are never rewritten.

    surface.json, command_line.json    names, signatures with their defaults, subcommands and flags
    answers.json.xz                    the code of each fit, curve and table, its questions and their answers
    saved/, pickles.tar.xz             the same objects, as the release stored them
    manual.json.xz                     the examples of the manual, and what each statement gave
"""

import argparse
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", metavar="FOLDER", type=Path)
    parser.add_argument("--manual", action="store_true", help="record the manual, in place of all the rest")
    arguments = parser.parse_args()
    source = arguments.source.resolve()
    sys.path.insert(0, str(source))
    import matplotlib

    import survmodels as sv

    sys.path.remove(str(source))  # or the release's own tests would stand in for this folder
    from tests.release import recording

    if not Path(sv.__file__).is_relative_to(source):
        parser.error(f"{source} does not hold the package")
    folder = Path(__file__).with_name("records") / sv.__version__
    if (folder / ("manual.json.xz" if arguments.manual else "surface.json")).exists():
        parser.error(f"{sv.__version__} has been recorded already")
    folder.mkdir(parents=True, exist_ok=True)
    matplotlib.use("Agg")
    if arguments.manual:
        recording.record_manual(folder, source)
    else:
        recording.record_surface(folder)
        recording.record_answers(folder)


if __name__ == "__main__":
    main()
