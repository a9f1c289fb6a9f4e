"""The forward equations and their derivatives, on hazards chosen to be hard, against other routes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special

import survmodels as sv
from survmodels.data.followup.state_space import StateSpace
from survmodels.numerics.propagators import Chain, exponentials
from survmodels.prediction.fitted_sources import LawSource
from survmodels.prediction.multistate.forward import ForwardPredictor
from survmodels.prediction.payments import Payments
from survmodels.prediction.smooth import LinearPredictors
from tests.agreement import agrees

GOMPERTZ, WEIBULL = sv.GompertzPH.baseline, sv.WeibullPH.baseline
ILLNESS = StateSpace.of([("well", "ill"), ("well", "dead"), ("ill", "dead")])
RECOVERY = StateSpace.of([("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")])
ONE = pd.DataFrame({"x": [0.0]})
ODE = "SciPy's Radau solver"


@pytest.fixture(autouse=True)
def _as_in_a_question():
    """The standardiser calls a predictor with NumPy's warnings off."""
    with np.errstate(all="ignore"):
        yield


def predictor(space, laws, params, reset=None, start="well", span=(0.0, 40.0)):
    """Each law has a level, to which x adds, and a shape. The errors are the parameters themselves."""
    params, size = np.ravel(params).astype(float), 2 * len(laws)

    def matrices(frame):
        return [None, None], {0: frame["x"].to_numpy()}

    sources = [
        LawSource(LinearPredictors(matrices, [1, 1], params[k : k + 2], np.eye(size)[k : k + 2]), span, law)
        for k, law in zip(range(0, size, 2), laws, strict=True)
    ]
    return ForwardPredictor(sources, size, ["x"], space, space.start(start), reset or [False] * len(laws), span)


def slopes(work, params, step=1e-5):
    params = np.ravel(params).astype(float)
    return np.transpose([(work(params + e) - work(params - e)) / (2 * step) for e in np.eye(len(params)) * step])


def by_ode(space, params, start, stop):
    """Under Gompertz hazards: the chance of each state, and then the years in each, for someone who starts well."""
    size, (level, shape) = len(space.states), np.reshape(params, (-1, 2)).T

    def matrix(t, y=None):
        q = np.zeros((size, size))
        q[tuple(np.transpose(space.moves))] = np.exp(level + shape * t)
        return np.block([[(q - np.diag(q.sum(axis=1))).T, 0 * q], [np.eye(size), 0 * q]])

    found = integrate.solve_ivp(
        lambda t, y: matrix(t) @ y, (start, stop), np.eye(2 * size)[0], "Radau", jac=matrix, rtol=1e-10, atol=1e-15
    )
    return found.y[:, -1]


def test_exponentials_of_any_size_keep_slow_rates_beside_fast_ones():
    rng = np.random.default_rng(0)
    rates = rng.exponential(size=(3, 4, 1, 24)) * 10.0 ** np.linspace(-6, 2, 24)
    generators = rates[:, :3] - np.eye(3)[..., None, None] * rates.sum(axis=1)[:, None]
    found = exponentials(generators)
    for cell in range(24):
        big = np.block([[generators[:, :, 0, cell], np.eye(3), np.zeros((3, 3))], [np.eye(6, 9, 6)]])
        ours = np.hstack([own[:, :, 0, cell] for own in found])
        np.testing.assert_allclose(ours, linalg.expm(big)[:3], rtol=1e-10, atol=1e-13)  # where the series is cut
    stiff = exponentials(np.array([[-0.3, 0.1], [0, -1e9]])[..., None, None]).whole[..., 0, 0]
    np.testing.assert_allclose(stiff[0], np.exp(-0.3) * np.array([1, 0.1 / (1e9 - 0.3)]), rtol=1e-12)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 13))
def test_a_chain_is_its_matrices_one_after_the_other(length):
    rng = np.random.default_rng(length)
    matrices, added = rng.random((2, 2, 1, length)), rng.random((2, 1, length + 1))
    rows, columns = [np.ones(2)], [added[:, 0, -1]]
    for cell in range(length):
        rows.append(rows[-1] @ matrices[:, :, 0, cell])
        columns.append(added[:, 0, -2 - cell] + matrices[:, :, 0, -1 - cell] @ columns[-1])
    np.testing.assert_allclose(Chain(matrices).forward(np.ones((2, 1)))[:, 0].T, rows)
    np.testing.assert_allclose(Chain(matrices).backward(added)[:, 0].T, columns[::-1])


STIFF = {
    "recovery in weeks": [[-4, 0.04], [-10, 0.09], [4, -0.02], [-6, 0.08]],
    "both ways in days": [[3, 0.01], [-10, 0.09], [6, -0.02], [-8, 0.08]],
    "illness fatal within hours at 110": [[-6, 0.04], [-7, 0.04], [-3, 0.0], [-25, 0.3]],
}


@pytest.mark.long
@pytest.mark.parametrize("name", STIFF)
def test_stiff_rates(name):
    ours, theirs = predictor(RECOVERY, [GOMPERTZ] * 4, STIFF[name]), by_ode(RECOVERY, STIFF[name], 60, 110)
    chances = ours.occupancy(60, np.array([110.0]), ONE, None).value[0]
    years = ours.years_by_state(110, np.array([60.0]), ONE, None).value[0, :2]
    agrees(years, theirs[3:5], rtol=1e-6, what="Stiff forward equations: years", source=ODE)
    agrees(chances, theirs[:3], atol=1e-9, what="Stiff forward equations: chances", source=ODE)
    # The solver stops refining a chance below 1e-7 once it is right to 1e-12, and these go down to 3e-11.
    np.testing.assert_allclose(chances, theirs[:3], rtol=1e-6, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("name", STIFF)
def test_derivatives_under_stiff_rates(name):
    ours = predictor(RECOVERY, [GOMPERTZ] * 4, STIFF[name])
    theirs = slopes(lambda params: by_ode(RECOVERY, params, 60, 105), STIFF[name])
    found = ours.occupancy(60, np.array([105.0]), ONE, None), ours.years_by_state(105, np.array([60.0]), ONE, None)
    for own, other in zip([*found[0].jacobian[0], *found[1].jacobian[0, :2]], theirs, strict=False):
        agrees(own, other, atol=1e-4 * np.linalg.norm(other), what="Derivatives of stiff equations", source=ODE)


def test_a_hazard_that_overflows_beside_a_long_life():
    """The well live for centuries, by when the hazard of the ill is beyond any number."""
    params = [[-4, 0], [-4.5, 0], [-9, 0.4]]
    years = predictor(ILLNESS, [GOMPERTZ] * 3, params).years_by_state(np.inf, np.zeros(1), ONE, None)
    leaving = np.exp(-4) + np.exp(-4.5)

    def ill(u):
        z = np.exp(-9 + 0.4 * u) / 0.4
        return np.exp(-4 - leaving * u) * (np.exp(z) * special.exp1(z) if z < 500 else 1 / z) / 0.4

    theirs = [1 / leaving, integrate.quad(ill, 0, 150, epsabs=0, epsrel=1e-10)[0]]
    agrees(years.value[0, :2], theirs, rtol=1e-6, what="Years by state, hazards overflowing", source="quadrature")
    assert np.isfinite(years.jacobian).all()


def by_convolution(params, t, reset):
    """Under Weibull hazards, the chance of being ill at t. In u ** shape the density of falling ill is bounded."""
    level, shape = np.exp(np.reshape(params, (3, 2)).T)

    def ill(w):
        u = w ** (1 / shape[0])
        after = (t - u) ** shape[2] if reset else t ** shape[2] - u ** shape[2]
        return level[0] * np.exp(-level[0] * w - level[1] * u ** shape[1] - level[2] * after)

    return integrate.quad(ill, 0, t ** shape[0], epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("shapes", [(0.3, 0.5, 0.4), (2.5, 0.6, 0.25)])
def test_hazards_that_are_infinite_at_time_zero(shapes, reset):
    params = np.column_stack([[-2, -1.5, -0.5], np.log(shapes)])
    ours = predictor(ILLNESS, [WEIBULL] * 3, params, [reset] * 3).occupancy(None, np.array([3.0]), ONE, None)[0, 1]
    what = "Occupancy under hazards infinite at 0"
    agrees(ours.value, by_convolution(params, 3, reset), rtol=1e-6, what=what, source="quadrature")
    theirs = slopes(lambda own: by_convolution(own, 3, reset), params)
    agrees(ours.jacobian, theirs, atol=1e-5 * np.linalg.norm(theirs), what=f"{what}: derivatives", source="quadrature")


def by_embedded_chain(params):
    """With every clock reset, the years in a state are its mean stay times the expected number of visits."""
    level, shape = np.exp(np.reshape(params, (2, 2, 2)).transpose(2, 0, 1))

    def over_stay(state, density):
        def integrand(log_d):
            hazards = level[state] * np.exp(log_d * shape[state])
            return np.exp(-hazards.sum()) * (hazards[0] * shape[state, 0] if density else np.exp(log_d))

        return integrate.quad(integrand, -80, 10, epsabs=0, epsrel=1e-11, points=[-5, 0, 3], limit=200)[0]

    onward, back = over_stay(0, True), over_stay(1, True)
    return np.array([over_stay(0, False), onward * over_stay(1, False)]) / (1 - onward * back)


@pytest.mark.parametrize("recovery", [0.5, pytest.param(3.0, marks=pytest.mark.long)])
def test_recovery_on_clocks_that_are_reset(recovery):
    params = np.column_stack([[-2, -4, recovery, -1], np.log([0.8, 1.5, 0.7, 0.9])])
    ours = predictor(RECOVERY, [WEIBULL] * 4, params, [True] * 4).years_by_state(np.inf, np.zeros(1), ONE, None)[0, :2]
    what, source = "Semi-Markov years with recovery", "the embedded Markov chain"
    agrees(ours.value, by_embedded_chain(params), rtol=1e-4, what=what, source=source)
    agrees(ours.se, np.linalg.norm(slopes(by_embedded_chain, params), axis=1), rtol=1e-3, what=what, source=source)


@pytest.mark.parametrize("start", ["well", {"well": 0.7, "ill": 0.3}])
def test_a_constant_hazard_is_the_same_on_either_clock(start):
    """Recovery runs on the time ill, and death in the same state on age."""
    params, at = [[-5, 0.04], [-10, 0.09], [-0.5, 0], [-7, 0.07]], np.array([70.0, 88.0])
    markov, renewal = (
        predictor(RECOVERY, [GOMPERTZ] * 4, params, [False, False, reset, False], start) for reset in (False, True)
    )
    for ask in (
        lambda own: own.occupancy(60, at, ONE, None)[0],
        lambda own: own.years_by_state(100, np.array([60.0]), ONE, None)[0, :3],
        lambda own: own.years_lost(60, at[:1], ONE, None)[0],
    ):
        ours, theirs = ask(renewal), ask(markov)
        agrees(ours.value, theirs.value, rtol=1e-4, what="Mixed clocks", source="the Markov equations")
        others = np.arange(8) != 5  # the shape of recovery means another thing on each clock
        np.testing.assert_allclose(ours.jacobian[:, others], theirs.jacobian[:, others], rtol=2e-3, atol=1e-4)


@pytest.mark.long
def test_years_without_end_are_infinite_in_their_state_alone():
    params = [[-3, 0.02], [-4, 0.05], [-1, -0.1]]
    years = predictor(ILLNESS, [GOMPERTZ] * 3, params).years_by_state(np.inf, np.zeros(1), ONE, None).value[0, :3]
    np.testing.assert_allclose(years, [by_ode(ILLNESS, params, 0, 150)[3], np.inf, np.inf], rtol=1e-6)


@pytest.mark.parametrize("step", [0, 1 / 12, 1])
def test_an_annuity_under_a_long_tail(step):
    """Survival is 1 / (1 + t ** power), whose integral is known, and infinite for a power of 1."""

    def value(power):
        own = predictor(StateSpace.of([("well", "dead")]), [sv.LogLogisticAFT.baseline], [0, -np.log(power)])
        return own.present_value(Payments(step=step), np.zeros(1), ONE, np.ones((1, 1))).value[0, 0]

    assert value(1) == np.inf
    with pytest.warns(sv.DataWarning, match="so long a tail"):
        assert value(1.2) == pytest.approx(np.pi / 1.2 / np.sin(np.pi / 1.2) + step / 2, rel=0.01)


def test_an_average_is_the_mean_of_each_person_s_answer():
    """The grid is made for the people at the extremes, and must serve the others too."""
    people, ours = pd.DataFrame({"x": np.linspace(-3, 3, 15)}), predictor(RECOVERY, [GOMPERTZ] * 4, [[-5, 0.04]] * 4)
    weights, at = np.arange(1.0, 16), np.array([50.0])
    alone = [ours.years_by_state(np.inf, at, people.iloc[[row]], None)[0, :3] for row in (0, 4, 14)]
    each, mean = (ours.years_by_state(np.inf, at, people, own)[..., :3] for own in (None, weights))
    np.testing.assert_allclose(each.value[[0, 4, 14]], [own.value for own in alone], rtol=1e-6)
    np.testing.assert_allclose(mean.value, weights @ each.value, rtol=1e-6)
    np.testing.assert_allclose(mean.jacobian, np.tensordot(weights, each.jacobian, 1), rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("reset", [False, True])
def test_the_parts_of_a_gap_and_their_derivatives(reset):
    params, edges = np.array([[-5, 0.04], [-10, 0.09], [-1.5, 0.02]]), np.array([60.0, 75.0, 95.0])

    def parts(params, weights=None):
        own = predictor(ILLNESS, [GOMPERTZ] * 3, params, [False, False, reset])
        return own.gap_by_transition([0, 1], edges, ONE + 1.5, ONE, weights)[0]

    def years(share, cell, nudge):
        """By fine steps, for the hazards a share of the way along, with one of them nudged in one band."""
        t = np.arange(60.01, 95, 0.02)
        factor = np.full((3, len(t)), 1 + share * np.expm1(1.5))
        factor[cell % 3] += nudge * np.expm1(1.5) * ((t > 75) == (cell > 2))
        ill, dead = np.exp(params[:2, :1] + params[:2, 1:] * t) * factor[:2] * 0.02
        well, left = np.exp((ill + dead) / 2 - np.cumsum(ill + dead)), np.zeros(len(t))
        alive = np.ones(len(t))
        for lag in range(len(t)):  # all cohorts of the ill at once, by the time since they fell ill
            own = slice(len(t) - lag)
            rate = np.exp(params[2, 0] + params[2, 1] * (0.02 * lag if reset else t[lag:])) * factor[2, lag:]
            step = np.exp(-rate * 0.02 * (1 if lag else 0.5))
            left[own] += alive[own] * (1 - step) / rate
            alive[own] *= step
        return 0.02 * well.sum() + (well * ill) @ left

    shares, weights = np.polynomial.legendre.leggauss(8)
    rises = [[years(s, cell, 1e-4) - years(s, cell, -1e-4) for s in (shares + 1) / 2] for cell in range(6)]
    theirs = np.array(rises) @ weights / 2 / 2e-4
    ours = parts(params)
    agrees(
        ours.value, theirs, rtol=5e-4, what="A gap by transition and age", source="Horiuchi's integral by brute force"
    )
    numeric = slopes(lambda own: parts(own, np.ones((1, 1))).value, params, 1e-4)
    np.testing.assert_allclose(ours.se, np.linalg.norm(numeric, axis=1), rtol=2e-3)
