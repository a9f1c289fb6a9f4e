"""The summary of a fit, as text, HTML, LaTeX and CSV."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_2cols, fmt_params

from survmodels.base.fit import Fit
from survmodels.base.intervals.choice import of_coefficients
from survmodels.base.overall_test import overall_test
from survmodels.data.display import guarded
from survmodels.data.problems import DataError, format_list
from survmodels.inference.printing.formatted import LATEX_ESCAPES

_LATEX = LATEX_ESCAPES | {"^": r"\^{}", "<": "$<$", ">": "$>$", "|": "$|$"}


def number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"


def facts_of(fit: Fit, yname: str | None) -> list[list[str]]:
    """Rows of two labels, each with its value."""
    counts, estimate = fit.data.counts, fit.estimate
    facts = [["Model:", fit.estimator.spec.name, "Covariance:", "survey" if fit.data.survey else estimate.cov_type]]
    if yname is not None:
        facts.append(["Dep. variable:", str(yname), "", ""])
    if fit.data.published:
        return facts
    if fit.of_rates_alone:
        facts[0][2:] = "Least squares:", "converged" if estimate.converged else "did not converge"
        return [*facts, ["Rows used:", f"{counts.nobs:.10g}", "Rows dropped:", str(counts.given - counts.used)]]
    units = [["People:", f"{counts.people:.10g}"]] if counts.people else []
    if estimate.n_clusters is not None and (not units or estimate.clustered_on != fit.data.roles.subject):
        units.append(["Clusters:", str(estimate.n_clusters)])
    if (survey := fit.data.survey) is not None:
        sizes = {"Strata:": survey.n_strata * bool(survey.survey.strata), "Sampling units:": survey.n_units}
        sizes |= {"Replicates:": survey.n_replicates}
        units += [*([label, str(n)] for label, n in sizes.items() if n), ["Design df:", f"{survey.df:g}"]]
    elif fit.df_inference is not None:
        units.append(["Df of t:", f"{fit.df_inference:.10g}"])
    if counts.person_time > 0:
        amount = f"{counts.person_time:.1f}" if counts.person_time >= 100 else f"{counts.person_time:.4g}"
        units.insert(0, ["Person-time:" if fit.has_person_time else "Expected events:", amount])
    units += [["", ""]] * (len(units) % 2)
    return [
        *facts,
        ["Rows used:", f"{counts.nobs:.10g}", "Log-likelihood:", f"{estimate.llf:.3f}"],
        ["Rows dropped:", str(counts.given - counts.used), "AIC:", f"{fit.aic:.3f}"],
        ["Events:", f"{counts.events:.10g}", "BIC:", f"{fit.bic:.3f}"],
        ["Parameters:", str(fit.df_model), "Fit:", "converged" if estimate.converged else "did not converge"],
        *(left + right for left, right in zip(units[::2], units[1::2], strict=True)),
    ]


def coefficient_table(fit: Fit, alpha: float, xname: Sequence[str] | None) -> pd.DataFrame:
    """The table of coefficients, with the headings of statsmodels' ``summary2``."""
    estimate, names = fit.estimate, fit.estimator.names
    if xname is not None and len(xname) != len(names):
        raise DataError(f"xname= has {len(xname)} labels for {len(names)} parameters.")
    se, lower, upper, pvalue = of_coefficients(fit, alpha)
    z = "t" if estimate.use_t else "z"
    head = ["Coef.", "Std.Err.", z, f"P>|{z}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    index = names if xname is None else [str(name) for name in xname]
    return pd.DataFrame(np.column_stack([estimate.params, se, estimate.z, pvalue, lower, upper]), index, head)


class Block(NamedTuple):
    """A table with the headings ``head``, and for each of ``names`` a row of ``cells``."""

    head: list[str]
    names: list[str]
    cells: list[list[str]]

    @property
    def rows(self) -> list[list[str]]:
        return [["", *self.head], *([name, *cells] for name, cells in zip(self.names, self.cells, strict=True))]


class Contents(NamedTuple):
    """What a summary says: pairs of facts, tables, and lines of text."""

    title: str
    facts: list[list[str]]
    blocks: list[Block]
    lines: list[str]


def ratio_block(fit: Fit, table: pd.DataFrame) -> Block:
    """From the ``table`` of all coefficients, whose first column is the estimate and whose last two are the limits."""
    coefficients, effects, curves = fit.estimator.coefficients, set(fit.effects), fit.basis_terms
    shown = [j for j, c in enumerate(coefficients) if c.name in effects and c.term not in curves]
    own = table.iloc[shown if fit.has_ratios and not fit.level_is_a_term else [], [0, -2, -1]]
    with np.errstate(over="ignore"):
        cells = [[number(x) for x in row] for row in np.exp(own.to_numpy())]
    return Block([fit.ratio_name.replace("subdistribution", "subdist."), *own.columns[1:]], list(own.index), cells)


def model_lines(fit: Fit) -> list[str]:
    """The formula and the design, and what to beware of in the ratios."""
    spec, survey = fit.estimator.spec, fit.data.survey
    lines = [f"Formula: {spec.formula}" if spec.formula else "From published estimates."]
    lines += [f"Design: {survey.survey!r}"] if survey else []
    if not fit.has_ratios:
        return lines
    if curves := fit.basis_terms:
        lines.append(f"For ratios along {format_list(curves)}, use {spec.ratio_method}(by=..., reference=...).")
    if changing := [name for name in fit.time_varying_effects if name in fit.effects]:
        lines.append(f"The ratio for {format_list(changing)} changes with time: see {spec.ratio_method}(at=...).")
    return lines


def contents(fit: Fit, alpha: float, title: str | None, xname: Sequence[str] | None, yname: str | None) -> Contents:
    table, test = coefficient_table(fit, alpha, xname), overall_test(fit)
    cells = [
        [number(b), number(se), f"{z:.3f}", f"{p:.3f}", number(lower), number(upper)]
        for b, se, z, p, lower, upper in table.to_numpy()
    ]
    blocks = [Block(["coef", "std err", *table.columns[2:]], list(table.index), cells), ratio_block(fit, table)]
    lines = [*model_lines(fit), *([] if test is None else [str(test)]), *fit.notes]
    return Contents(title_of(fit) if title is None else str(title), facts_of(fit, yname), blocks, lines)


def title_of(fit: Fit) -> str:
    return fit.estimator.title[0].upper() + fit.estimator.title[1:]


class Summary(summary.Summary):
    """A statsmodels summary that keeps users' text as text in every format."""

    def __init__(self, said: Contents) -> None:
        super().__init__()
        self._title, self._facts, (self._coefficients, *others), self._lines = said
        self._blocks = [block for block in (self._coefficients, *others) if block.cells]
        self.tables = self._tables(str)
        self.extra_txt = "\n".join(textwrap.fill(line, 78, break_on_hyphens=False) for line in self._lines)

    def _tables(self, text: Callable[[str], str]) -> list[SimpleTable]:
        facts = [[text(cell) for cell in row] for row in self._facts]
        layout = fmt_2cols | {"data_fmts": ["%s", "%16s", "    %-16s", "%s"], "data_aligns": "lrlr"}
        return [
            SimpleTable(facts, title=text(self._title), txt_fmt=layout),
            *(
                SimpleTable(cells, list(map(text, head)), list(map(text, names)), txt_fmt=fmt_params)
                for head, names, cells in self._blocks
            ),
        ]

    def as_html(self) -> str:
        parts = [table.as_html() for table in self._tables(html.escape)]
        return "\n".join(parts + [f"<p>{html.escape(line)}</p>" for line in self._lines])

    def as_latex(self) -> str:
        def text(cell: str) -> str:
            return "".join(_LATEX.get(c, c) for c in cell)

        def tabular(rows: list[list[str]], layout: str) -> str:
            body = "".join(" & ".join(f"{{{text(cell)}}}" for cell in row) + " \\\\\n" for row in rows)
            return f"\\begin{{tabular}}{{{layout}}}\n\\hline\n{body}\\hline\n\\end{{tabular}}"

        tables = [tabular(block.rows, "l" + "r" * len(block.head)) for block in self._blocks or [self._coefficients]]
        return "\n\n".join([text(self._title), tabular(self._facts, "lrlr"), *tables, *map(text, self._lines)])

    def as_csv(self) -> str:
        out, blocks = io.StringIO(), self._blocks or [self._coefficients]
        csv.writer(out, lineterminator="\n").writerows(
            [
                [guarded(self._title)],
                *([guarded(cell) for cell in row] for row in self._facts),
                *([guarded(name), *cells] for block in blocks for name, *cells in block.rows),
                *([guarded(x)] for x in self._lines),
            ]
        )
        return out.getvalue()


class Summary2(summary2.Summary):
    """statsmodels' second kind of summary, whose ``tables`` are DataFrames. Its HTML and LaTeX escape users' text."""

    def __init__(
        self,
        fit: Fit,
        alpha: float,
        title: str | None,
        xname: Sequence[str] | None,
        yname: str | None,
        float_format: str,
    ) -> None:
        super().__init__()
        self._escaped = Summary(said := contents(fit, alpha, title, xname, yname))
        self.add_df(pd.DataFrame(said.facts), index=False, header=False, align="l")
        if len(table := coefficient_table(fit, alpha, xname)):
            self.add_df(table, float_format=float_format)
        self.add_title(f"Results: {fit.estimator.title}" if title is None else str(title))
        for line in said.lines:
            self.add_text(line)

    def as_html(self) -> str:
        return self._escaped.as_html()

    def as_latex(self, label: str = "") -> str:
        return self._escaped.as_latex() + (f"\n\\label{{{label}}}" if label else "")
