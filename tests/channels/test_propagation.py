"""The formulas of TR 38.901 against values from elsewhere, and the antenna against a plain sum over its elements."""

import numpy as np
import pytest

from ofdma_gym.channels.scenarios import propagation
from ofdma_gym.channels.scenarios.antenna import sector_gains_db

# Values on which Sionna 2.2 agrees with the report's tables: scenario, line of sight, ground distance, GHz, the two
# heights, path loss in dB, and the probability of line of sight.
SPOTS = [
    ("uma", True, 100, 3.5, 25, 1.5, 83.138, 0.34767),
    ("uma", True, 1000, 3.5, 25, 1.5, 109.412, 0.018),
    ("uma", False, 35, 3.5, 25, 1.5, 87.921, 0.79297),
    ("uma", False, 250, 3.5, 25, 1.5, 118.208, 0.08955),
    ("uma", False, 500, 6, 25, 10.5, 129.186, 0.03634),
    ("uma", False, 200, 28, 25, 1.5, 132.524, 0.12805),
    ("umi", True, 50, 3.5, 10, 1.5, 79.09, 0.51959),
    ("umi", True, 400, 3.5, 10, 1.5, 103.239, 0.04501),
    ("umi", False, 10, 3.5, 10, 1.5, 73.457, 1.0),
    ("umi", False, 100, 3.5, 10, 1.5, 104.644, 0.23098),
    ("umi", False, 200, 6, 10, 7.5, 118.402, 0.09352),
    ("umi", True, 100, 28, 10, 1.5, 103.376, 0.23098),
    ("rma", True, 500, 0.7, 35, 1.5, 84.633, 0.61263),
    ("rma", True, 2000, 0.7, 35, 1.5, 105.416, 0.1367),
    ("rma", True, 5000, 3.5, 35, 1.5, 125.969, 0.00681),
    ("rma", False, 35, 3.5, 35, 1.5, 79.623, 0.97531),
    ("rma", False, 1000, 0.7, 35, 1.5, 116.445, 0.37158),
    ("rma", False, 3000, 3.5, 35, 1.5, 148.849, 0.05029),
    ("inh", True, 3, 3.5, 3, 1, 52.917, 1.0),
    ("inh", True, 60, 6, 3, 1, 78.729, 0.51266),
    ("inh", False, 1, 3.5, 3, 1, 49.327, 1.0),
    ("inh", False, 20, 3.5, 3, 1, 80.759, 0.80907),
    ("inh", False, 80, 6, 3, 1, 109.57, 0.46644),
    ("inh", False, 30, 28, 3, 1, 109.945, 0.7025),
]


@pytest.mark.parametrize(("name", "clear", "ground", "ghz", "station", "user", "loss", "chance"), SPOTS)
def test_spot_values(name, clear, ground, ghz, station, user, loss, chance):
    assert propagation.path_loss_db(name, clear, ground, station, user, ghz) == pytest.approx(loss, abs=0.002)
    assert propagation.line_of_sight_probability(name, ground, user) == pytest.approx(chance, abs=1e-5)


def test_a_user_above_the_roofs():
    """At 22.5 m and 200 m, C = 0.95**1.5 x 1.25 x 8 x exp(-4 / 3) = 2.4408."""
    assert propagation.line_of_sight_probability("uma", 200, 22.5) == pytest.approx(0.12805 * 3.4408, rel=1e-4)
    heights, counts = np.unique(
        propagation.environment_height_m(200, 22.5, np.arange(0.5, 1e4) / 1e4), False, False, True
    )
    assert heights.tolist() == [1, 12, 15, 18, 21]
    np.testing.assert_allclose(counts / 1e4, np.array([1, *[2.4408 / 4] * 4]) / 3.4408, atol=2e-4)
    far = 28 + 40 * np.log10(np.hypot(800, 2.5)) + 20 * np.log10(3) - 9 * np.log10(240**2 + 2.5**2)  # 4 x 4 x 1.5 x 10
    assert propagation.path_loss_db("uma", True, 800, 25, 22.5, 3, 21) == pytest.approx(far)


@pytest.mark.parametrize(("ghz", "low", "high"), [(3.5, 12.698, 26.85), (6, 13.402, 30.693), (28, 17.829, 37.949)])
def test_walls(ghz, low, high):
    loss = propagation.building_loss_db(ghz, np.array([False, True]), np.array([[0], [10]]), np.array([[0], [1]]))
    np.testing.assert_allclose(loss, [[low, high], [low + 5 + 4.4, high + 5 + 6.5]], atol=1e-3)


def test_rural_shadowing_widens_beyond_the_breakpoint():
    """That is 770 m away at 0.7 GHz."""
    clear, indoor = np.array([[True], [False], [True]]), np.array([[False], [False], [True]])
    got = propagation.shadowing_db("rma", clear, indoor, np.array([760, 780]), 35, 1.5, 0.7)
    assert got.tolist() == [[4, 6], [8, 8], [8, 8]]


@pytest.mark.parametrize(("elements", "tilt"), [(1, 0), (10, 12), (10, 20), (7, -5)])
def test_the_antenna_is_the_element_times_the_sum_over_the_column(elements, tilt):
    azimuth, zenith = np.random.default_rng(0).uniform([[-180], [0]], [[180], [180]], (2, 500))
    aside = (azimuth[:, None] - [30, 150, 270] + 180) % 360 - 180
    cuts = np.minimum(12 * ((zenith[:, None] - 90) / 65) ** 2, 30) + np.minimum(12 * (aside / 65) ** 2, 30)
    phases = np.pi * np.outer(np.cos(np.radians(zenith)) - np.cos(np.radians(90 + tilt)), np.arange(elements))
    expected = 10 ** (0.8 - np.minimum(cuts, 30) / 10) * abs(np.exp(1j * phases).sum(axis=1))[:, None] ** 2 / elements
    np.testing.assert_allclose(10 ** (sector_gains_db(azimuth, zenith - 90, elements, tilt) / 10), expected, 1e-4, 1e-6)
