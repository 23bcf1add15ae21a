import numpy as np
import pytest
from scipy import integrate, special, stats

from ofdma_gym.allocators.expected_rate import best_snr, expected_nats

SNRS = 10 ** (np.arange(-40, 60.1, 3.7) / 10)
SPREADS = (1e-8, 1e-3, 0.1, 0.42, 0.9, 1.0)


def integrated(snr, spread):
    """E ln(1 + snr X) and its derivative, by Frullani's integral over the Gamma law's Laplace transform."""

    def log_transform(u):
        return -np.log1p(spread * snr * np.exp(u)) / spread

    def quad(function):
        return integrate.quad(function, -70, 5, points=[-np.log1p(snr), 1], epsabs=0, epsrel=1e-12, limit=200)[0]

    return (
        quad(lambda u: -np.expm1(log_transform(u)) * np.exp(-np.exp(u))),
        quad(lambda u: np.exp(u + (1 + spread) * log_transform(u) - np.exp(u))),
    )


@pytest.mark.parametrize("spread", SPREADS)
def test_rate_and_level_match_integration_from_minus_40_to_60_db(spread):
    for snr in (*SNRS, 1e6):
        nats, level, _ = expected_nats(snr, spread)
        assert (nats, 1 / level) == pytest.approx(integrated(snr, spread), rel=1e-9, abs=0)


@pytest.mark.parametrize("snr", [1e-4, 0.3, 20, 1e6])
def test_rate_matches_the_gamma_density(snr):
    density = stats.gamma(2.5, scale=0.4).pdf
    expected = integrate.quad(lambda x: np.log1p(snr * x) * density(x), 0, 40, points=[1e-3, 1], epsabs=0)[0]
    assert expected_nats(snr, 0.4)[0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_exponential_law_has_its_closed_form():
    for snr in SNRS[SNRS > 0.01]:
        assert expected_nats(snr, 1.0)[0] == pytest.approx(np.exp(1 / snr) * special.exp1(1 / snr), rel=1e-9)


def test_limits_hold_beyond_the_table():
    assert expected_nats(0.0, 1.0)[:2] == (0, 1)
    assert expected_nats(1e-30, 1.0)[0] == pytest.approx(1e-30, rel=1e-12, abs=0)
    assert expected_nats(1e30, 1.0)[0] == pytest.approx(np.log(1e30) - np.euler_gamma, rel=1e-11)


@pytest.mark.parametrize("spread", [0.0, 0.3, 1.0])
def test_slope_is_the_derivative_of_the_level(spread):
    for snr in SNRS:
        below, above = (expected_nats(snr * factor, spread)[1] for factor in (0.999, 1.001))
        assert expected_nats(snr, spread)[2] == pytest.approx((above - below) / (0.002 * snr), rel=1e-5)


@pytest.mark.parametrize("spread", SPREADS)
def test_best_snr_inverts_the_level(spread):
    assert best_snr(0.9, spread)[:2] == (0, 0)
    for snr in SNRS:
        nats, level, _ = expected_nats(snr, spread)
        assert best_snr(level, spread)[:2] == pytest.approx((snr, nats), rel=1e-8, abs=0)


def test_the_root_of_equation_14_is_not_equation_19():
    snr = best_snr(2.0, 1.0)[0]
    assert snr**2 / 2 - snr + np.exp(1 / snr) * special.exp1(1 / snr) == pytest.approx(0, abs=1e-9)
    assert snr == pytest.approx(0.6412, abs=1e-4)
