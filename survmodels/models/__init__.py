"""The public model classes."""

from survmodels.base.comparison import compare
from survmodels.base.estimate import ConvergenceWarning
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

__all__ = [k for k in dir() if k[0].isupper() or k in ("compare", "load", "fit_law")]
