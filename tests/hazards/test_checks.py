"""Parameters as they are declared, and `check_law` on right and wrong laws."""

import math

import numpy as np
import pytest

from survmodels import DataError
from survmodels.hazards import Law, Parameter, check_law
from survmodels.hazards.frailty import Frailty
from survmodels.numerics import jet
from tests.hazards import own_laws as own
from tests.hazards.test_contract import LAWS


def law_with(base=own.Linear, **attributes):
    return type("Mine", (base,), attributes)()


def test_only_a_plain_string_is_read_for_its_spelling():
    law = law_with(parameters=("log_a", "b", Parameter("log_c"), "d"), shapes=("b",), vanishing=("d",))
    assert law.declared == (
        Parameter("log_a", log=True),
        Parameter("b", shape=True),
        Parameter("log_c", log=False),
        Parameter("d", log=True, may_vanish=True),
    )
    assert law.names == ("log_a", "b", "log_c", "d") and law.shape_names == ("b",)


def test_the_variance_of_a_frailty_may_vanish_and_its_index_requires_it():
    *_, variance, index = Frailty(own.Linear(), None).declared
    assert variance.may_vanish and not index.may_vanish and index.requires == variance.name


@pytest.mark.parametrize("name", [n for n in LAWS if "frailty" not in n or n.startswith("makeham with")])
def test_built_in_laws_pass(name):
    law, eta = LAWS[name]
    for params in (None, dict(zip(("Intercept", *law.names), eta, strict=True))):
        report = check_law(law, params=params)
        assert (report.error <= report.tolerance).all()
        assert {"derivatives of log_hazard", "cumulative", "derivatives of cumulative"} <= set(report.check)
        assert ("proportional" in set(report.check)) == law.proportional


@pytest.mark.parametrize("times", [None, [30, 400, 30_000]])
@pytest.mark.parametrize(
    "name", ["Linear", "ClosedLinear", "Constant", "Gompertz", "Weibull", "Makeham", "Kannisto", "LogNormal", "Steps"]
)
def test_sound_laws_of_a_user_pass(name, times):
    report = check_law(getattr(own, name)(), times=times)
    assert list(report.columns) == ["check", "error", "tolerance"] and (report.error <= report.tolerance).all()


def without_curvature(self, time, eta):
    slope = np.exp(jet.value_of(eta[1]))
    return eta[0] + np.log1p(jet.chain(slope, [eta[1]], [slope]) * time)


WRONG = {
    "cumulative gives .* where the integral": {
        "cumulative": lambda self, entry, exit, eta: np.exp(eta[0]) * (exit + np.exp(eta[1]) * exit**2 / 2)
    },
    "cumulative has a first derivative in 'log_slope'": {
        "cumulative": lambda self, a, b, eta: own.ClosedLinear().cumulative(a, b, [eta[0], jet.value_of(eta[1])])
    },
    "log_hazard has a first derivative in 'log_slope'": {
        "log_hazard": lambda self, time, eta: eta[0] + eta[1] * jet.value_of(eta[1]) * time
    },
    "second derivative in 'log_slope' and 'log_slope'": {"log_hazard": without_curvature},
    "expectancy gives": {"expectancy": lambda self, time, eta: np.exp(-eta[0])},
    "says proportional = True": {"log_hazard": lambda self, time, eta: np.log(np.exp(eta[0]) + np.exp(eta[1]) * time)},
    "when other rows are beside it": {"log_hazard": lambda self, time, eta: eta[0] + eta[1] * time / time.max()},
    r"does not use eta\[1\] \('log_slope'\)": {"log_hazard": lambda self, time, eta: eta[0]},
    r"does not use eta\[0\]": {"log_hazard": lambda self, time, eta: -3.0},
    "math module.*np.exp for math.exp": {"log_hazard": lambda self, time, eta: eta[0] + math.exp(eta[1]) * time},
    "np.where for `if`": {"log_hazard": lambda self, time, eta: eta[0] + (eta[1] * time if eta[1] > 0 else 0)},
    "eta has 2 entries": {"log_hazard": lambda self, time, eta: eta[0] + eta[2]},
    "returned NoneType": {"log_hazard": lambda self, time, eta: None},
    "returned shape": {"log_hazard": lambda self, time, eta: eta[0] + eta[1] * time[:, None]},
    "not finite": {"log_hazard": lambda self, time, eta: eta[0] + eta[1] + np.log(-time)},
    "finite integral from time 0": {"log_hazard": lambda self, time, eta: eta[0] + eta[1] - np.log(time)},
    "has no hazard": {"base": Law},
    "start returned 1 values": {"start": lambda self, deaths, found: [0.0]},
    "Add a comma": {"parameters": "log_slope"},
    "two parameters named 'a'": {"parameters": ("a", "a")},
    "lists 'slope' in shapes": {"shapes": ("slope",)},
    "requires 'a'": {"parameters": ("a", Parameter("b", requires="a"))},
}


@pytest.mark.parametrize("message", WRONG)
def test_wrong_laws_are_caught(message):
    with pytest.raises(DataError, match=message):
        check_law(law_with(**WRONG[message]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_law(own.Linear), "instance"),
        (lambda: check_law(own.Linear(), params={"slope": 1}), "'slope'.*'log_slope'"),
        (lambda: check_law(own.Linear(), times=[0, 1]), "positive"),
        (lambda: Parameter("a", start=np.nan), "finite"),
        (lambda: Parameter(3), "text"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(DataError, match=message):
        call()
