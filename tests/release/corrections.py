"""Recorded answers that were wrong, and that a later correction changed on purpose. No other answer may change.

Additions need no entry: more columns at the end of a table, or more lines in ``summary()`` and ``methods()``.
An entry is one correction, with all the answers that it moved::

    Correction(
        "Curves ignored the clusters. tests/models/test_cox.py proves the coverage of the new limits.",
        cases=["cox_cluster", "fine_gray_*weights"],
        questions=["res.survival(*", "res.life_expectancy(*"],
        columns=["se", "lower", "upper", "pvalue"],
        saved_warning="fit the model again",
    )

reason
    What was wrong, and which test proves the new answer.
cases, questions, releases
    Patterns for the whole name, in which ``*`` stands for any text and nothing else is special. ``releases`` is
    ``["*"]`` unless given. In `ANSWERS` the cases and questions are those of ``cases.py``. In `MANUAL` they are pages,
    such as ``docs/guide/cox.md``, and the statements on them.
columns
    The columns that changed. The others stay pinned, and so do the rows and the order of the columns. Those of
    ``conf_int()`` are "0" and "1". Outside tables, "numbers" names the numbers in a text, "series" and "array" the
    values of those, and "bse" the errors of a fit. Without ``columns`` the whole answer is free, and may be refused.
saved_warning
    A saved file has no rows, so it may be unable to give the new answer. With this regular expression, saved files
    and pickles without rows must give all their recorded numbers. Wherever a fresh fit now answers otherwise they
    must also give a `DataWarning` that matches, on opening or with the answer, and still do so once saved again.

Any other stored copy must give the corrected numbers of a fresh fit.

The tables cannot go stale. An entry fails unless something has changed in each case that it matches, and under each of
its patterns and columns. Its ``saved_warning`` must apply to some saved file. Once a correction is released, name the
earlier releases in ``releases``: an entry fails for a release in which nothing that it matches has changed.
"""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass


def matches(name, *patterns):
    return any(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name, re.S) for pattern in patterns)


@dataclass(frozen=True)
class Correction:
    reason: str
    _: KW_ONLY
    cases: Sequence[str]
    questions: Sequence[str]
    releases: Sequence[str] = ("*",)
    columns: Sequence[str] = ()
    saved_warning: str | None = None

    def __post_init__(self):
        if not (self.reason.strip() and self.cases and self.questions and self.releases) or self.saved_warning == "":
            raise ValueError("A correction needs a reason, cases, questions and releases, and no empty warning.")
        if any(isinstance(names, str) for names in (self.cases, self.questions, self.releases, self.columns)):
            raise ValueError("Give cases, questions, releases and columns as lists.")

    def covers(self, release, case, question):
        return matches(release, *self.releases) and matches(case, *self.cases) and matches(question, *self.questions)


_BEFORE_0_3 = ["0.1.0", "0.2.0"]
_BOUNDARY = (
    "Wald's limits were too narrow where a frailty variance or Makeham's constant is near zero. "
    "tests/base/test_boundary_coverage.py proves the coverage of the new ones."
)
_NEAR_BOUNDARY = ["makeham*", "frailty_*", "law_makeham", "public_law_vanishing"]
_OLD_LIMITS = "no allowance for the boundary"

ANSWERS: list[Correction] = [
    Correction(
        "The errors of a Cox baseline ignored clusters and sampling. tests/inference/test_coverage.py proves these.",
        releases=_BEFORE_0_3,
        cases=[
            "cox_*cluster",
            "cox_*prob_weights",
            "cox_recurrent",
            "cox_groups",
            "fine_gray_cluster",
            "fine_gray_prob_weights",
        ],
        questions=[
            f"res.{name}(*"
            for name in (
                "life_expectancy",
                "survival",
                "cumulative_hazard",
                "hazard",
                "quantile",
                "incidence",
                "years_lost",
                "elimination_gain",
            )
        ],
        columns=["se", "lower", "upper", "pvalue"],
        saved_warning="errors of the baseline made no allowance",
    ),
    Correction(
        "An estimated dispersion was taken as known. tests/models/test_overdispersion.py proves the t limits.",
        releases=_BEFORE_0_3,
        cases=["poisson_quasi", "smr_quasi", "law_kannisto"],
        questions=[
            "res.pvalues",
            "res.conf_int()",
            "res.summary()",
            "res.*_ratios()",
            "res.wald_test_terms().table",
            *(
                f"res.{name}(*"
                for name in ("life_expectancy", "survival", "cumulative_hazard", "hazard", "quantile", "rate", "smr")
            ),
        ],
        columns=["lower", "upper", "pvalue", "0", "1", "series", "numbers", "statistic"],
    ),
    Correction(
        _BOUNDARY,
        releases=_BEFORE_0_3,
        cases=_NEAR_BOUNDARY,
        questions=[
            "res.hazard_ratios()",
            "res.life_expectancy([*",
            "res.life_expectancy(50, *",
            "res.survival(*",
            "res.cumulative_hazard(*",
            "res.hazard(*",
            "res.quantile(*",
        ],
        columns=["lower", "upper", "pvalue"],
        saved_warning=_OLD_LIMITS,
    ),
    Correction(
        _BOUNDARY,
        releases=_BEFORE_0_3,
        cases=_NEAR_BOUNDARY,
        questions=["res.pvalues", "res.conf_int()", "res.summary()"],
        columns=["series", "0", "1", "numbers"],
        saved_warning=_OLD_LIMITS,
    ),
    Correction(
        "The command's text repeated the ratios with eight digits. tests/cli/test_printing.py shows that --table and "
        "--digits still give them.",
        releases=_BEFORE_0_3,
        cases=["command_line"],
        questions=["command('fit', *'--model', 'cox'*"],
        columns=["numbers"],
    ),
]

MANUAL: list[Correction] = [
    Correction(
        "An estimated dispersion was taken as known. tests/models/test_overdispersion.py proves the t limits.",
        releases=_BEFORE_0_3,
        cases=["docs/guide/periods-and-counts.md"],
        questions=["rates.rate*", "rates.life_expectancy(*"],
        columns=["lower", "upper", "pvalue"],
    ),
    Correction(
        _BOUNDARY,
        releases=_BEFORE_0_3,
        cases=["docs/guide/laws.md"],
        questions=["pd.concat({name: fit.life_expectancy(*", "makeham.life_expectancy(65)"],
        columns=["lower", "upper"],
    ),
    Correction(
        "The list has grown at its end. tests/datasets/test_catalogue.py pins every table.",
        releases=_BEFORE_0_3,
        cases=["docs/guide/datasets.md"],
        questions=["sv.datasets.names()"],
    ),
    Correction(
        "Rounding errors were tested as parts of a gap. tests/inference/test_rounding.py proves that they are 0.",
        releases=["0.3.0"],
        cases=["docs/guide/causes-and-decomposition.md"],
        questions=["sv.decompose(lt, exposed, *"],
        columns=["pvalue"],
    ),
]
