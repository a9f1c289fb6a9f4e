"""A fit in words, for the methods section of a paper."""

from survmodels.base.covariance import COVARIANCES
from survmodels.base.fit import Fit
from survmodels.base.model_data import ModelData
from survmodels.data.problems import format_count
from survmodels.data.survey import SurveyLayout


def _time_scale(data: ModelData) -> list[str]:
    counts, roles, is_age = data.counts, data.roles, data.time_scale == "age"
    covered = f"covered {counts.first:.4g} to {counts.last:.4g}"
    if roles.entry:
        return [
            f"{'Age was the time scale, and each' if is_age else 'Each'} row was at risk only from its entry "
            f"({roles.entry}), to allow for delayed entry; follow-up {covered}."
        ]
    if roles.exit or roles.left:
        return [f"The time scale was {'age' if is_age else 'time since the start of follow-up'}, which {covered}."]
    return [f"The log of {roles.base} was the offset."] if roles.base else []


def _rows(data: ModelData) -> list[str]:
    counts, roles = data.counts, data.roles
    people = f" of {counts.people:,.10g} people ({roles.subject})" if counts.people else ""
    used = f"The analysis used {format_count(counts.nobs, 'row')}{people} with {format_count(counts.events, 'event')}"
    reasons = {
        "without time at risk": counts.empty,
        "with missing values or no weight": counts.given - counts.used - counts.empty,
    }
    dropped = " and ".join(f"{format_count(n, 'row')} {why}" for why, n in reasons.items() if n)
    weights = {"frequency": roles.frequency, "sampling": roles.sampling}
    return [
        f"{used}, after leaving out {dropped}." if dropped else f"{used}; none were left out.",
        *(f"Rows had {kind} weights ({name})." for kind, name in weights.items() if name),
    ]


_LONELY = {
    "adjust": "was measured from the overall mean",
    "average": "was given the mean variance of the others",
    "certainty": "was taken to add no variance",
}


def _survey(layout: SurveyLayout) -> list[str]:
    survey = layout.survey
    if layout.n_replicates:
        return [f"Standard errors allow for the survey's design through {layout.description}, by linearisation."]
    named = ", ".join(f"{role} {name}" for role, name in (("units", survey.psu), ("strata", survey.strata)) if name)
    lonely = [f"A stratum with one unit {_LONELY[survey.lonely_psu]}."] if (layout.sizes == 1).any() else []
    design = f"{layout.description}{f' ({named})' if named else ''}"
    return [f"Standard errors allow for the survey's design, with {design}, by linearisation.", *lonely]


def _errors(fit: Fit) -> list[str]:
    estimate = fit.estimate
    clusters = f", clustered on {estimate.clustered_on}" if estimate.clustered_on else ""
    clusters += "" if estimate.n_clusters is None else f" ({format_count(estimate.n_clusters, 'cluster')})"
    sentences = [f"Standard errors come from {COVARIANCES[estimate.cov_type].description}{clusters}."]
    if fit.data.survey is not None:
        sentences = _survey(fit.data.survey)
    if (df := fit.df_inference) is not None:
        sentences.append(f"Tests and intervals use Student's t with {df:g} degrees of freedom.")
    return sentences


def methods_text(fit: Fit) -> str:
    return " ".join([*analysis_sentences(fit), *fit.notes, versions_sentence(fit)])


def analysis_sentences(fit: Fit) -> list[str]:
    """The model, the rows, and how the errors and intervals are found."""
    estimator, title = fit.estimator, fit.estimator.title
    model = f"{'an' if title[0] in 'aeiouAEIOU' else 'a'} {title}"
    if fit.data.published:
        sentences = [f"We used published estimates of {model}."]
    elif fit.of_rates_alone:
        groups = format_count(fit.data.counts.nobs, "age group")
        return [f"We fitted {model}, {estimator.spec.description} of {groups}."]
    else:
        sentences = [f"We fitted {model}, {estimator.spec.description}."]
        sentences += [*_time_scale(fit.data), *_rows(fit.data), *_errors(fit)]
    sentences.append(
        "Intervals for derived quantities use the delta method: on the log scale for life expectancies, hazards and "
        "ratios, on the log(-log) scale for probabilities, and on their own scale for differences."
    )
    if fit.data.survey is not None:
        sentences.append("Those for averages also allow for the sampling of the covariates.")
    return sentences


def versions_sentence(fit: Fit) -> str:
    others = ", ".join(f"{name} {version}" for name, version in fit.versions.items() if name != "survmodels")
    return f"The analysis used survmodels {fit.versions['survmodels']} ({others})."
