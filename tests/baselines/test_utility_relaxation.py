import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

from ofdma_gym.baselines.long_run import pricing
from ofdma_gym.baselines.long_run.relaxation import bound_on_utility
from ofdma_gym.metrics.utility import RATE_FLOOR, utility

ALPHAS = [0.0, 0.25, 0.5, 1.0, 2.0, 10.0]

pytestmark = pytest.mark.filterwarnings("ignore:.*is being approximated")


def as_rate(value, alpha, factors):
    """The rate that, given to every user, has this utility."""
    mean = value / np.mean(factors)
    return math.exp(mean) if alpha == 1 else ((1 - alpha) * mean) ** (1 / (1 - alpha))


def time_shared_rates(gains, budget, alpha, factors):
    """The best mean rates with time sharing and no floor, from a conic solver."""
    n_frames, n_users, size = gains.shape
    flat = gains.transpose(1, 0, 2).reshape(n_users, -1)
    share, energy = cp.Variable(flat.shape, nonneg=True), cp.Variable(flat.shape, nonneg=True)
    rates = -cp.sum(cp.rel_entr(share, share + cp.multiply(flat, energy)), axis=1) / (n_frames * math.log(2))
    limits = [cp.sum(share, axis=0) <= 1]
    limits += [cp.sum(energy[:, t * size : (t + 1) * size]) <= budget for t in range(n_frames)]
    scaled = rates / np.log2(1 + budget * gains.max(axis=(0, 2))).min()
    if alpha > 1:
        goal = cp.pnorm(cp.multiply(factors ** (1 / (1 - alpha)), scaled), 1 - alpha)
    else:
        goal = factors @ (cp.log(scaled) if alpha == 1 else cp.power(scaled, 1 - alpha))
    cp.Problem(cp.Maximize(goal), limits).solve(cp.CLARABEL)
    return rates.value


def time_shared_utility(gains, budget, alpha, factors, choices):
    """The best utility over the ``choices`` of the users that are served."""
    values = []
    for served in map(list, choices):
        rates = np.zeros(len(factors))
        rates[served] = time_shared_rates(gains[:, served], budget, alpha, factors[served])
        values.append(np.mean(factors * utility(rates, alpha)))
    return max(values)


def assert_tight(bound, optimum, alpha, factors):
    assert -1e-6 < as_rate(bound, alpha, factors) / as_rate(optimum, alpha, factors) - 1 < 1e-4


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("fading", [(3, 3, 4), (1, 3, 1)], ids=["selective", "flat and still"])
def test_the_bound_is_the_optimum_with_time_sharing(alpha, fading):
    rng = np.random.default_rng(1)
    gains = rng.exponential(size=fading) * np.ones((3, 3, 4)) * [[3], [10], [30]]
    factors = np.array([1.3, 1.0, 0.7])
    optimum = time_shared_utility(gains, 2.0, alpha, factors, [range(3)])
    assert_tight(bound_on_utility(gains, 2.0, alpha, factors), optimum, alpha, factors)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("means", [[0.012, 0.013, 0.014], [0.005, 0.03, 0.02]])
def test_near_the_floor_the_bound_is_the_best_choice_of_users_to_give_up(alpha, means):
    gains = np.random.default_rng(2).exponential(size=(2, 3, 2)) * np.array(means)[:, None]
    factors = np.array([1.0, 1.2, 0.9])
    choices = [c for count in (1, 2, 3) for c in itertools.combinations(range(3), count)]
    optimum = time_shared_utility(gains, 1.0, alpha, factors, choices)
    assert_tight(bound_on_utility(gains, 1.0, alpha, factors), optimum, alpha, factors)


@pytest.mark.parametrize("alpha", ALPHAS[2:])
def test_users_60_db_apart_on_one_subcarrier(alpha):
    gains, factors = np.array([0.2, 2e5]), np.array([1.0, 2.0])

    def minus_rate(logits):
        share, energy = (np.array([1, math.exp(x)]) / (1 + math.exp(x)) for x in logits)
        value = np.mean(factors * utility(share * np.log2(1 + gains * energy / share), alpha))
        return -as_rate(value, alpha, factors)

    best = optimize.minimize(minus_rate, [-1, -3], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12})
    bound = bound_on_utility(gains.reshape(1, 2, 1), 1.0, alpha, factors)
    assert 0 <= as_rate(bound, alpha, factors) / -best.fun - 1 < 1e-4


def best_on_a_grid(gains, budget, alpha, factors):
    """Every assignment of two frames of two subcarriers, with each frame's power split in tenths."""
    options = []
    for frame in gains:
        rows = []
        for users, part in itertools.product(itertools.product(range(len(frame)), repeat=2), np.linspace(0, 1, 11)):
            bits = np.log1p(budget * np.array([part, 1 - part]) * frame[users, (0, 1)]) / math.log(2)
            rows.append(np.bincount(users, bits, len(frame)))
        options.append(np.array(rows))
    return (factors * utility((options[0][:, None] + options[1]) / 2, alpha)).mean(axis=2).max()


@pytest.mark.parametrize("seed", range(48))
def test_no_schedule_beats_the_bound_however_early_it_stops(seed):
    rng = np.random.default_rng(seed)
    gains = rng.exponential(size=(2, 3, 2)) * 10 ** rng.uniform(-2.5, rng.choice([-1, 4]), (3, 1))
    gains *= rng.random(gains.shape) < 0.85
    alpha, factors = ALPHAS[seed % 6], rng.choice([0.0, 0.5, 1.0, 3.0], 3)
    bounds = [bound_on_utility(gains, 1.5, alpha, factors, limit) for limit in (0, 1, 2, 3, 5, 8, 13, 21, 2000)]
    assert np.isfinite(bounds).all()
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] >= best_on_a_grid(gains, 1.5, alpha, factors)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_users_without_a_channel_or_a_factor_take_nothing(alpha):
    gains, factors = np.array([[[0.0, 0.0], [7.0, 7.0], [99.0, 99.0]], [[0.0, 0.0]] * 3]), np.array([0.0, 2.0, 0.0])
    assert_tight(bound_on_utility(gains, 2.0, alpha, factors), 2 * utility(np.array(3.0), alpha) / 3, alpha, factors)
    nothing = utility(np.zeros(1), alpha)[0]
    assert bound_on_utility(gains, 2.0, alpha, [3, 0, 0]) == pytest.approx(nothing)
    assert bound_on_utility(gains, 0.0, alpha, [1, 1, 1]) == pytest.approx(nothing)
    assert bound_on_utility(gains, 2.0, alpha, [0, 0, 0]) == 0


@pytest.mark.parametrize("gain", [1e-200, 1e-20, 1e-9, 1e30, 1e100])
def test_the_sum_rate_at_extreme_gains(gain):
    bound, rate = bound_on_utility(np.full((2, 1, 4), gain), 4.0, 0.0, [1.0]), 4 * math.log1p(gain) / math.log(2)
    assert rate <= bound <= rate * (1 + 1e-4)


def test_a_user_that_cannot_reach_the_floor_costs_the_others_nothing():
    gains = np.array([[[RATE_FLOOR / 2], [3.0]]])
    assert bound_on_utility(gains, 1.0, 1.0, [1, 1]) == pytest.approx(math.log(RATE_FLOOR * 2) / 2, abs=1e-5)


def test_frames_give_the_same_bound_in_pieces(monkeypatch):
    gains = np.random.default_rng(3).exponential(size=(7, 3, 4))
    whole = bound_on_utility(gains, 4.0, 1.0, np.ones(3))
    monkeypatch.setattr(pricing, "_LINKS_PER_CALL", 24)
    assert bound_on_utility(gains, 4.0, 1.0, np.ones(3)) == whole


def test_rates_and_curvature_are_the_derivatives_of_the_smoothed_bound():
    episode = pricing.Episode(np.random.default_rng(4).exponential(5, size=(2, 3, 4)))
    weights, step = np.array([1.0, 1.3, 0.8]), 1e-3
    here = episode.respond(weights, 0.1)
    for k, move in enumerate(step * np.eye(3)):
        up, down = episode.respond(weights + move, 0.1), episode.respond(weights - move, 0.1)
        assert (up.smoothed - down.smoothed) / (2 * step) == pytest.approx(here.rates[k], rel=1e-3)
        slopes = (up.rates - down.rates) / (2 * step)
        assert slopes * weights * weights[k] == pytest.approx(here.curvature[k], rel=1e-2)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"factors must have shape \[2\]"):
        bound_on_utility(np.ones((1, 2, 2)), 1.0, 1.0, [1.0])
    with pytest.raises(ValueError, match="gains must be finite"):
        bound_on_utility(np.full((1, 1, 1), np.nan), 1.0, 1.0, [1.0])
