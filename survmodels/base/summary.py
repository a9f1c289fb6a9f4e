"""A fit in words: the summary table and the methods paragraph."""

import csv
import html
import io
import platform
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy
import statsmodels
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_2cols, fmt_params

from survmodels._version import __version__
from survmodels.data.display import guarded
from survmodels.data.problems import format_count

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {"~": r"\textasciitilde{}", "^": r"\^{}", "\\": r"\textbackslash{}"}
_LATEX |= {"<": "$<$", ">": "$>$", "|": "$|$"}
_ERRORS = {
    "nonrobust": "the inverse observed information",
    "robust": "the sandwich estimator",
    "quasi": "the inverse information times the Pearson dispersion",
}


def versions() -> dict[str, str]:
    found = {module.__name__: module.__version__ for module in (np, scipy, pd, statsmodels)}
    return {"survmodels": __version__, "Python": platform.python_version(), **found}


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"


class Summary(summary.Summary):
    """A statsmodels summary that keeps users' text as text in every format."""

    def __init__(self, results: Any, alpha: float) -> None:
        super().__init__()
        model, limits = results.model, results.conf_int(alpha)
        self._title = model._title[0].upper() + model._title[1:]
        counts = [("Rows used:", results.nobs), ("Rows dropped:", results.n_dropped), ("Events:", results.n_events)]
        fit = [("Log-likelihood:", results.llf), ("AIC:", results.aic), ("BIC:", results.bic)]
        self._facts = [["Model:", type(model).__name__, "Covariance:", results.cov_type]]
        if model._account.given:
            self._facts += [[a, f"{n:.10g}", b, f"{v:.3f}"] for (a, n), (b, v) in zip(counts, fit, strict=True)]
            self._facts += [
                ["Parameters:", str(results.df_model), "Fit:", "converged" if results.converged else "did not converge"]
            ]
        self._head = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        columns = zip(results.params, results.bse, results.tvalues, results.pvalues, limits[0], limits[1], strict=True)
        self._cells = [
            [_number(b), _number(se), f"{z:.3f}", f"{p:.3f}", _number(lo), _number(hi)]
            for b, se, z, p, lo, hi in columns
        ]
        self._names = list(results.params.index)
        self._lines = [f"Formula: {model.formula}" if model.formula else "From published estimates.", *results._notes()]
        self.tables = self._tables(str)
        self.extra_txt = "\n".join(textwrap.fill(line, 78, break_on_hyphens=False) for line in self._lines)

    def _tables(self, text: Callable[[str], str]) -> list[SimpleTable]:
        facts = [[text(cell) for cell in row] for row in self._facts]
        layout = fmt_2cols | {"data_fmts": ["%s", "%16s", "    %-16s", "%s"], "data_aligns": "lrlr"}
        tables = [SimpleTable(facts, title=text(self._title), txt_fmt=layout)]
        if self._cells:
            head, names = [text(h) for h in self._head], [text(name) for name in self._names]
            tables.append(SimpleTable(self._cells, head, names, txt_fmt=fmt_params))
        return tables

    def as_html(self) -> str:
        parts = [table.as_html() for table in self._tables(html.escape)]
        return "\n".join(parts + [f"<p>{html.escape(line)}</p>" for line in self._lines])

    def as_latex(self) -> str:
        def text(cell: str) -> str:
            return "".join(_LATEX.get(c, c) for c in cell)

        def tabular(rows: list[list[str]], layout: str) -> str:
            body = "".join(" & ".join(f"{{{text(cell)}}}" for cell in row) + " \\\\\n" for row in rows)
            return f"\\begin{{tabular}}{{{layout}}}\n\\hline\n{body}\\hline\n\\end{{tabular}}"

        return "\n\n".join(
            [text(self._title), tabular(self._facts, "lrlr"), tabular(self._rows, "lrrrrrr"), *map(text, self._lines)]
        )

    def as_csv(self) -> str:
        out = io.StringIO()
        rows = [[guarded(name), *cells] for name, *cells in self._rows]
        csv.writer(out, lineterminator="\n").writerows(
            [[guarded(self._title)], *self._facts, *rows, *([guarded(x)] for x in self._lines)]
        )
        return out.getvalue()

    @property
    def _rows(self) -> list[list[str]]:
        return [["", *self._head], *([name, *cells] for name, cells in zip(self._names, self._cells, strict=True))]


def _data_sentences(results: Any) -> list[str]:
    account, roles, out = results.model._account, results.model._facts.roles, []
    covered = f"covered {account.first:.4g} to {account.last:.4g}"
    if "entry" in roles:
        scale = "Age was the time scale, and each" if results._clock == "Age" else "Each"
        out.append(
            f"{scale} row was at risk only from its entry ({roles['entry']}), to allow for "
            f"delayed entry; follow-up {covered}."
        )
    elif "exit" in roles or "left" in roles:
        out.append(f"The time scale was time since the start of follow-up, which {covered}.")
    elif "base" in roles:
        out.append(f"The log of {roles['base']} was the offset.")
    used = f"The analysis used {format_count(results.nobs, 'row')} with {format_count(results.n_events, 'event')}"
    reasons = {
        "without time at risk": account.empty,
        "with missing values or no weight": results.n_dropped - account.empty,
    }
    dropped = " and ".join(f"{format_count(n, 'row')} {why}" for why, n in reasons.items() if n)
    return [*out, f"{used}, after leaving out {dropped}." if dropped else f"{used}; none were left out."]


def methods(results: Any) -> str:
    model, made = results.model, results._versions
    account, roles = model._account, model._facts.roles
    article = "an" if model._title[0] in "aeiouAEIOU" else "a"
    if not account.given:
        sentences = [f"We used published estimates of {article} {model._title}."]
    else:
        shape = model._options.get("shape")
        sentences = [
            f"We fitted {article} {model._title}, {model.formula}"
            + (f", with the shape depending on {shape}." if shape else ".")
        ]
        sentences += _data_sentences(results)
        sentences += [
            f"Rows had {kind} weights ({roles[role]})."
            for role, kind in (("freq", "frequency"), ("prob", "sampling"))
            if role in roles
        ]
        clusters = (
            f", clustered on {roles[model._cluster_role]}"
            if model._cluster_role and results.cov_type == "robust"
            else ""
        )
        sentences.append(f"Standard errors come from {_ERRORS[results.cov_type]}{clusters}.")
    sentences.append(
        "Intervals for derived quantities use the delta method: on the log scale for life "
        "expectancies, hazards and ratios, "
        "on the log(-log) scale for probabilities, and on their own scale for differences."
    )
    others = ", ".join(f"{name} {version}" for name, version in made.items() if name != "survmodels")
    return " ".join([*sentences, *results._notes(), f"The analysis used survmodels {made['survmodels']} ({others})."])
