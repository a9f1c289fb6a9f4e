"""The work of `record`, once the release is on the path."""

import io
import json
import lzma
import pickle
import re
import tarfile

import dask

import survmodels as sv
from tests.release import cases, options, public_laws, surface
from tests.release.programs import answer, command, made, run, run_page
from tests.release.values import VERSIONS, differences

# A stored fit is asked fewer questions than a fresh one: the rest follow from these, and take time.
NOT_ASKED_AGAIN = re.compile(
    r"res\.(pvalues|conf_int|cumulative_hazard|quantile|elimination_gain|years_lost\(85|residuals\('deviance)|alpha=0.1"
)
SMALLER, LARGER = "res.compare_lr_test(smaller())", "larger().compare_lr_test(res)"


def write(path, content):
    """One entry a line."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    data = f"{{\n{lines}\n}}\n".encode()
    path.write_bytes(lzma.compress(data) if path.suffix == ".xz" else data)


def answered(res, case, questions):
    """The answers to those questions that this object takes."""
    found = {}
    for question in questions:
        try:
            found[question] = answer(question, res, case)
        except (ValueError, AttributeError, KeyError):  # a refusal, or not a question for this kind
            continue
    return found


def answered_alike(res, case):
    """The questions that a stored copy answers as the original did."""
    found = answered(res, case, [question for question in case["answers"] if not NOT_ASKED_AGAIN.search(question)])
    unlike = [question for question in found if any(differences(found[question], case["answers"][question]))]
    if unlike:
        print(f"A stored copy of {case['code']} answers differently: {unlike}")
    return [question for question in found if question not in unlike]


def is_settled(res):
    """Pooled results do not say whether they converged, and a forecasting model has no boundary."""
    return getattr(res, "converged", True) and not getattr(res, "on_boundary", False)


def record_answers(folder):
    (folder / "saved").mkdir()
    records, pickles = {}, {}

    def keep_pickle(name, state, res):
        data = pickles[f"{name}.{state}"] = pickle.dumps(res)
        records[name]["pickles"][state] = answered_alike(pickle.loads(data), records[name])

    for name, asked in (cases.FITS | cases.OBJECTS).items():
        case = records[name] = {key: code for key, code in asked.items() if isinstance(code, str)} | {"pickles": {}}
        res = run(case["code"])
        case["answers"] = answered(res, case, asked["questions"])
        if refused := set(asked["questions"]) - set(case["answers"]) - set(asked.get("optional", ())):
            print(f"{name} does not answer {sorted(refused)}")
        if name in cases.FITS:
            for key, question in [("code", "res.params"), ("smaller", SMALLER), ("larger", LARGER)]:
                if question in case["answers"] and not is_settled(made(case[key])):
                    print(f"The numbers of {case[key]} depend on rounding. Choose another case.")
        keep_pickle(name, "new", run(case["code"]))
        if name in cases.IN_EVERY_STATE or name in ("kaplan_meier", "cumulative_incidence", "life_table_causes"):
            keep_pickle(name, "asked", res)
        if name in cases.IN_EVERY_STATE:
            res.remove_data()
            keep_pickle(name, "without_rows", res)
        if name in cases.FITS and name not in cases.NOT_SAVED:
            run(case["code"]).save(path := folder / "saved" / f"{name}.json")
            case["saved"] = answered_alike(sv.load(path, models=public_laws.MODELS), case)
            case["versions"] = VERSIONS.findall(res.methods())
    records["dask"]["dask_version"] = dask.__version__
    for name, calls in cases.CALLS.items():
        records[name] = {"code": "None", "pickles": {}, "answers": {call: answer(call, None, {}) for call in calls}}
    write(folder / "answers.json.xz", records)
    with tarfile.open(folder / "pickles.tar.xz", "w:xz") as bundle:
        for name, data in pickles.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            bundle.addfile(entry, io.BytesIO(data))


def with_options(members, of, model):
    for name, member in members.items():
        if isinstance(member, dict) and member.pop("**", False):
            more = of(model, name) if sv.__version__ == "0.1.0" else {}
            shown = member.get("ordered", {}) | member.get("named", {})
            member["named"] = member.get("named", {}) | {key: more[key] for key in more if key not in shown}
    return members


def record_surface(folder):
    """Each object is named by the code that makes it. ``()`` is the signature of the object itself."""
    found, seen = {}, set()

    def add(code, members):
        thing = made(code)
        kind = thing if isinstance(thing, type) else type(thing)
        found[code] = {"bases": surface.foreign_bases(kind) if members.keys() - {"()"} else [], "members": members}

    for code in surface.public_names():
        thing, name = made(code), code.removeprefix("sv.")
        if hasattr(thing, "from_formula"):
            makers = {key: surface.signature(getattr(thing, key)) for key in dir(thing) if key.startswith("from_")}
            add(code, with_options(makers | {"()": surface.signature(thing)}, options.of_model, name))
        elif isinstance(thing, type):
            found[code] = {"bases": surface.foreign_bases(thing), "members": {}}
        else:
            add(code, {"()": surface.signature(thing)} if callable(thing) else {})
    for name, case in (cases.FITS | cases.OBJECTS).items():
        thing = made(case["code"])
        kind = type(thing.model if name in cases.FITS and name != "pooled" else thing).__name__
        if kind not in seen and kind not in ("dict", "LinearPH", *(own.__name__ for own in public_laws.MODELS)):
            seen.add(kind)
            add(case["code"], with_options(surface.members(thing), options.of_results, kind))
            if name in cases.FITS:
                own = {key: m for key, m in surface.members(thing.model).items() if not key.startswith("from_")}
                add(f"{case['code']}.model", own)
    write(folder / "surface.json", found)

    subcommands = re.findall(r"^    (\w+)", command("--help"), re.M)
    pages = {name: " ".join(command(*name.split(), "--help").split()) for name in ["", *subcommands]}
    words = {}
    for name, page in pages.items():
        choices = ",".join(re.findall(r"(?:\{|--model NAME (?=\w))([\w, -]+?)(?:\}| --)", page))
        choices = choices.replace("- ", "-").replace(" ", "").split(",")
        words[name] = sorted({*re.findall(r"--\w[\w-]*\w", page), *choices, *([] if name else subcommands)} - {""})
    write(folder / "command_line.json", words)


def record_manual(folder, source):
    pages = {}
    for path in [source / "README.md", *sorted((source / "docs").rglob("*.md"))]:
        if blocks := re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.S | re.M):
            pages[path.relative_to(source).as_posix()] = {"blocks": blocks, "outputs": list(run_page(blocks))}
    write(folder / "manual.json.xz", pages)
