"""Cox's proportional hazards model."""

from typing import Any

from survmodels.base.partial_model import PartialModel
from survmodels.base.partial_results import PartialResults
from survmodels.data.problems import DataError, check_choice
from survmodels.data.rows import ModelFrameBuilder
from survmodels.likelihoods.exact import ExactLikelihood
from survmodels.likelihoods.partial import PartialLikelihood
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.numerics.arrays import Array


class CoxPH(PartialModel):
    """The hazard ``exp(x'b) h0(t)``, with a baseline h0 of any form, and one for each of ``strata()``.

    A covariate that changes with time takes several rows for a person. Life expectancy needs ``horizon=``.

    Parameters
    ----------
    ties : {"efron", "breslow", "exact"}
        ``"exact"`` is the conditional likelihood for times that are truly discrete. Its residuals and baseline are
        Breslow's, at the exact estimates.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.CoxPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", sv.datasets.load("lung")).fit()
    >>> res.hazard_ratios().round(3)
                 estimate     se  lower  upper  pvalue
    C(sex)[T.2]     0.599  0.100  0.431  0.831   0.002
    age             1.017  0.009  0.999  1.036   0.065
    """

    _results = PartialResults

    def _configure(self, door: ModelFrameBuilder, *, ties: str = "efron") -> dict[str, Any]:
        check_choice("ties", ties, ("efron", "breslow", "exact"))
        return {"ties": ties}

    def _make_likelihood(self, columns: Array, values: dict[str, Any], stratum: Array | None) -> PartialLikelihood:
        sets, ties = RiskSets(values, stratum), self._options["ties"]
        if ties == "exact":
            return ExactLikelihood(sets, columns, values)
        return PartialLikelihood(sets, columns, values, efron=ties == "efron")

    def _widening(self, estimate: Any, cov_type: str) -> Array:
        if isinstance(self._partial, ExactLikelihood) and len(self._partial.tied):
            raise DataError("ties='exact' has no robust covariance. Use ties='efron', or cov_type='nonrobust'.")
        return super()._widening(estimate, cov_type)

    @property
    def _title(self) -> str:
        return f"Cox proportional hazards model ({self._options['ties'].capitalize()} ties)".replace("Exact", "exact")
