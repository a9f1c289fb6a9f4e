"""Holding today's answers to the recorded ones, with the allowances of ``corrections.py``."""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import survmodels as sv
from tests.release import corrections
from tests.release.corrections import matches
from tests.release.programs import HERE, QUICK_IN_FULL, RELEASES, answer, made, read, run_page
from tests.release.values import differences

REFUSED = {"refused": True}
# Stored fits were not asked these, which follow from the estimates and their errors until a correction moves them.
IMPLIED = ["res.pvalues", "res.conf_int()"]
# Between them these use every part of a stored fit: estimates, covariance, totals, design, baseline and rows.
TELLING = re.compile(r"res\.(params|bse|summary\(\)|survival|incidence|smr|residuals\('(mart|dfbeta)|compare_lr_test)")


@dataclass(frozen=True)
class Case:
    """A case as one release recorded it."""

    release: str
    name: str

    def __str__(self):
        return f"{self.release}-{self.name}"

    @property
    def folder(self):
        return HERE / "records" / self.release

    @property
    def record(self):
        return read(self.folder, "answers.json.xz")[self.name]

    @property
    def program(self):
        return tuple((key, self.record[key]) for key in ("code", "smaller", "larger") if key in self.record)

    def corrections(self, question):
        return [entry for entry in corrections.ANSWERS if entry.covers(self.release, self.name, question)]

    def unexpected(self, said):
        """The warnings on opening a copy without rows that no correction asks for."""
        entries = [entry for question in self.record["answers"] for entry in self.corrections(question)]
        patterns = {entry.saved_warning for entry in entries if entry.saved_warning}
        return [words for words in said if not any(re.search(pattern, words) for pattern in patterns)]

    def fresh(self, question):
        return fresh_answer(self.program, question)


CASES = [Case(release.name, name) for release in RELEASES for name in read(release, "answers.json.xz")]


@cache
def fresh_answer(program, question):
    """Today's answer, found once for all the releases that recorded it."""
    try:
        return answer(question, made(dict(program)["code"]), dict(program))
    except sv.DataError as error:
        return REFUSED | {"why": str(error)}


def is_refusal(now):
    return isinstance(now, dict) and "refused" in now


def is_long(case):
    """Whether the stored copies of a case are left to the long tests."""
    return case.release not in QUICK_IN_FULL and any(other.name == case.name for other in CASES[: CASES.index(case)])


def quick(case, questions):
    """What `make test` asks a stored fit: less, if an earlier release stored the same one and is asked everything."""
    earlier = [other for other in CASES[: CASES.index(case)] if other.name == case.name]
    if "res.params" not in questions or not earlier or earlier[0].program != case.program:
        return questions
    known = earlier[0].record["answers"]
    return [q for q in questions if TELLING.match(q) or q not in known or case.corrections(q)]


def with_columns(then, now, columns):
    """The recorded answer, with today's values in the named columns."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {
            key: item if key not in now else now[key] if key in columns else with_columns(item, now[key], columns)
            for key, item in then.items()
        }
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [with_columns(*pair, columns) for pair in zip(then, now, strict=True)]
    return then


def faults(now, then, where, entries=()):
    """The first differences that no correction allows."""
    if any(not entry.columns for entry in entries):
        return []
    if is_refusal(now):
        return [f"{where} is refused: {now['why']}"]
    if entries:
        then = with_columns(then, now, {name for entry in entries for name in entry.columns})
    return list(differences(now, then, where))[:3]


def check_fresh(case):
    found = []
    for question, then in case.record["answers"].items():
        found += faults(case.fresh(question), then, question, case.corrections(question))
    assert not found, "\n".join([f"{case}: {case.record['code']}", *found])


def heard(function, *arguments, **options):
    """What a call returns, and the text of its data warnings. Other warnings take their usual course."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sv.DataWarning)
        value = function(*arguments, **options)
    return value, [str(warning.message) for warning in caught if issubclass(warning.category, sv.DataWarning)]


def check_stored(res, case, questions, *, has_rows, on_opening=()):
    """Hold a saved fit or a pickle to the recorded answers, and report every difference at once."""
    assert questions
    found, implied = [], [q for q in IMPLIED if q in case.record["answers"] and case.corrections(q)]
    for question in [*questions, *implied]:
        then, entries = case.record["answers"][question], case.corrections(question)
        try:
            now, said = heard(answer, question, res, case.record, hush=False)
        except sv.DataError as error:
            now, said = REFUSED | {"why": str(error)}, []
        except Exception as error:
            error.add_note("\n".join([f"Raised by {question}", f"of {case}: {case.record['code']}", *found]))
            raise
        kept_old = [entry for entry in entries if entry.saved_warning and not has_rows]
        found += faults(now, then, question, [entry for entry in entries if entry not in kept_old])
        for entry in kept_old:
            warned = any(re.search(entry.saved_warning, words) for words in [*on_opening, *said])
            if not warned and is_changed_by(entry, case.fresh(question), then):
                found.append(f"{question} keeps its old numbers with no warning that matches {entry.saved_warning!r}")
        if entries and not kept_old:
            found += unlike_fresh(now, case.fresh(question), question)
    assert not found, "\n".join([f"{case}: {case.record['code']}", *found])


def unlike_fresh(now, fresh, question):
    if is_refusal(fresh):
        return [] if is_refusal(now) else [f"{question} is answered, though a fresh fit refuses it"]
    if isinstance(fresh, dict) and "facts" in fresh:  # a fresh text may tell more than an old file holds
        return []
    return faults(now, fresh, f"{question}, against a fresh fit:")


def differs_in(column, now, then):
    # Today's answer with the recorded values put back in one column differs from itself only there.
    return any(differences(now, with_columns(now, then, {column})))


def is_changed_by(entry, now, then):
    if entry.columns:
        return any(differs_in(column, now, then) for column in entry.columns)
    return any(differences(now, then))


def stale(entry, matched):
    """The parts of an entry that nothing needs. ``matched`` maps (release, case, question) to (now, then)."""
    changed = {key: pair for key, pair in matched.items() if is_changed_by(entry, *pair)}
    found = []
    for place, (kind, patterns) in enumerate(
        [("release", entry.releases), ("case", entry.cases), ("question", entry.questions)]
    ):
        each = sorted({key[place] for key in matched}) if kind != "question" else []
        for name in dict.fromkeys([*patterns, *each]):
            if not any(matches(key[place], name) for key in changed):
                found.append(f"{kind} {name}")
    return found + [f"column {c}" for c in entry.columns if not any(differs_in(c, *pair) for pair in changed.values())]


def stale_in_answers(entry):
    matched, saved = {}, False
    for case in CASES:
        for question, then in case.record["answers"].items():
            if entry.covers(case.release, case.name, question):
                pair = matched[case.release, case.name, question] = case.fresh(question), then
                asked = [*case.record["saved"], *IMPLIED] if "saved" in case.record else []
                saved |= question in asked and is_changed_by(entry, *pair)
    return stale(entry, matched) + ["saved_warning"] * (bool(entry.saved_warning) and not saved)


@cache
def outputs_of(blocks):
    return list(run_page(blocks))


def paired(page, blocks):
    """Each recorded statement of a page, with what it gives when ``blocks`` are run and what it gave."""
    outputs = iter(outputs_of(tuple(blocks)))
    for code, then in page["outputs"]:
        yield code, next((output for statement, output in outputs if statement == code), None), then


def check_page(release, name, page, blocks):
    found = []
    for code, now, then in paired(page, blocks):
        found += faults(now, then, code, [entry for entry in corrections.MANUAL if entry.covers(release, name, code)])
    assert not found, "\n".join([f"{release}: {name}", *found])


def stale_in_manual(entry):
    matched = {}
    for release in RELEASES:
        for name, page in read(release, "manual.json.xz").items():
            if any(entry.covers(release.name, name, code) for code, _ in page["outputs"]):
                for code, now, then in paired(page, page["blocks"]):
                    if entry.covers(release.name, name, code):
                        matched[release.name, name, code] = now, then
    return stale(entry, matched) + ["saved_warning"] * bool(entry.saved_warning)
