"""The public model classes."""

from survmodels.models.aalen import AalenAdditive
from survmodels.models.accelerated import GammaAFT, LogLogisticAFT, LogNormalAFT, WeibullAFT
from survmodels.models.cause_specific import CauseSpecific
from survmodels.models.cox import CoxPH
from survmodels.models.discrete import DiscreteLogit
from survmodels.models.fine_gray import FineGray
from survmodels.models.laws import fit_law
from survmodels.models.loading import load
from survmodels.models.poisson import PoissonSMR
from survmodels.models.proportional import ExponentialPH, GompertzPH, MakehamPH, PiecewisePH, SplinePH, WeibullPH

__all__ = [
    "AalenAdditive",
    "CauseSpecific",
    "CoxPH",
    "DiscreteLogit",
    "ExponentialPH",
    "FineGray",
    "GammaAFT",
    "GompertzPH",
    "LogLogisticAFT",
    "LogNormalAFT",
    "MakehamPH",
    "PiecewisePH",
    "PoissonSMR",
    "SplinePH",
    "WeibullAFT",
    "WeibullPH",
    "fit_law",
    "load",
]
